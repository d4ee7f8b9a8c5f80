"""What becomes of single requests behind HAProxy: hang-ups, large and binary bodies, and its own refusals."""

import gzip
import json
import shutil
import socket
import subprocess
from http.client import HTTPResponse

import httpx
import pytest

from beampick_service.client import Client
from tests.deploy.balancer import Balancer
from tests.programs import needs
from tests.service.support import (
    answer_to,
    decision,
    endless,
    eventually,
    metric,
    open_post,
    problem_for,
    rayleigh,
    request_for,
)

pytestmark = needs("haproxy")

POST = b"POST /v1/solve HTTP/1.1\r\nHost: test\r\n"


@pytest.fixture(scope="module")
def proxy(service, tmp_path_factory):
    balancer = Balancer.in_front_of(service)
    with balancer.running(tmp_path_factory.mktemp("proxy"), PROXY_UPLOAD_TIMEOUT="2s", PROXY_PREFIX="/v"):
        eventually(balancer.healthy, seconds=30)
        yield f"http://127.0.0.1:{balancer.port}"


@pytest.mark.parametrize(
    ("path", "body"),
    [
        pytest.param("/v1/solve", endless(60_000), id="within the proxy's buffer"),
        pytest.param("/v1/solve", json.dumps(endless(60_000)).ljust(2**21).encode(), id="beyond it"),
        pytest.param("/v1/solve/batch", {"problems": [endless(60_000)]}, id="a batch"),
    ],
)
def test_a_hang_up_stops_the_solve_and_is_not_sent_again(proxy, http, path, body):
    before = metric(http, "requests_total", route=path)
    with open_post(proxy, body, path=path):
        eventually(lambda: metric(http, "busy_workers") == 1)
    eventually(lambda: metric(http, "requests_total", route=path) > before)
    eventually(lambda: metric(http, "busy_workers") == 0)
    assert metric(http, "requests_total", route=path) == before + 1


def by_the_parser(sent, status, name):
    older = (
        shutil.which("haproxy") and subprocess.run(["haproxy", "-cc", "version_before(3.2)"]).returncode == 0
    )
    mark = pytest.mark.skipif(bool(older), reason="needs HAProxy 3.2: the parser of 2.6 has fixed pages")
    return pytest.param(sent, status, id=name, marks=mark)


@pytest.mark.parametrize(
    ("sent", "status"),
    [
        pytest.param(POST + b"Content-Length: 9\r\n\r\n{", 408, id="stalled body"),
        by_the_parser(POST + b"Content-Le", 408, "stalled headers"),
        by_the_parser(b"not HTTP\r\n\r\n", 400, "bad request line"),
        by_the_parser(POST + b"Content-Length: many\r\n\r\n", 400, "bad length"),
        by_the_parser(POST + b"Transfer-Encoding: chunked\r\n\r\nzz\r\n", 400, "bad chunk"),
        by_the_parser(POST + b"Transfer-Encoding: gzip, chunked\r\n\r\n", 422, "unknown transfer coding"),
        by_the_parser(POST + b"X: y\r\n" * 200 + b"\r\n", 400, "too many headers"),
        by_the_parser(POST + b"X: " + b"y" * 2**18, 431, "a huge header"),
        by_the_parser(b"GET /" + b"y" * 2**18, 414, "a huge URL"),
    ],
)
def test_the_proxy_refuses_with_problem_documents(proxy, sent, status):
    with socket.create_connection(("127.0.0.1", httpx.URL(proxy).port), timeout=30) as connection:
        connection.sendall(sent)
        with HTTPResponse(connection) as reply:
            reply.begin()
            assert reply.headers["Content-Type"] == "application/problem+json"
            problem = json.load(reply)
    assert reply.status == problem["status"] == status
    assert "proxy" in problem["detail"]


def test_a_whole_carrier_passes_in_messagepack(proxy, service):
    problem = problem_for(rayleigh(612, 16, 64), rayleigh(612, 4, 64, seed=1))
    with Client(proxy) as proxied, Client(service.url) as direct:
        first, second = (client.solve(problem, "mrt", timeout_ms=60_000) for client in (proxied, direct))
    assert (first.beamformers == second.beamformers).all()
    assert first.beamformers.any()


def test_a_refusal_in_mid_upload_reaches_the_caller(proxy):
    reply = httpx.post(f"{proxy}/v1/solve", content=b" " * 2**27, timeout=60)
    assert reply.status_code == 413
    assert "over the limit" in reply.json()["detail"]


@pytest.mark.parametrize(
    ("encode", "headers"),
    [
        pytest.param(gzip.compress, {"Content-Encoding": "gzip"}, id="gzip"),
        pytest.param(bytes, {"Connection": "Upgrade", "Upgrade": "h2c"}, id="an offer of HTTP/2"),
    ],
)
def test_other_ways_to_send_a_body_pass(proxy, http, encode, headers):
    body = encode(json.dumps(request_for()).encode())
    reply = httpx.post(f"{proxy}/v1/solve", content=body, headers=headers, timeout=60)
    assert decision(reply.json()) == decision(answer_to(http, request_for()))


@pytest.mark.parametrize(("path", "page"), [("/", "/docs"), ("/v", "/v/docs"), ("/v/", "/v/docs")])
def test_a_prefix_is_one_whole_step_of_the_path_and_may_be_left_out(proxy, path, page):
    assert httpx.get(proxy + path, follow_redirects=True).raise_for_status().url.path == page
    with httpx.Client(base_url=proxy + path, timeout=60) as http:
        assert answer_to(http, request_for())["wssr"] > 0
