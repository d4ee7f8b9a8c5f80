"""Whatever arrives, the readers give a finite matrix or a refusal."""

import gzip
import json
import os

import msgpack
import numpy as np
import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import beampick
from beampick_service.wire.answers import write_evaluation
from beampick_service.wire.cell_schemas import CellRequest, Feedback, Sounding
from beampick_service.wire.cell_sizes import check_sizes
from beampick_service.wire.cell_tasks import read_cell_call
from beampick_service.wire.compression import inflate
from beampick_service.wire.encodings import JSON, MSGPACK
from beampick_service.wire.errors import BadValue, Refusal
from beampick_service.wire.json_pieces import parse_in_pieces
from beampick_service.wire.json_text import dump
from beampick_service.wire.limits import Limits
from beampick_service.wire.matrices import read_matrix, write_matrix
from beampick_service.wire.schemas import EvaluateRequest
from beampick_service.wire.tasks import read_evaluate, read_solve

from .cells import call_at
from .support import USERS, packed, raw, request_for, split

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", "100"))
seeded = settings(settings.default, derandomize=True, deadline=None, database=None, max_examples=EXAMPLES)

numbers = st.floats() | st.integers(-3, 9) | st.sampled_from([2**64, 10**400, 2**1024 - 1, 2**1023])
spellings = st.text("0123456789+-.eij() nm", max_size=10) | st.sampled_from(["complex64", "AAAAAAAAAAA="])
keys = st.sampled_from(["re", "im", "real", "imag", "dtype", "shape", "base64", "data", "x"])
values = st.recursive(
    numbers | spellings | st.binary(max_size=8) | st.none() | st.booleans(),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(keys, inner, max_size=3)
        | inner.map(lambda part: {"re": part, "im": part})
        | inner.map(lambda row: [row, row])
        | st.fixed_dictionaries({"dtype": st.just("complex64"), "shape": inner, "base64": spellings})
        | st.fixed_dictionaries({"dtype": inner, "shape": st.just([1]), "data": inner})
    ),
    max_leaves=10,
)
finite_matrices = arrays(
    np.complex128,
    array_shapes(min_dims=2, max_dims=3, max_side=3),
    elements=st.complex_numbers(allow_nan=False, allow_infinity=False),
)


@seeded
@given(values)
def test_the_matrix_reader_reads_or_refuses(value):
    def check_shape(shape):
        if any(size > 100 for size in shape):
            raise BadValue("is too large")

    try:
        matrix = read_matrix(value, check_shape)
    except BadValue:
        return
    assert matrix.dtype == np.complex128
    assert np.isfinite(matrix).all()


@seeded
@given(
    finite_matrices,
    st.sampled_from([(JSON, "split"), (JSON, "base64"), (JSON, "deferred_base64"), (MSGPACK, "binary")]),
)
def test_a_written_matrix_reads_back_exactly(matrix, way):
    encoding, form = way
    value = encoding.parse(b"".join(encoding.write(write_matrix(matrix, form))), Limits())
    assert np.array_equal(read_matrix(value, lambda shape: None), matrix)


@st.composite
def damaged(draw, body):
    body = bytearray(body)
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(body)))
        body[start : start + draw(st.sampled_from([0, 1, 2, 1000]))] = draw(st.binary(max_size=3))
    return bytes(body)


@seeded
@given(
    st.binary(max_size=20)
    | damaged(msgpack.packb(request_for(USERS[:1, :4], USERS[1:2, :4], form=raw, weights=[1])))
)
def test_damaged_msgpack_is_read_or_refused(body):
    try:
        outcome = read_solve(MSGPACK.parse(body, Limits()), Limits())
    except Refusal as refusal:
        outcome = refusal
    if isinstance(outcome, Refusal):
        assert outcome.status in (400, 422)
        assert len(dump(outcome.document())) < 4000
    else:
        assert outcome.problem.user_channels.size * 16 == len(msgpack.unpackb(body)["user_channels"]["data"])


@seeded
@given(damaged(gzip.compress(b"one member, " * 9, mtime=0) + gzip.compress(b"and another", mtime=0)))
def test_damaged_gzip_is_refused_or_read_as_the_standard_library_reads_it(body):
    try:
        content = inflate(body, 1000)
    except Refusal:
        return
    assert content == gzip.decompress(body)


