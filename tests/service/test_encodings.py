"""MessagePack and gzip carry the same document as JSON, and are refused as clearly."""

import base64
import gzip
import json
import math

import msgpack
import numpy as np
import pytest

import beampick

from .support import (
    USERS,
    answer_to,
    beams_of,
    decision,
    eventually,
    metric,
    open_post,
    packed,
    problem_for,
    problem_in,
    raw,
    rayleigh,
    request_for,
    split,
)

MSGPACK = "application/msgpack"
BINARY, GZIP = {"Content-Type": MSGPACK}, {"Content-Encoding": "gzip"}
REQUEST = msgpack.packb(request_for(form=raw))
TEXT = json.dumps(request_for()).encode()


def binary_answer_to(http, request, path="/v1/solve"):
    reply = http.post(path, content=msgpack.packb(request), headers=BINARY | {"Accept": MSGPACK})
    assert (reply.status_code, reply.headers["Content-Type"]) == (200, MSGPACK), reply.text[:500]
    return msgpack.unpackb(reply.content)


@pytest.mark.parametrize("form", [raw, split, packed])
def test_msgpack_gets_the_answer_that_json_gets(http, form):
    expected = decision(answer_to(http, request_for(trace=True)))
    expected["beamformers"] = raw(beams_of(expected))
    request = request_for(form=form, trace=True)
    assert decision(binary_answer_to(http, request)) == expected

    good, bad = binary_answer_to(http, {"problems": [request, {}]}, "/v1/solve/batch")["results"]
    assert (decision(good), bad["error"]["status"]) == (expected, 422)
    scored = binary_answer_to(http, request | {"beamformers": good["beamformers"]}, "/v1/evaluate")
    assert scored["wssr"] == pytest.approx(expected["wssr"])


@pytest.mark.parametrize(
    ("accept", "binary"),
    [
        ("*/*", False),
        ("Application/X-MsgPack", True),
        ("application/json;q=0.5, application/msgpack", True),
        ("application/msgpack; q=0.5, application/json", False),
        ("application/msgpack;q=0", False),
        ("application/msgpack;q=much", True),
    ],
)
def test_accept_alone_chooses_the_answers_encoding(http, accept, binary):
    for body, headers in (REQUEST, BINARY), (TEXT, {}):
        reply = http.post("/v1/solve", content=body, headers=headers | {"Accept": accept})
        assert (msgpack.unpackb if binary else json.loads)(reply.content)["wssr"] > 0


@pytest.mark.parametrize(("body", "headers"), [(REQUEST, BINARY), (TEXT, {})], ids=["msgpack", "json"])
@pytest.mark.parametrize("members", [1, 2])
def test_gzip(http, body, headers, members):
    compressed = b"".join(map(gzip.compress, [body] if members == 1 else [body[:99], body[99:]]))
    reply = http.post("/v1/solve", content=compressed, headers=headers | GZIP)
    assert decision(reply.json()) == decision(answer_to(http, request_for()))


def with_users(matrix):
    return msgpack.packb(request_for(form=raw) | {"user_channels": matrix})


