"""One cell over HTTP: what it answers, shows, refuses and forgets."""

import gzip
import json

import msgpack
import numpy as np
import pytest

import beampick
from beampick_service.wire.matrices import read_matrix

from .cells import KEYWORDS, SUBCARRIERS, call_at, channel, held, new_cell, observe, sounding
from .support import answer_to, beams_of, decision, metric, packed, problem_in, raw, request_for, split
from .test_input_forms import FORMS
from .test_monitoring import logged


def first_answer(http, call):
    path = new_cell()
    answer = decision(answer_to(http, call, f"{path}/solve"))
    http.delete(path)
    assert answer["wssr"] > 1
    return answer


@pytest.fixture
def cell(http):
    """The path of a cell that has decided at 56 ms, on twelve soundings of each terminal."""
    path = new_cell()
    assert answer_to(http, call_at(55, since=0), f"{path}/solve")["wssr"] > 1
    yield path
    http.delete(path)


def test_a_cell_answers_as_the_librarys_does(http):
    path, local = new_cell(), beampick.Cell(SUBCARRIERS)
    for time_ms in range(0, 40, 5):
        feedback = [{"terminal": "ue1", "time_ms": time_ms - 4, "decoded": False}]
        answer = answer_to(http, call_at(time_ms, hold_ms=2, feedback=feedback), f"{path}/solve")
        observe(local, time_ms)
        local.acknowledge("ue1", time_ms - 4, decoded=False)
        expected = local.solve(time_ms + 1, hold_ms=2, **KEYWORDS)
        assert answer["wssr"] == pytest.approx(expected.wssr)
        assert beams_of(answer) == pytest.approx(expected.beamformers)
        if not time_ms:
            assert answer["wssr"] == 0
            assert answer["warnings"]
    assert answer["wssr"] > 1
    assert [(user["terminal"], user["soundings"]) for user in answer["users"]] == [("ue0", 8), ("ue1", 8)]


def test_only_a_cells_users_have_names(http):
    assert not {"terminal", "soundings"} & answer_to(http, request_for())["users"][0].keys()


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_matrix_form(http, form):
    assert first_answer(http, call_at(25, since=0, form=form)) == first_answer(http, call_at(25, since=0))


def test_gzip_msgpack_and_base64_give_the_same_beams(http):
    expected = beams_of(first_answer(http, call_at(25, since=0)))
    in_base64 = first_answer(http, call_at(25, since=0, beamformer_format="base64"))
    kind = "application/msgpack"
    reply = http.post(
        f"{new_cell()}/solve",
        content=gzip.compress(msgpack.packb(call_at(25, since=0, form=raw))),
        headers={"Content-Type": kind, "Accept": kind, "Content-Encoding": "gzip"},
    )
    for answer in in_base64, msgpack.unpackb(reply.content):
        assert np.array_equal(read_matrix(answer["beamformers"], lambda shape: None), expected)


def test_a_call_as_matlab_and_r_write_it(http):
    path = f"{new_cell()}/solve"
    for time_ms in range(0, 30, 5):
        row = channel("ue0", time_ms, (8,))
        lenient = {
            "time_ms": [time_ms + 1],
            "users": "ue0",
            "soundings": {
                "terminal": ["ue0"],
                "time_ms": time_ms,
                "channels": split(row),
                "first_subcarrier": [],
            },
            "feedback": {"terminal": "nobody", "time_ms": 1, "decoded": [True]} if time_ms else None,
            "rf_chains": 4.0,
            "power_w": 0.01,
            "noise_w": 1e-15,
        }
        absent = dict.fromkeys(["subcarriers", "hold_ms", "eavesdroppers", "max_antenna_changes", "antennas"])
        answer = answer_to(http, lenient | absent, path)
    assert (held(answer), beams_of(answer).shape) == ([6], (1, 8, 1))
    assert answer["wssr"] > 1


def test_parts_of_the_band_and_a_user_with_two_antennas(http):
    def parts(time_ms):
        whole = channel("ue0", time_ms, (2, 2, 8))
        for first in (0, 1):
            part = packed(whole[first : first + 1])
            yield {"terminal": "ue0", "time_ms": time_ms, "channels": part, "first_subcarrier": first}

    soundings = [part for time_ms in range(0, 30, 5) for part in parts(time_ms)]
    answer = first_answer(http, call_at(25, users=["ue0"], eavesdroppers=[], soundings=soundings))
    assert (held(answer), beams_of(answer).shape) == ([6], (2, 8, 2))


def test_feedback_shows_in_the_state_and_the_metrics_and_a_repeat_counts_once(http, cell):
    def blocks():
        return np.array([metric(http, "blocks_total"), metric(http, "failed_blocks_total")])

    before = blocks()
    feedback = [{"terminal": "ue0", "time_ms": 56, "decoded": fate} for fate in (True, True, True, False)]
    first, again = (answer_to(http, call_at(60, feedback=feedback), f"{cell}/solve") for _ in range(2))
    assert decision(first) == decision(again)
    assert list(blocks() - before) == [4, 1]

    state = http.get(cell).json()
    assert (state["subcarriers"], state["antennas"], state["time_ms"]) == (2, 8, 61)
    assert 0 < state["memory_bytes"] <= metric(http, "cell_memory_bytes")
    assert state["terminals"][0] == {
        "terminal": "ue0",
        "soundings": 13,
        "prediction_error_db": pytest.approx(first["users"][0]["prediction_error_db"]),
        "blocks": 4,
        "failed_blocks": 1,
        "failed_share": 0.25,
    }
    assert "failed_share" not in state["terminals"][1]


def with_sounding(**fields):
    return {"soundings": [*call_at(60)["soundings"], sounding("ue2", 60) | fields]}


