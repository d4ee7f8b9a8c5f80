"""Metrics, request ids and the log."""

import asyncio
import re
import shutil
import subprocess

import httpx
import pytest

import beampick
from beampick_service.server.app import create_app
from beampick_service.server.service import Service
from beampick_service.server.settings import Settings

from .support import answer_to, eventually, metric, problem_in, request_for


def test_a_solve_is_counted_and_timed(http):
    def counts():
        return [
            metric(http, "requests_total", route="/v1/solve", status="200"),
            metric(http, "solves_total", algorithm="energy", status="completed"),
            metric(http, "request_seconds_count", route="/v1/solve"),
            metric(http, "queue_seconds_count"),
            metric(http, "solve_seconds_count", algorithm="energy"),
        ]

    before = counts()
    answer_to(http, request_for(algorithm="energy"))
    assert counts() == [count + 1 for count in before]
    assert 'beampick_queue_seconds_bucket{le="0.0001"}' in http.get("/metrics").text


def test_the_build_and_the_pool_are_reported(http):
    assert metric(http, "build_info", version=beampick.__version__) == 1
    assert (metric(http, "workers"), metric(http, "ready")) == (2, 1)


def test_a_caller_cannot_invent_a_label(http):
    before = metric(http, "requests_total", route="other", status="404")
    http.get("/invented")
    assert metric(http, "requests_total", route="other", status="404") == before + 1
    assert "invented" not in http.get("/metrics").text


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
def test_promtool_accepts_the_metrics(http):
    answer_to(http, request_for())
    check = subprocess.run(
        ["promtool", "check", "metrics"], input=http.get("/metrics").content, capture_output=True
    )
    assert check.returncode == 0, check.stderr


@pytest.mark.parametrize(
    "offered", [b"two words", b'quo"te', b"x" * 129, "é".encode()], ids=lambda id: ascii(id[:9])
)
def test_an_ill_formed_request_id_is_replaced(http, offered):
    assert re.fullmatch(
        "[0-9a-f]{32}", http.get("/health", headers={"X-Request-ID": offered}).headers["X-Request-ID"]
    )


def logged(service, request_id):
    (line,) = eventually(lambda: [line for line in service.logs() if line.get("request_id") == request_id])
    return line


def test_a_request_is_one_log_line_without_its_data(service, http):
    reply = http.post("/v1/solve", json=request_for(), headers={"X-Request-ID": "slot-17"})
    assert reply.headers["X-Request-ID"] == "slot-17"
    line = logged(service, "slot-17")
    for varying in ("time", "duration_ms", "queue_ms", "solve_ms"):
        del line[varying]
    assert line == {
        "level": "info",
        "event": "request",
        "request_id": "slot-17",
        "method": "POST",
        "path": "/v1/solve",
        "status": 200,
        "algorithm": "search",
        "solve_status": "completed",
        "fallback": False,
    }


def test_a_callers_text_stays_text_in_the_log(service, http):
    reply = http.get("/a%0A%7B%22event%22:%22ready%22%7D%FF?secret=1")
    assert logged(service, reply.headers["X-Request-ID"])["path"] == '/a\n{"event":"ready"}\ufffd'


def test_a_bug_in_the_solver_is_a_500_that_costs_no_worker(monkeypatch):
    async def post_twice():
        service = Service(Settings(workers=1))
        service.workers.start()
        service.warm = True
        async with httpx.AsyncClient(
            transport=httpx.ASGITransport(create_app(service)), base_url="http://test"
        ) as http:
            with monkeypatch.context() as patch:
                patch.setattr(beampick, "solve", lambda *args, **options: [][0])
                broken = await http.post("/v1/solve", json=request_for())
            return broken, await http.post("/v1/solve", json=request_for())

    broken, following = asyncio.run(post_twice())
    assert broken.headers["X-Request-ID"] in problem_in(broken, 500)["detail"]
    assert following.status_code == 200