@pytest.mark.parametrize(
    ("body", "headers", "status", "cause"),
    [
        (b"", BINARY, 400, "empty"),
        (REQUEST[:-1], BINARY, 400, "ends early"),
        (REQUEST * 2, BINARY, 400, f"at byte {len(REQUEST)}"),
        (b"\xc1", BINARY, 400, "starts no value"),
        (b"\xdd\xff\xff\xff\xff", BINARY, 400, "declares more"),
        (b"\xdc\x1f\xff" * 900, BINARY, 400, "declares more"),
        (b"\x81\xa1a\xc6\xff\xff\xff\xff", BINARY, 400, "declares more"),
        (b"\x91" * 5000 + b"\x00", BINARY, 400, "nested too deeply"),
        (msgpack.packb({1: 2}), BINARY, 400, "map key"),
        (msgpack.packb({b"rf_chains": 2}), BINARY, 422, "keys are strings"),
        (with_users({b"re": 1, b"\xff": 2}), BINARY, 422, "not expected here"),
        (with_users(msgpack.ExtType(1, b"array")), BINARY, 400, "extension"),
        (with_users(msgpack.Timestamp(0)), BINARY, 400, "extension"),
        (msgpack.packb(request_for(form=raw), use_bin_type=False), BINARY, 400, "type bin"),
        (with_users([0] * 41_000), BINARY, 422, "far over every limit"),
        (with_users(USERS.tobytes()), BINARY, 422, "not 384 raw bytes"),
        (with_users(raw(USERS) | {"shape": [3, 7]}), BINARY, 422, "user_channels/data: holds 384 bytes"),
        (with_users(raw(USERS) | {"shape": [2**40, 8]}), BINARY, 422, "over the limit"),
        (with_users(raw(USERS * np.nan)), BINARY, 422, "entry [0, 0] must be finite"),
        (json.dumps(request_for(form=lambda m: raw(m) | {"data": "AA=="})), {}, 422, "JSON has `base64`"),
        (TEXT, BINARY, 400, "looks like JSON"),
        (REQUEST, {}, 400, f"Content-Type: {MSGPACK}"),
        (gzip.compress(REQUEST), BINARY, 400, "Content-Encoding: gzip"),
        (TEXT, GZIP, 400, "not gzip"),
        (gzip.compress(TEXT)[:-1], GZIP, 400, "ends early"),
        (gzip.compress(TEXT)[:-8] + bytes(8), GZIP, 400, "data check"),
        (gzip.compress(b"") * 5000, GZIP, 400, "members"),
        (gzip.compress(bytes(2**20)) * 4000, GZIP, 413, "Inflated"),
        (TEXT, {"Content-Encoding": "br"}, 415, "in gzip"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_a_bad_body(http, body, headers, status, cause):
    reply = http.post("/v1/solve", content=body, headers=headers | {"Accept": MSGPACK})
    assert cause in problem_in(reply, status)["detail"]


BAND = rayleigh(300, 8, 64), rayleigh(300, 2, 64, seed=1)


def wrapped(matrix):
    """In lines, as MIME has it."""
    return packed(matrix) | {"base64": base64.encodebytes(matrix.tobytes()).decode()}


@pytest.mark.parametrize(
    ("form", "write", "headers"),
    [
        (split, json.dumps, {}),
        (wrapped, lambda request: json.dumps(request).replace("/", r"\/").encode("utf-16"), {}),
        (packed, lambda request: gzip.compress(json.dumps(request).encode(), 1), GZIP),
        (split, msgpack.packb, BINARY),
    ],
    ids=["split", "base64 with escapes", "gzip", "lists in msgpack"],
)
def test_a_request_and_an_answer_of_many_pieces_lose_no_bit(http, form, write, headers):
    expected = beampick.solve(problem_for(*BAND), "mrt", timeout_ms=math.inf).beamformers
    answer_form, spell = ("split", split) if form is split else ("base64", packed)
    request = request_for(
        *BAND, form=form, algorithm="mrt", beamformer_format=answer_form, without=["power_dbm"]
    )
    reply = http.post("/v1/solve", content=write(request | {"power_w": 0.01}), headers=headers)
    assert reply.json()["beamformers"] == spell(expected)


def test_a_fault_deep_in_a_large_body_is_located(http):
    request = request_for(*BAND)
    request["user_channels"]["im"][299][7][63] = None
    text = json.dumps(request)
    assert "user_channels/im/299/7/63" in problem_in(http.post("/v1/solve", content=text), 422)["detail"]
    detail = problem_in(http.post("/v1/solve", content=text.replace("null", "nil")), 400)["detail"]
    assert 0 < text.index("null") - int(detail.partition("after byte ")[2].partition(")")[0]) < 200_000


def test_a_body_is_charged_for_its_channels_and_an_answer_until_it_is_read(start):
    service, http = start(queue_bytes=4 * 2**20, max_body_bytes=4 * 2**20, keep_alive_s=3)
    users = rayleigh(350, 16, 64)
    request = request_for(
        users, users[:, :0], form=lambda m: packed(m, "complex64"), algorithm="mrt", rf_chains=64
    )
    tiny = gzip.compress(
        json.dumps(request_for(np.ones((90, 8, 64)) * 1e-6, users[:, :0], algorithm="mrt")).encode()
    )
    with open_post(service.url, request):  # and never reads its 16 MB
        eventually(lambda: metric(http, "queue_bytes") > 10e6, 60)
        assert (
            "large requests" in problem_in(http.post("/v1/solve", content=tiny, headers=GZIP), 503)["detail"]
        )
        eventually(lambda: metric(http, "queue_bytes") == 0, 30)
    assert http.post("/v1/solve", content=tiny, headers=GZIP).status_code == 200