@pytest.mark.parametrize(
    ("fields", "status", "pointer"),
    [
        ({"time_ms": 50, "soundings": []}, 409, "/time_ms"),
        ({"subcarriers": 4}, 409, "/subcarriers"),
        ({"antennas": 16}, 409, "/antennas"),
        (with_sounding(**sounding("ue2", 60, (2, 16))), 409, "/soundings/3"),
        (with_sounding(time_ms=70), 422, "/soundings/3"),
        (with_sounding(first_subcarrier=1), 422, "/soundings/3"),
        (with_sounding(terminal=7), 422, "/soundings/3/terminal"),
        (with_sounding(channel=[]), 422, "/soundings/3/channel"),
        (with_sounding(channels={"re": [[1, None]], "im": [[0, 0]]}), 422, "/soundings/3/channels/re/0/1"),
        ({"feedback": [{"terminal": "ue0", "time_ms": 56}]}, 422, "/feedback/0/decoded"),
        ({"users": ["ue0", "ue0"]}, 422, "/users/1"),
        ({"users": []}, 422, "/users"),
        ({"noise_dbm": [-120] * 3}, 422, "/noise_dbm"),
        ({"rf_chains": 9}, 422, "/rf_chains"),
        ({"algorithm": "pdd"}, 422, "/algorithm"),
        ({"user_channels": []}, 422, "/user_channels"),
    ],
)
def test_a_refusal_points_at_its_field_and_changes_nothing(http, cell, fields, status, pointer):
    before = http.get(cell).json()
    problem = problem_in(http.post(f"{cell}/solve", json=call_at(60) | fields), status)
    assert problem["errors"][0]["pointer"] == pointer
    assert ("DELETE" in problem["detail"]) == (status == 409)
    assert http.get(cell).json() == before
    assert held(answer_to(http, call_at(55, soundings=[]), f"{cell}/solve")) == [12, 12]


NAMES = [f"t{k}" for k in range(100)]


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"subcarriers": 4097}, "/subcarriers"),
        ({"antennas": 60_000}, "/antennas"),
        ({"rf_chains": 60_000}, "/rf_chains"),
        ({"available_antennas": [0, 1, 2, 60_000]}, "/available_antennas"),
        ({"antenna_groups": [[0, 1], [2, 60_000]]}, "/antenna_groups"),
        ({"subcarriers": 4096, "antennas": 1024}, "/users"),
        ({"subcarriers": 4096, "soundings": [sounding("ue0", 0, (1, 1024))]}, "/users"),
        ({"subcarriers": 4096, "soundings": [sounding("ue0", 0, (1, 128))] * 129}, "/soundings"),
        ({"subcarriers": 4096, "antennas": 128, "eavesdroppers": NAMES[:3]}, "/eavesdroppers"),
        ({"users": NAMES, "user_antennas": 2}, "/users"),
        ({"eavesdroppers": NAMES}, "/eavesdroppers"),
        ({"hidden_eavesdropper_gain_db": [-100] * 64}, "/hidden_eavesdropper_gain_db"),
        ({"soundings": [sounding("ue0", 0, (1, 1025))]}, "/soundings/0/channels"),
        ({"soundings": [sounding("ue0", 0)], "antennas": 4}, "/soundings/0/channels"),
        ({"soundings": [{}] * 12_289}, "/soundings"),
    ],
)
def test_a_first_call_over_a_size_limit_makes_no_cell(http, fields, pointer):
    path = new_cell()
    problem = problem_in(http.post(f"{path}/solve", json=call_at(0, soundings=[]) | fields), 422)
    assert problem["errors"][0]["pointer"] == pointer
    problem_in(http.get(path), 404)


def test_the_antennas_of_terminals_that_were_sounded_earlier_count_against_the_limits(http):
    path, wide = f"{new_cell()}/solve", ["a", "b"]
    soundings = [sounding(name, 0, (2, 33, 8)) for name in wide]
    answer_to(http, call_at(0, soundings=soundings), path)
    assert "66" in problem_in(http.post(path, json=call_at(5, eavesdroppers=wide)), 422)["detail"]


def test_a_deleted_cell_starts_anew(http, cell):
    assert [http.delete(cell).status_code for _ in range(2)] == [204, 204]
    problem_in(http.get(cell), 404)
    answer = answer_to(http, call_at(0, subcarriers=3, antennas=16, soundings=[]), f"{cell}/solve")
    assert (answer["wssr"], held(answer), beams_of(answer).shape) == (0, [0, 0], (3, 16, 2))


@pytest.mark.parametrize("name", ["two%20words", "x" * 65, "é", "line%0A"])
def test_a_bad_name_is_refused_with_the_rule(http, name):
    path = f"/v1/cells/{name}"
    for reply in http.post(f"{path}/solve", json=call_at(0)), http.get(path), http.delete(path):
        assert "1 to 64" in problem_in(reply, 422)["detail"]


def test_a_wrong_method_is_told_the_right_ones(http):
    reply = http.post("/v1/cells/north", json=call_at(0))
    problem_in(reply, 405)
    assert reply.headers["Allow"] == "DELETE, GET"


def test_names_are_in_no_label_and_a_terminals_in_no_log_line(service, http, cell):
    before = metric(http, "requests_total", route="/v1/cells/{name}/solve", status="200")
    reply = http.post(f"{cell}/solve", json=call_at(60))
    assert metric(http, "requests_total", route="/v1/cells/{name}/solve", status="200") == before + 1
    metrics = http.get("/metrics").text
    assert cell.rpartition("/")[2] not in metrics
    line = logged(service, reply.headers["X-Request-ID"])
    assert (line["path"], line["solve_status"]) == (f"{cell}/solve", "completed")
    assert "ue0" not in metrics + json.dumps(line)
