"""Soundings and samples cross the wire whole."""

import msgpack
import numpy as np
import pytest

import beampick
from beampick_service.client import Client

from .support import (
    answer_to,
    assert_same,
    metric,
    packed,
    problem_for,
    problem_in,
    raw,
    rayleigh,
    request_for,
    split,
)

AGES = [4, 3, 2, 1, 5]
USERS = rayleigh(2, 3, 8) + rayleigh(5, 2, 3, 8, seed=1) / 20
EAVESDROPPERS = rayleigh(2, 1, 8, seed=2) + rayleigh(5, 2, 1, 8, seed=3) / 20
SAMPLES = rayleigh(40, 2, 1, 8, seed=4) / 10
PROBLEM = problem_for(
    USERS, EAVESDROPPERS, sounding_age_ms=AGES, eavesdropper_samples=SAMPLES, decoding_outage=0.2
)


def pairs(matrix):
    return matrix[..., None].view(float).tolist()


def request(form=split, **fields):
    given = {"sounding_age_ms": AGES, "eavesdropper_samples": form(SAMPLES), "decoding_outage": 0.2}
    return request_for(USERS, EAVESDROPPERS, form=form, **given | fields)


@pytest.mark.parametrize("form", [split, packed, pairs, raw])
def test_every_form_gives_the_librarys_rates(http, form):
    if form is raw:
        headers = {"Content-Type": "application/msgpack", "Accept": "application/json"}
        answer = http.post("/v1/solve", content=msgpack.packb(request(raw)), headers=headers).json()
    else:
        answer = answer_to(http, request(form))
    local = beampick.solve(PROBLEM, timeout_ms=30_000)
    assert local.wssr > 0
    for field in "code_rate", "leakage_rate", "prediction_error_db":
        assert [user[field] for user in answer["users"]] == pytest.approx(
            [getattr(u, field) for u in local.users]
        )


def test_the_client_solves_evaluates_and_batches(service):
    local = beampick.solve(PROBLEM, timeout_ms=30_000)
    with Client(service.url) as client:
        assert_same(client.solve(PROBLEM, timeout_ms=30_000), local)
        assert client.evaluate(PROBLEM, local.beamformers).wssr == pytest.approx(local.wssr)
        assert [each.users for each in client.solve_many([PROBLEM] * 2, timeout_ms=30_000)] == [
            local.users
        ] * 2


def test_a_hold_and_warnings_cross_the_wire_and_are_counted(service, http):
    users = USERS.copy()
    users[3, :, 1] = users[2, :, 1]
    problem = problem_for(users, EAVESDROPPERS, sounding_age_ms=AGES, hold_ms=2)
    local = beampick.solve(problem, timeout_ms=30_000)
    assert local.wssr != beampick.solve(problem_for(users, EAVESDROPPERS, sounding_age_ms=AGES)).wssr
    (warning,) = local.warnings
    before = metric(http, "warnings_total", code=warning.code)
    answer = answer_to(http, request_for(users, EAVESDROPPERS, sounding_age_ms=AGES, hold_ms=2))
    assert answer["warnings"] == [{"code": "repeated_soundings", "detail": warning.detail}]
    with Client(service.url) as client:
        remote = client.solve(problem, timeout_ms=30_000)
        assert (remote.users, remote.warnings) == (local.users, local.warnings)
        assert client.solve_many([problem], timeout_ms=30_000)[0].warnings == local.warnings
        assert client.evaluate(problem, local.beamformers).warnings == local.warnings
    assert metric(http, "warnings_total", code=warning.code) == before + 4
    assert answer_to(http, request_for(hold_ms=None))["warnings"] == []


def test_the_most_samples_fit_in_nested_lists(http):
    samples = np.round(rayleigh(20_000, 1, 8) / 10, 9)
    assert answer_to(http, request_for(eavesdropper_samples=split(samples)))["wssr"] > 0


def test_soundings_are_not_held_to_the_limit_on_subcarriers_but_count_as_entries(start):
    _, http = start(max_subcarriers=2, max_channel_entries=400)
    assert answer_to(http, request_for(USERS[:, 0], EAVESDROPPERS[:, 0], sounding_age_ms=AGES))["wssr"] > 0
    many = request_for(USERS, EAVESDROPPERS, sounding_age_ms=AGES, eavesdropper_samples=split(SAMPLES[:20]))
    assert "entries to 640" in problem_in(http.post("/v1/solve", json=many), 422)["detail"]


@pytest.mark.parametrize(
    ("fields", "pointer", "cause"),
    [
        ({"sounding_age_ms": [1, 2, 3, 2, 5]}, "/sounding_age_ms/3", "repeats"),
        ({"sounding_age_ms": [1, 2, 3, -4, 5]}, "/sounding_age_ms/3", "from 0"),
        ({"sounding_age_ms": [1, 2, 3, 4]}, "/user_channels", "lists 4 soundings"),
        ({"sounding_age_ms": [1, 2]}, "/sounding_age_ms", "csi_error_db"),
        ({"sounding_age_ms": None}, "/user_channels", "needs sounding_age_ms"),
        ({"eavesdropper_channels": split(EAVESDROPPERS[:4])}, "/eavesdropper_channels", "lists 5 soundings"),
        ({"eavesdropper_samples": split(SAMPLES[:10])}, "/eavesdropper_samples", "at least 20"),
        ({"eavesdropper_samples": split(SAMPLES[:, 0])}, "/eavesdropper_samples", "samples × 2 × "),
        ({"hold_ms": -1}, "/hold_ms", "0"),
        ({"secrecy_outage": 0}, "/secrecy_outage", "beside sounding_age_ms"),
        ({"decoding_outage": 0.9}, "/decoding_outage", "0.5"),
        ({"algorithm": "pdd"}, "/user_channels", "pdd does not support"),
    ],
)
def test_a_refusal_names_its_cause(http, fields, pointer, cause):
    (error,) = problem_in(http.post("/v1/solve", json=request(**fields)), 422)["errors"]
    assert error["pointer"] == pointer
    assert cause in error["detail"]
