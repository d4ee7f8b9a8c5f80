"""The clients in forked and spawned processes, in several event loops, and behind proxies."""

import asyncio
import os
import pickle
import sys

import httpx
import numpy as np
import pytest

import beampick
from beampick_service.client import AsyncClient, Client, ServiceError, Unavailable
from beampick_service.client.proxies import proxy_for
from tests.programs import ROOT, free_port, output_of

from .support import problem_for

# In a process of its own, as pytest's has threads, which a fork does not suit.
FORKING = """
import asyncio, multiprocessing, sys
from beampick_service.client import AsyncClient, Client
from tests.service.support import problem_for, rayleigh

client, awaited = Client(sys.argv[1], timeout_s=20), AsyncClient(sys.argv[1], timeout_s=20)
runner = asyncio.Runner()
problems = [problem_for(rayleigh(3, 8, seed=seed)) for seed in range(60)]

def solve(number):
    if number % 3:
        return client.solve(problems[number], "so").wssr
    return asyncio.run(awaited.solve(problems[number], "so")).wssr

def in_parent():
    return [runner.run(awaited.solve(problem, "so")).wssr for problem in problems]

expected = [solution.wssr for solution in client.solve_many(problems, "so")]
assert in_parent() == expected
with multiprocessing.get_context("fork").Pool(4) as pool:
    assert pool.map(solve, range(60), chunksize=1) == expected
assert in_parent() == expected
assert client.solve(problems[0], "so").wssr == expected[0]
print(len(set(expected)))
"""
ELSEWHERE = "http://beampick.invalid:8000"  # only ever named to a proxy


@pytest.fixture(autouse=True)
def _no_proxies(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_each_forked_process_gets_its_own_answers_and_spares_the_parents_connections(service):
    assert output_of(sys.executable, "-c", FORKING, service.url, cwd=ROOT).strip() == "60"


def test_a_used_client_pickles_with_its_settings(scripted):
    scripted.replies = [(200, {}, b'{"wssr": 1.5, "users": [], "power_w": 0.1}')] * 2
    with Client(scripted.url, api_key="key") as client:
        client.evaluate(problem_for(), np.ones((8, 3)))
        with pickle.loads(pickle.dumps(client)) as copy:
            assert copy.evaluate(problem_for(), np.ones((8, 3))).wssr == 1.5
    assert scripted.seen[1][1]["Authorization"] == "Bearer key"


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_an_async_client_outlives_its_event_loop_and_pickles(service):
    client, expected = AsyncClient(service.url), beampick.solve(problem_for()).wssr
    for _ in range(2):
        assert asyncio.run(client.solve(problem_for())).wssr == expected
    assert asyncio.run(pickle.loads(pickle.dumps(client)).solve(problem_for())).wssr == expected


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
@pytest.mark.parametrize(
    ("variable", "scheme"), [("HTTP_PROXY", "http"), ("all_proxy", "http"), ("ALL_PROXY", "socks5")]
)
def test_loopback_is_never_proxied(connect, service, scripted, monkeypatch, host, variable, scheme):
    scripted.replies = [(403, {}, b"")]
    monkeypatch.setenv(variable, f"{scheme}://{scripted.url}")
    with connect(service.url.replace("127.0.0.1", host), api_key="secret") as client:
        assert client.solve(problem_for()).wssr > 0
    assert scripted.seen == []


@pytest.mark.parametrize(
    ("url", "no_proxy", "variable"),
    [
        ("http://[::1]:8000", "", None),
        ("http://[::ffff:127.0.0.1]", "", None),
        ("http://127.8.9.1", "", None),
        ("http://0.0.0.0:8000", "", None),
        ("https://lab.LOCALHOST.", "", None),
        ("http://notlocalhost", "", "HTTP_PROXY"),
        ("https://lab.example", "", "ALL_PROXY"),
        ("http://a.lab.example:81", "other, .lab.example", None),
        ("http://lab.example:81", "http://lab.example:81/", None),
        ("http://lab.example:81", "lab.example:82", "HTTP_PROXY"),
        ("http://biglab.example", "lab.example", "HTTP_PROXY"),
        ("http://lab.example.", "", "HTTP_PROXY"),
        ("http://lab.example", "other,*", None),
        ("http://192.0.2.7", "192.0.2.0/24", None),
        ("http://192.0.2.7", "192.0.2.8", "HTTP_PROXY"),
    ],
)
def test_which_proxy_applies(monkeypatch, url, no_proxy, variable):
    for name, value in {
        "HTTP_PROXY": "one.invalid",
        "ALL_PROXY": "two.invalid",
        "NO_PROXY": no_proxy,
    }.items():
        monkeypatch.setenv(name, value)
    assert getattr(proxy_for(httpx.URL(url)), "variable", None) == variable


@pytest.mark.parametrize("scheme", ["http", "socks5", "socks4", "htp"])
def test_a_proxy_that_cannot_be_used_is_named_without_its_password(connect, monkeypatch, scheme):
    address = f"127.0.0.1:{free_port()}"
    monkeypatch.setenv("ALL_PROXY", f"{scheme}://me:secret@{address}")
    with (
        connect(ELSEWHERE) as client,
        pytest.raises(Unavailable, match=rf"{address} \(ALL_PROXY\)") as caught,
    ):
        client.solve(problem_for())
    assert "secret" not in str(caught.value)
    assert "\n" not in str(caught.value)


def test_a_proxy_that_refuses_is_named(connect, scripted, monkeypatch):
    scripted.replies = [(407, {}, b"<html>\nWho are you?</html>")]
    monkeypatch.setenv("HTTP_PROXY", scripted.url)
    with connect(ELSEWHERE) as client, pytest.raises(ServiceError, match=r"407.*HTTP_PROXY.*Who are you"):
        client.solve(problem_for())
    assert scripted.seen[0][1]["Host"] == "beampick.invalid:8000"
