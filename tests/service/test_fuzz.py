"""Whatever JSON arrives, the readers give a finite matrix or a refusal."""

import json

import numpy as np
import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from beampick_service.wire.answers import dump, write_evaluation
from beampick_service.wire.errors import BadValue, Refusal
from beampick_service.wire.json_pieces import parse_in_pieces
from beampick_service.wire.limits import Limits
from beampick_service.wire.matrices import read_matrix, write_matrix
from beampick_service.wire.schemas import EvaluateRequest
from beampick_service.wire.tasks import read_evaluate, read_solve

from .support import USERS, packed, request_for, split

seeded = settings(settings.default, derandomize=True, deadline=None, database=None)

numbers = st.floats() | st.integers(-3, 9) | st.sampled_from([2**64, 10**400, 2**1024 - 1, 2**1023])
spellings = st.text("0123456789+-.eij() nm", max_size=10) | st.sampled_from(["complex64", "AAAAAAAAAAA="])
keys = st.sampled_from(["re", "im", "real", "imag", "dtype", "shape", "base64", "x"])
values = st.recursive(
    numbers | spellings | st.none() | st.booleans(),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(keys, inner, max_size=3)
        | inner.map(lambda part: {"re": part, "im": part})
        | inner.map(lambda row: [row, row])
        | st.fixed_dictionaries({"dtype": st.just("complex64"), "shape": inner, "base64": spellings})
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
@given(finite_matrices, st.sampled_from(["split", "base64"]))
def test_a_written_matrix_reads_back_exactly(matrix, form):
    value = orjson.loads(dump(write_matrix(matrix, form)))
    assert np.array_equal(read_matrix(value, lambda shape: None), matrix)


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
