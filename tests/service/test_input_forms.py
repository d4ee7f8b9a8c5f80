"""One problem, written in every way that tools write it, has one answer."""

import codecs
import json
import textwrap
import urllib.request

import numpy as np
import pytest

from .support import EAVESDROPPERS, USERS, answer_to, decision, packed, rayleigh, request_for, split


def entries(write):
    return lambda matrix: np.frompyfunc(write, 1, 1)(matrix).tolist()


def wrapped_base64(matrix):
    value = packed(matrix)
    return value | {"base64": "\r\n".join(textwrap.wrap(value["base64"], 76))}


FORMS = {
    "real and imag": lambda matrix: {"real": matrix.real.tolist(), "imag": matrix.imag.tolist()},
    "pairs": lambda matrix: np.stack([matrix.real, matrix.imag], axis=-1).tolist(),
    "Julia objects": entries(lambda z: {"re": z.real, "im": z.imag}),
    "Python strings": entries(str),
    "MATLAB strings": entries(lambda z: f"{z.real!r} {'+-'[z.imag < 0]} {abs(z.imag)!r}i"),
    "Julia strings": entries(lambda z: f"{z.real!r} {'+-'[z.imag < 0]} {abs(z.imag)!r}im"),
    "sprintf strings": entries(lambda z: f"{z.real!r}+{z.imag!r}i"),
    "base64": packed,
    "wrapped base64": wrapped_base64,
}


@pytest.fixture
def expected(http):
    return decision(answer_to(http, request_for()))


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("shape", [(3, 8), (2, 2), (2, 3, 8), (2, 2, 2)], ids=str)
def test_every_matrix_form(http, form, shape):
    channels = rayleigh(*shape), rayleigh(*shape, seed=1)
    answer = answer_to(http, request_for(*channels, form=form, rf_chains=2))
    assert decision(answer) == decision(answer_to(http, request_for(*channels, rf_chains=2)))


def test_single_precision_base64(http):
    channels = USERS.astype(np.complex64), EAVESDROPPERS.astype(np.complex64)
    answer = answer_to(http, request_for(*channels, form=lambda matrix: packed(matrix, "complex64")))
    assert decision(answer) == decision(answer_to(http, request_for(*channels)))


@pytest.mark.parametrize("form", [split, packed, FORMS["Python strings"], FORMS["Julia objects"]])
def test_a_flat_list_is_one_row(http, form):
    answer = answer_to(http, request_for(USERS[0], EAVESDROPPERS[0], form=form, weights=2))
    assert decision(answer) == decision(
        answer_to(http, request_for(USERS[:1], EAVESDROPPERS[:1], weights=[2]))
    )


def test_a_matrix_of_one_entry_may_be_two_numbers(http):
    request = {"user_channels": {"re": 3, "im": 4}, "rf_chains": 1, "power_w": 1, "noise_w": 1}
    assert answer_to(http, request)["wssr"] == pytest.approx(np.log2(26))


@pytest.mark.parametrize("none", [[], None, {"re": [], "im": []}, [[]], packed(np.zeros((0, 8)))], ids=str)
def test_every_way_to_say_no_eavesdroppers(http, none):
    answer = answer_to(http, request_for(eavesdropper_channels=none, eavesdropper_noise_dbm=[]))
    assert decision(answer) == decision(answer_to(http, request_for(without=["eavesdropper_channels"])))


@pytest.mark.parametrize(
    "fields",
    [
        {"rf_chains": 4.0, "seed": 0.0, "antennas": 8.0},
        {"noise_dbm": [-120], "weights": 1},
        {"noise_dbm": [-120.0] * 3, "available_antennas": [float(m) for m in range(8)]},
        {"weights": None, "power_w": None, "initial_antennas": None},
        {"initial_antennas": []},
    ],
    ids=str,
)
def test_numbers_as_tools_write_them(http, expected, fields):
    assert decision(answer_to(http, request_for(**fields))) == expected


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_every_encoding(http, expected, encoding):
    text = json.dumps(request_for(), indent=2).replace("\n", "\r\n")
    assert decision(http.post("/v1/solve", content=codecs.encode(text, encoding)).json()) == expected


@pytest.mark.parametrize("kind", ["application/json", "text/plain;charset=UTF-8", "application/octet-stream"])
def test_every_content_type(http, expected, kind):
    reply = http.post("/v1/solve", content=json.dumps(request_for()), headers={"Content-Type": kind})
    assert decision(reply.json()) == expected


def test_urllib_which_calls_json_a_form(service, expected):
    with urllib.request.urlopen(f"{service.url}/v1/solve", json.dumps(request_for()).encode()) as reply:
        assert decision(json.load(reply)) == expected


def test_a_large_body_in_chunks(http, expected):
    body = json.dumps(request_for()).encode()
    chunks = iter([body[:100], body[100:], b" " * 2**20])
    assert decision(http.post("/v1/solve", content=chunks).json()) == expected
