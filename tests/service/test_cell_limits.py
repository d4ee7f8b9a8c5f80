"""Cells in a service that has little room, two workers and a short queue."""

import asyncio
import gc
import weakref
from contextlib import contextmanager

import httpx
import pytest

import beampick
from beampick_service.client import Client, NoRoom
from beampick_service.process import ServiceProcess
from beampick_service.server.app import create_app
from beampick_service.server.service import Service
from beampick_service.server.settings import Settings

from .cells import KEYWORDS, call_at, channel, endless_call, held, observe, sounding
from .support import answer_to, eventually, metric, open_post, problem_in, status_on

A, B, C = (f"/v1/cells/{name}" for name in "abc")
LIMITS = {"max_cells": 2, "max_cell_terminals": 8, "cell_memory_bytes": 3 * 2**20, "terminal_idle_ms": 100}


@pytest.fixture(scope="module")
def service():
    with ServiceProcess(workers=2, queue_limit=2, **LIMITS) as process:
        yield process


@pytest.fixture(autouse=True)
def nothing_is_left(http):
    yield
    for path in A, B, C:
        http.delete(path)
    eventually(lambda: metric(http, "busy_workers") == 0)
    assert [metric(http, name) for name in ("cells", "cell_terminals", "cell_memory_bytes")] == [0, 0, 0]


def refused_at(limit, http, path, call):
    before = metric(http, "cell_refusals_total", limit=limit)
    problem = problem_in(http.post(f"{path}/solve", json=call), 429)
    assert metric(http, "cell_refusals_total", limit=limit) == before + 1
    return problem


def assert_unharmed(http, path):
    answer = answer_to(http, call_at(30), f"{path}/solve")
    assert held(answer) == [7, 7]
    assert answer["wssr"] > 1


def test_a_cell_beyond_the_limit_is_refused_until_one_is_deleted(http):
    problem_in(http.post(f"{C}/solve", json=call_at(0, rf_chains=9)), 422)  # and so takes no place
    for path in A, B:
        answer_to(http, call_at(25, since=0), f"{path}/solve")
    assert (metric(http, "cells"), metric(http, "cell_terminals")) == (2, 6)
    assert "BEAMPICK_MAX_CELLS" in refused_at("cells", http, C, call_at(0))["detail"]
    assert_unharmed(http, A)
    http.delete(B)
    answer_to(http, call_at(0), f"{C}/solve")


def test_a_terminal_beyond_the_limit_is_refused_until_others_are_idle(http):
    answer_to(http, call_at(25, since=0), f"{A}/solve")
    answer_to(http, call_at(25, soundings=[sounding(f"t{k}", 25) for k in range(5)]), f"{A}/solve")
    problem = refused_at("terminals", http, A, call_at(30, soundings=[sounding("late", 30)]))
    assert "BEAMPICK_MAX_CELL_TERMINALS" in problem["detail"]
    assert problem["errors"][0]["pointer"] == "/soundings/0"
    assert_unharmed(http, A)
    full = metric(http, "cell_memory_bytes")
    answer_to(http, call_at(130, soundings=[sounding("late", 130)]), f"{A}/solve")
    assert [each["terminal"] for each in http.get(A).json()["terminals"]] == ["ue0", "ue1", "eve", "late"]
    assert metric(http, "cell_memory_bytes") < full


def test_memory_is_refused_to_a_new_cell_and_a_new_terminal(http):
    answer_to(http, call_at(25, since=0), f"{A}/solve")
    for large in {"soundings": [sounding("ue0", 0, (2, 1024))]}, {"subcarriers": 64, "antennas": 1024}:
        problem = refused_at("memory", http, B, call_at(0, soundings=[]) | large)
        assert "BEAMPICK_CELL_MEMORY_BYTES" in problem["detail"]
        problem_in(http.get(B), 404)
    growing = call_at(30, soundings=[sounding("ue0", 30), sounding("wide", 30, (2, 40, 8))])
    assert refused_at("memory", http, A, growing)["errors"][0]["pointer"] == "/soundings/1"
    assert metric(http, "cell_memory_bytes") == http.get(A).json()["memory_bytes"]
    assert_unharmed(http, A)


def test_a_client_goes_on_without_the_terminal_that_has_no_room(service):
    with Client(service.url) as client:
        cell = client.cell("a", subcarriers=2)
        observe(cell, *range(0, 30, 5))
        for k in range(6):
            cell.observe(f"t{k}", 25, channel(f"t{k}", 25))
        with pytest.raises(NoRoom, match="BEAMPICK_MAX_CELL_TERMINALS"):
            cell.solve(26, **KEYWORDS)
        assert cell.solve(26, **KEYWORDS).wssr > 1


@contextmanager
def busy(http, path):
    with open_post(http.base_url, endless_call(), path=f"{path}/solve"):
        eventually(lambda: metric(http, "busy_workers") == 1 and metric(http, "cell_memory_bytes"))
        yield