@seeded
@given(st.sampled_from(list(EvaluateRequest.model_fields)), values, st.booleans())
def test_any_value_in_any_field_is_served_or_refused(field, value, evaluating):
    read, extra = (read_evaluate, {"beamformers": split(USERS.T)}) if evaluating else (read_solve, {})
    request = request_for(timeout_ms=5, without=[field.removesuffix("_w") + "_dbm"], **extra) | {field: value}
    try:
        outcome = read(request, Limits()).run()
    except Refusal as refusal:
        outcome = refusal
    if isinstance(outcome, Refusal):
        assert outcome.status == 422
        assert len(dump(outcome.document())) < 4000
    else:
        assert b"null" not in dump(write_evaluation(outcome))


def assert_served_or_refused_by_a_cell(call):
    try:
        task = read_cell_call(call, Limits())
        check_sizes(task.request, {}, None, Limits())
        outcome = task.run(beampick.Cell(task.request.subcarriers))
    except Refusal as refusal:
        outcome = refusal
    if isinstance(outcome, Refusal):
        assert outcome.status == 422
        assert len(dump(outcome.document())) < 4000
        assert not outcome.faults[0].path or outcome.faults[0].path[0] in {*call, *CellRequest.model_fields}
    else:
        assert b"null" not in dump(write_evaluation(outcome))


@seeded
@given(st.sampled_from(list(CellRequest.model_fields)), values, st.sampled_from([0, 20]))
def test_any_value_in_any_field_of_a_cells_call_is_served_or_refused(field, value, since):
    call = call_at(15, since=since, timeout_ms=5)
    call.pop(field.removesuffix("_w") + "_dbm", None)
    assert_served_or_refused_by_a_cell(call | {field: value})


@seeded
@given(
    st.tuples(st.just("soundings"), st.sampled_from(list(Sounding.model_fields)))
    | st.tuples(st.just("feedback"), st.sampled_from(list(Feedback.model_fields))),
    values,
)
def test_any_value_in_a_sounding_or_feedback_is_served_or_refused(place, value):
    call = call_at(15, since=0, timeout_ms=5, feedback=[{"terminal": "ue0", "time_ms": 5, "decoded": True}])
    items, field = place
    call[items][0][field] = value
    assert_served_or_refused_by_a_cell(call)


@seeded
@given(damaged(msgpack.packb(call_at(0, form=raw, timeout_ms=5))))
def test_a_damaged_call_to_a_cell_is_served_or_refused(body):
    try:
        call = MSGPACK.parse(body, Limits())
    except Refusal:
        return
    if not isinstance(call, dict) or call.keys() <= CellRequest.model_fields.keys():
        assert_served_or_refused_by_a_cell(call)


def json_texts(strings):
    """Written by hand rather than dumped, so that keys can repeat."""

    def containers(inner):
        members = st.tuples(strings, inner).map(": ".join)
        return st.one_of(
            st.lists(items, max_size=4).map(", ".join).map(frame.format)
            for items, frame in [(inner, "[{}]"), (members, "{{{}}}")]
        )

    return st.recursive(st.sampled_from(["1", "-2.5e3", "null"]) | strings, containers, max_leaves=12)


def in_pieces(text, piece_bytes):
    return parse_in_pieces(text.encode(), orjson.loads, piece_bytes=piece_bytes, max_items=100)


@pytest.mark.parametrize("piece_bytes", [1, 7, 100, 10**6])
def test_a_request_parses_in_pieces_of_any_size(piece_bytes):
    batch = {"problems": [request_for(), request_for(form=packed, weights=[])], "timeout_ms": 5}
    assert in_pieces(json.dumps(batch, indent=1), piece_bytes) == batch


awkward_strings = st.text('a ,:[]{}"\\/\né\N{SATELLITE ANTENNA}', max_size=40)
documents = st.recursive(
    awkward_strings | st.integers(0, 99),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(awkward_strings, inner, max_size=3),
    max_leaves=8,
)


@seeded
@given(documents, st.integers(1, 30), st.booleans(), st.sampled_from([None, 9]))
def test_any_document_parses_in_pieces(document, piece_bytes, escaped, indent):
    assert in_pieces(json.dumps(document, ensure_ascii=escaped, indent=indent), piece_bytes) == document


@seeded
@given(json_texts(st.text('ab[]{},"', max_size=2).map(json.dumps)), st.integers(1, 12), st.data())
def test_pieces_never_parse_to_anything_but_the_whole(text, piece_bytes, data):
    damage = data.draw(st.integers(0, 2 * len(text)))
    text = text[:damage] + text[damage + 1 :]
    try:
        document = in_pieces(text, piece_bytes)
    except ValueError:
        return
    assert document == orjson.loads(text)
