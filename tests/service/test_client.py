import asyncio
import pickle
import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

import beampick
from beampick_service.client import (
    AsyncClient,
    Client,
    InvalidRequest,
    ServiceError,
    Unauthorized,
    Unavailable,
)

from .support import problem_for, rayleigh

RADIO = problem_for(
    rayleigh(2, 3, 8),
    rayleigh(2, 2, 8, seed=1),
    weights=[1, 2, 3],
    channel_convention="hermitian",
    eavesdropper_noise_w=[1e-15, 1e-14],
    available_antennas=range(1, 8),
    csi_error_db=-15,
    eavesdropper_csi_error_db=[-10, -20],
    antenna_power_w=0.003,
    antenna_groups=[[0, 1, 2], [3, 4, 5, 6, 7]],
)
RATES = b'{"wssr": 1.5, "users": [], "power_w": 0.1, "added_later": 1}'


class Awaited:
    """Gives an `AsyncClient` the face of a `Client`, so that every test runs on both."""

    def __init__(self, *args, **settings):
        self._client, self._runner = AsyncClient(*args, **settings), asyncio.Runner()

    def __getattr__(self, name):
        return lambda *args, **options: self._runner.run(getattr(self._client, name)(*args, **options))

    def __enter__(self):
        self.__getattr__("__aenter__")()
        return self

    def __exit__(self, *exception):
        self.__getattr__("__aexit__")(*exception)
        self._runner.close()


@pytest.fixture(params=[Client, Awaited], ids=["Client", "AsyncClient"])
def connect(request):
    return request.param


@pytest.fixture
def client(connect, service):
    with connect(service.url) as client:
        yield client


@pytest.fixture
def scripted():
    """A server that plays `replies`, each a status, headers and a body, or None to drop the connection."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            server.seen.append((time.monotonic(), self.headers))
            if reply := server.replies.pop(0):
                status, headers, body = reply
                self.send_response(status)
                for header in headers.items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(body)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.seen = f"127.0.0.1:{server.server_port}", []
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def assert_same(remote, local):
    assert type(remote) is type(local)
    for name in vars(local).keys() - {"timing_ms"}:
        assert np.array_equal(getattr(remote, name), getattr(local, name)), name


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (problem_for(), {}),
        (problem_for(eavesdroppers=None), {"algorithm": "pdd", "trace": True, "fallback": False}),
        (RADIO, {"effort": 2, "seed": np.int64(7), "initial_antennas": np.arange(1, 8)[[0, 1, 3, 5]]}),
    ],
    ids=["plain", "pdd", "radio"],
)
def test_a_remote_solution_is_the_local_one(client, problem, options):
    assert_same(client.solve(problem, **options), beampick.solve(problem, **options))


def test_evaluate(client):
    beams = beampick.solve(RADIO).beamformers
    assert client.evaluate(RADIO, beams).wssr == pytest.approx(beampick.evaluate(RADIO, beams).wssr)


def test_solve_many_keeps_order_across_batches_and_shows_progress(client, capsys):
    problems = [problem_for(rayleigh(3, 8, seed=seed)) for seed in range(7)]
    solutions = client.solve_many(problems, "so", timeout_ms=20_000, progress=True)
    for solution, problem in zip(solutions, problems, strict=True):
        assert_same(solution, beampick.solve(problem, "so"))
    assert "7/7" in capsys.readouterr().err
    assert client.solve_many(iter([])) == []


def test_solve_many_names_a_bad_problem_by_its_place_in_the_list(client):
    with pytest.raises(InvalidRequest, match="problems/4/user_channels"):
        client.solve_many([problem_for()] * 4 + [problem_for(rayleigh(129, 8))], timeout_ms=20_000)


def test_a_refusal_is_typed_and_survives_pickling(client):
    with pytest.raises(InvalidRequest, match="effort") as caught:
        client.solve(problem_for(), effort=-1)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.status, list(error.errors), len(error.request_id)) == (422, ["/effort"], 32)


def test_a_503_is_retried_after_the_time_it_asks_for(connect, scripted):
    scripted.replies = [None, (503, {"Retry-After": "1"}, b""), (200, {}, RATES)]
    with connect(scripted.url, api_key="key") as client:
        assert client.evaluate(problem_for(), np.ones((8, 3))).wssr == 1.5
    _, (refused, _), (served, headers) = scripted.seen
    assert served - refused >= 1
    assert headers["Authorization"] == "Bearer key"


@pytest.mark.parametrize(
    ("replies", "error"),
    [
        ([(503, {"Retry-After": "0"}, b"<html>No server</html>")] * 3, Unavailable),
        ([(503, {"Retry-After": "3600"}, b"")], Unavailable),
        ([None] * 3, Unavailable),
        ([(401, {}, b'{"status": 401, "detail": "No key."}')], Unauthorized),
        ([(502, {}, b"[]")] * 3, Unavailable),
        ([(500, {}, b"[]")], ServiceError),
        ([(200, {}, b"<html>Another site</html>")], ServiceError),
        ([(200, {}, b'{"another": "service"}')], ServiceError),
    ],
)
def test_retries_are_bounded_and_errors_typed(connect, scripted, replies, error):
    scripted.replies = list(replies)
    with connect(scripted.url, retries=2) as client, pytest.raises(ServiceError) as caught:
        client.solve(problem_for())
    assert (type(caught.value), len(scripted.seen)) == (error, len(replies))


def test_no_service(connect):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unused.getsockname()[1]}"
        with connect(url) as client, pytest.raises(Unavailable, match=url):
            client.solve(problem_for())