def quick_call(**fields):
    """May follow `endless_call`, and has no soundings of its own."""
    return endless_call() | {"time_ms": 27, "soundings": [], "effort": 1} | fields


@contextmanager
def waiting(http, path):
    before = metric(http, "queue_depth")
    with open_post(http.base_url, quick_call(), path=f"{path}/solve") as connection:
        eventually(lambda: metric(http, "queue_depth") == before + 1)
        yield connection


def test_calls_to_one_cell_wait_without_a_worker_while_another_cell_runs(http):
    with busy(http, A):
        late = http.post(f"{A}/solve", json=quick_call(timeout_ms=30))
        assert "earlier calls to this cell" in problem_in(late, 503)["detail"]
        with waiting(http, A), waiting(http, A):
            assert metric(http, "busy_workers") == 1
            assert "queue is full" in problem_in(http.post(f"{A}/solve", json=quick_call()), 503)["detail"]
            assert answer_to(http, call_at(25, since=0), f"{B}/solve")["wssr"] > 1
        eventually(lambda: metric(http, "queue_depth") == 0)


def test_a_caller_that_hangs_up_leaves_all_its_soundings_to_the_next(http):
    with open_post(http.base_url, endless_call(), path=f"{A}/solve") as first:
        eventually(lambda: metric(http, "busy_workers") == 1)
        with waiting(http, A) as second:
            first.close()
            assert status_on(second) == 200
    answer = answer_to(http, quick_call(), f"{A}/solve")
    assert held(answer) == [6] * 8
    assert answer["wssr"] > 1


def test_a_busy_cell_can_be_read_and_deleted(http):
    answer_to(http, quick_call(time_ms=0, antennas=64), f"{A}/solve")
    with busy(http, A):
        assert http.get(A, timeout=5).json()["time_ms"] == 0
        assert http.delete(A, timeout=5).status_code == 204
        problem_in(http.get(A), 404)
        answer_to(http, call_at(25, since=0), f"{A}/solve")
        assert metric(http, "cell_memory_bytes") > http.get(A).json()["memory_bytes"]
    eventually(lambda: metric(http, "cell_memory_bytes") == http.get(A).json()["memory_bytes"])
    assert_unharmed(http, A)


def test_an_idle_cell_is_forgotten_and_every_route_has_the_key_and_cors(start):
    origin = {"Origin": "https://lab.invalid"}
    process, http = start(workers=1, cell_idle_s=1, api_key="key", cors_origins=origin["Origin"])
    for reply in http.post(f"{A}/solve", json=call_at(0)), http.get(A), http.delete(A):
        problem_in(reply, 401)
    preflight = http.options(A, headers=origin | {"Access-Control-Request-Method": "DELETE"})
    assert "DELETE" in preflight.headers["Access-Control-Allow-Methods"]

    http.headers["Authorization"] = "Bearer key"
    answer_to(http, call_at(25, since=0), f"{A}/solve")
    answer_to(http, call_at(25, since=0), f"{B}/solve")
    # Only B is in use while A runs out.
    eventually(lambda: answer_to(http, call_at(25), f"{B}/solve") and http.get(A).status_code == 404)
    assert_unharmed(http, B)
    eventually(lambda: [line["cell"] for line in process.logs() if "cell" in line] == ["a", "b"])
    assert metric(http, "cell_memory_bytes") == 0


def in_process(scenario):
    async def run():
        service = Service(Settings(workers=1))
        service.workers.start()
        service.warm = True
        transport = httpx.ASGITransport(create_app(service))
        async with httpx.AsyncClient(transport=transport, base_url="http://test") as http:
            await scenario(http)

    asyncio.run(run())


def test_a_bug_in_the_library_costs_the_cell_and_not_its_turn(monkeypatch):
    async def scenario(http):
        await http.post(f"{A}/solve", json=call_at(25, since=0))
        with monkeypatch.context() as patch:
            patch.setattr(beampick.Cell, "solve", lambda *args, **options: [][0])
            problem_in(await http.post(f"{A}/solve", json=call_at(30)), 500)
        assert "beampick_cell_memory_bytes 0.0" in (await http.get("/metrics")).text
        assert held((await http.post(f"{A}/solve", json=call_at(35))).json()) == [1, 1]

    in_process(scenario)


def test_a_forgotten_cell_is_freed_without_the_garbage_collector(monkeypatch):
    alive = weakref.WeakSet()

    class Watched(beampick.Cell):
        def __init__(self, *args, **settings):
            super().__init__(*args, **settings)
            alive.add(self)

    async def scenario(http):
        await http.post(f"{A}/solve", json=call_at(25, since=0))
        assert len(alive) == 1
        await http.delete(A)
        await asyncio.to_thread(eventually, lambda: not alive)

    monkeypatch.setattr(beampick, "Cell", Watched)
    gc.disable()
    try:
        in_process(scenario)
    finally:
        gc.enable()
