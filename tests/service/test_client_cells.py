"""`client.cell`, on both clients."""

import json
from uuid import uuid4

import httpx
import msgpack
import numpy as np
import pytest

import beampick
from beampick_service.client import Conflict, InvalidRequest, NotFound, Unavailable

from .cells import KEYWORDS, SUBCARRIERS, channel, observe
from .support import assert_same

BACKLOG = range(0, 30, 5)


@pytest.fixture
def cell(client):
    return client.cell(uuid4().hex, subcarriers=SUBCARRIERS)


def test_it_answers_as_the_librarys_cell_does(cell):
    local = beampick.Cell(SUBCARRIERS)
    keywords = KEYWORDS | {"hold_ms": 2, "weights": np.array([1, 2]), "artificial_noise": True}
    for time_ms in BACKLOG:
        for each in cell, local:
            observe(each, time_ms)
            each.acknowledge("ue0", np.float64(time_ms - 4), decoded=np.False_)
        solution = cell.solve(time_ms + 1, max_antenna_changes=1, **keywords)
        assert_same(solution, local.solve(time_ms + 1, max_antenna_changes=1, **keywords))
    assert solution.wssr > 1
    assert cell.state().terminals == local.terminals()
    assert cell.state().terminals["ue0"].failed_share == 1


def test_a_sounding_is_copied_and_may_come_with_the_call(cell):
    reused = np.empty((2, 8), np.complex64)
    for time_ms in BACKLOG:
        reused[:] = channel("ue0", time_ms)
        cell.observe("ue0", time_ms, reused)
    reused[:] = np.nan
    last = beampick.Sounding("ue0", 30, channel("ue0", 30))
    solution = cell.solve(
        31, soundings=[last], **KEYWORDS | {"users": {"ue0": 1}.keys(), "eavesdroppers": None}
    )
    assert solution.users[0].soundings == 7
    assert solution.wssr > 1


def test_a_clock_that_goes_back_is_a_conflict_until_the_cell_is_deleted(cell):
    observe(cell, *BACKLOG)
    cell.solve(26, **KEYWORDS)
    with pytest.raises(Conflict, match="DELETE"):
        cell.solve(1, **KEYWORDS)
    observe(cell, 30)
    cell.delete()
    with pytest.raises(NotFound):
        cell.state()
    assert cell.solve(1, **KEYWORDS).users[0].soundings == 0


def test_a_service_that_lost_the_cell_answers_in_the_same_shape(http, cell):
    observe(cell, *BACKLOG)
    before = cell.solve(26, **KEYWORDS)
    http.delete(f"/v1/cells/{cell.name}")
    after = cell.solve(27, **KEYWORDS)
    assert (before.wssr > 1, after.wssr) == (True, 0)
    assert after.beamformers.shape == before.beamformers.shape


def test_an_answer_before_any_sounding_does_not_fix_the_antennas(cell):
    assert cell.solve(0, **KEYWORDS).beamformers.shape == (2, 4, 2)
    observe(cell, *BACKLOG)
    assert cell.solve(26, **KEYWORDS).beamformers.shape == (2, 8, 2)


def test_a_refusal_costs_only_the_bad_sounding(cell):
    observe(cell, *BACKLOG)
    cell.observe("ue0", 22, np.full((2, 8), np.nan))
    with pytest.raises(InvalidRequest, match="soundings/18"):
        cell.solve(26, **KEYWORDS)
    with pytest.raises(InvalidRequest, match="rf_chains"):
        cell.solve(26, **KEYWORDS | {"rf_chains": 9})
    solution = cell.solve(26, **KEYWORDS)
    assert solution.users[0].soundings == 6
    assert solution.wssr > 1


def test_many_bad_soundings_cost_two_calls(cell):
    for time_ms in BACKLOG:
        cell.observe("ue0", time_ms, np.ones((3, 8)))
    for _ in range(2):
        with pytest.raises(InvalidRequest):
            cell.solve(26, **KEYWORDS)
    observe(cell, *BACKLOG)
    assert cell.solve(26, **KEYWORDS).wssr > 1


def test_what_cannot_be_sent_is_refused_at_once(client, cell):
    for wrong in (
        lambda: client.cell("a/b"),
        lambda: cell.observe(7, 0, np.ones(8)),
        lambda: cell.observe("ue0", 0, [[1], [1, 2]]),
        lambda: cell.observe("ue0", object(), np.ones(8)),
        lambda: cell.acknowledge("ue0", 0, "no"),
    ):
        with pytest.raises(InvalidRequest):
            wrong()
    assert client.cell("..").solve(0, **KEYWORDS).users[0].terminal == "ue0"


def passed_on_to(service, bodies):
    def reply(request):
        bodies.append(request.body)
        headers = {name: request.headers[name] for name in ("Content-Type", "Accept")}
        answer = httpx.post(service.url + request.path, content=request.body, headers=headers, timeout=60)
        return answer.status_code, {"Content-Type": answer.headers["Content-Type"]}, answer.content

    return reply


def test_news_survives_failed_calls_and_is_sent_once(connect, service, scripted):
    bodies = []
    scripted.replies = [None, (503, {}, b"busy"), *[passed_on_to(service, bodies)] * 2]
    with connect(scripted.url, retries=0) as client:
        cell = client.cell(uuid4().hex, subcarriers=SUBCARRIERS)
        for time_ms in 0, 15:
            observe(cell, time_ms, time_ms + 5, time_ms + 10)
            cell.acknowledge("ue0", time_ms, decoded=True)
            with pytest.raises(Unavailable):
                cell.solve(time_ms + 11, **KEYWORDS)
        assert cell.solve(26, **KEYWORDS).wssr > 1
        cell.solve(27, **KEYWORDS)
    sent = [msgpack.unpackb(body) for body in bodies]
    assert [(len(call["soundings"]), len(call["feedback"])) for call in sent] == [(18, 2), (0, 0)]


def test_it_falls_back_on_json(connect, service, scripted):
    bodies = []
    scripted.replies = [(415, {}, b""), passed_on_to(service, bodies)]
    with connect(scripted.url) as client:
        cell = client.cell(uuid4().hex, subcarriers=SUBCARRIERS)
        observe(cell, *BACKLOG)
        assert cell.solve(26, **KEYWORDS).wssr > 1
    assert len(json.loads(bodies[0])["soundings"]) == 18


@pytest.mark.parametrize(("entries", "count", "kept"), [(1, 8200, 8192), (2**19, 6, 4)])
def test_the_oldest_news_makes_room(connect, scripted, entries, count, kept):
    bodies = []
    scripted.replies = [lambda request: bodies.append(request.body) or (503, {}, b"")]
    with connect(scripted.url, retries=0) as client:
        cell = client.cell("north")
        for time_ms in range(count):
            cell.observe("ue0", time_ms, np.ones(entries, np.complex64))
            cell.acknowledge("ue0", time_ms, decoded=True)
        with pytest.raises(Unavailable):
            cell.solve(count, **KEYWORDS)
    call = msgpack.unpackb(bodies[0])
    assert [sounding["time_ms"] for sounding in call["soundings"]] == list(range(count - kept, count))
    assert len(call["feedback"]) == min(count, 8192)
