"""Requests as other languages and tools really send them."""

import json
import math
import socket
from http.client import HTTPResponse

import httpx
import pytest

from tests.programs import needs, output_of

from .support import USERS, answer_to, decision, packed, problem_in, request_for, split

# What Java's HttpClient adds to its first request on a connection.
OFFER = b"Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAEAAEAAAAIAAAAB\r\n"
BODY = json.dumps(request_for()).encode()
SIZED = b"Content-Length: %d\r\n\r\n%b" % (len(BODY), BODY)
CHUNKED = b"Transfer-Encoding: chunked\r\n\r\n%x\r\n%b\r\n0\r\n\r\n" % (len(BODY), BODY)
POST = b"POST /v1/solve HTTP/1.1\r\nHost: test\r\n"


@pytest.fixture
def connection(http):
    with socket.create_connection((http.base_url.host, http.base_url.port), timeout=30) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield connection


def reply_on(connection):
    with HTTPResponse(connection) as reply:
        reply.begin()
        return httpx.Response(reply.status, headers=reply.getheaders(), content=reply.read())


@pytest.mark.parametrize("step", [7, 10**6], ids=["in drips", "at once"])
@pytest.mark.parametrize("rest", [SIZED, CHUNKED], ids=["sized", "chunked"])
@pytest.mark.parametrize(
    "offer", [OFFER, b"Connection: upgrade\r\nUpgrade: websocket\r\n"], ids=["h2c", "ws"]
)
def test_an_offer_to_upgrade_is_ignored_and_the_connection_kept(http, connection, offer, rest, step):
    expected = decision(answer_to(http, request_for()))
    for request in (POST + offer + rest, POST + offer + rest, POST + rest):
        for start in range(0, len(request), step):
            connection.sendall(request[start : start + step])
        assert decision(reply_on(connection).json()) == expected


def test_pipelined_offers_are_answered_in_order(connection):
    probe = b"GET /health HTTP/1.1\r\nHost: test\r\n" + OFFER
    connection.sendall(probe + b"\r\n" + POST + OFFER + b"Connection: close\r\n" + SIZED)
    first, second = connection.makefile("rb").read().split(b"HTTP/1.1 200 OK")[1:]
    assert (first.endswith(b'{"status":"ok"}'), b'"wssr"' in second) == (True, True)


@needs("curl")
def test_curl_with_http2(service):
    options = "--silent", "--fail", "--http2", "--noproxy", "*", "--header", "Expect: 100-continue"
    answer = output_of(
        "curl", *options, "--data-binary", "@-", f"{service.url}/v1/solve", input=BODY.decode()
    )
    assert json.loads(answer)["wssr"] > 0


@pytest.mark.parametrize(
    "opening",
    [
        b"hello\r\n\r\n",
        b"\x16\x03\x01\x02\x00\x01",
        b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n",
        b"GET /\xff HTTP/1.1\r\n\r\n",
        POST + b"Content-Length: many\r\n\r\n",
        POST + b"Transfer-Encoding: chunked\r\n\r\nzz\r\n",
        POST + OFFER + b"Transfer-Encoding: chunked\r\n\r\nzz\r\n",
    ],
    ids=["words", "TLS", "HTTP/2", "target", "length", "chunk", "chunk after an offer"],
)
def test_bad_http_gets_a_problem_document(connection, opening):
    connection.sendall(opening)
    assert "not valid HTTP" in problem_in(reply_on(connection), 400)["detail"]


def test_names_match_whatever_their_case_and_spaces(http):
    names = {
        "algorithm": "pdd",
        "channel_convention": "hermitian",
        "beamformer_format": "base64",
        "objective": "wssr",
    }
    shouted = {field: f" {name.upper()}\t" for field, name in names.items()}
    request = request_for(form=lambda matrix: packed(matrix) | {"dtype": "Complex128 "}, **shouted)
    assert decision(answer_to(http, request)) == decision(answer_to(http, request_for(**names)))


def as_r_writes(value):
    """jsonlite puts every single value in a list."""
    if isinstance(value, dict):
        return {name: as_r_writes(item) for name, item in value.items()}
    return value if isinstance(value, list) else [value]


@pytest.mark.parametrize("form", [split, packed])
def test_a_list_of_one_stands_for_its_value(http, form):
    options = {"algorithm": "so", "fallback": False, "effort": 2, "seed": 3, "trace": True, "antennas": 8}
    request = request_for(form=form, weights=[1, 2, 3], channel_convention="direct", **options)
    boxed = as_r_writes(request) | {"weights": [[1], [2], [3]]}
    expected = decision(answer_to(http, request))
    assert decision(answer_to(http, boxed)) == expected
    (result,) = answer_to(http, {"problems": [boxed], "timeout_ms": [9000]}, "/v1/solve/batch")["results"]
    assert decision(result) == expected
    scored = answer_to(http, boxed | {"beamformers": expected["beamformers"]}, "/v1/evaluate")
    assert scored["wssr"] == pytest.approx(expected["wssr"])


@pytest.mark.parametrize("value", [[], [10, 20]])
def test_no_other_list_stands_for_a_value(http, value):
    problem = problem_in(http.post("/v1/solve", json=request_for(power_dbm=value)), 422)
    assert f"must be a number, not a list of {len(value)}" in problem["detail"]


def test_an_infinite_timeout_is_the_longest(http):
    batch = {"problems": [request_for(USERS, timeout_ms=math.inf)], "timeout_ms": math.inf}
    assert answer_to(http, batch, "/v1/solve/batch")["results"][0]["status"] == "completed"
