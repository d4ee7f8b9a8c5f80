"""What the library accepts, and how it refuses the rest."""

import dataclasses
import math
import pickle
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import beampick

from .support import changed, draw, naive_rates, rayleigh, solve

PROBLEM = draw(0, m=8, k=3, j=2, n=4)
H, G = PROBLEM.user_channels, PROBLEM.eavesdropper_channels


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"user_channels": np.where(np.arange(24).reshape(3, 8) == 13, np.nan, H)},
            r"user_channels\[1, 5\]: .*finite",
        ),
        ({"user_channels": [[1, 2], [3]]}, "user_channels: .*rows differ"),
        ({"user_channels": [["a"]]}, "user_channels: must hold numbers"),
        ({"user_channels": np.zeros((0, 8))}, "at least one user"),
        ({"user_channels": H * 1e99}, "user_channels: user . has an SNR"),
        ({"eavesdropper_channels": G.T}, "looks transposed"),
        ({"eavesdropper_channels": 1j}, "not one number"),
        ({"eavesdropper_channels": [G, G]}, "same subcarriers"),
        ({"eavesdropper_noise_w": 1e-16}, "eavesdropper_channels: .*over the limit of 150 dB"),
        ({"rf_chains": 9}, "rf_chains: .*1 to 8"),
        ({"rf_chains": 2.5}, "rf_chains"),
        ({"rf_chains": True}, "rf_chains"),
        ({"power_w": 0}, "power_w: must be greater than 0"),
        ({"power_w": math.nan}, "power_w"),
        ({"noise_w": [1, 0, 1]}, r"noise_w\[1\]: must be greater than 0"),
        ({"noise_w": [1, 2, 3], "eavesdropper_noise_w": None}, "eavesdropper_noise_w: is required"),
        ({"weights": [1, 1]}, "weights: has 2 values"),
        ({"weights": [1, 1, -1]}, r"weights\[2\]"),
        ({"channel_convention": "conjugate"}, "direct, hermitian"),
        ({"available_antennas": [0, 1, 2]}, "lists 3 antennas; rf_chains needs 4"),
        ({"available_antennas": [1, 2, 3, 8]}, r"available_antennas\[3\]: .*counting starts at 0"),
        ({"available_antennas": [0, 1, 1, 0]}, "antenna 1 twice"),
        ({"antenna_groups": [[0, 1, 2], [2, 3]]}, r"antenna_groups\[1, 0\]: .*overlap"),
        ({"antenna_groups": [[0, 1], [2, 3], [4, 5]]}, "not divisible"),
        (
            {"antenna_groups": [[0, 1], [2, 3]], "available_antennas": [0, 1, 2, 7]},
            r"groups\[1\]: has too few",
        ),
        ({"antenna_groups": []}, "one or more lists"),
        ({"secrecy_outage": 0.6}, "secrecy_outage: must be from 0.001 to 0.5"),
        ({"artificial_noise": "yes"}, "artificial_noise: must be true or false"),
        ({"hidden_eavesdropper_gain_db": [0]}, r"eavesdropper_noise_w: has 2 values.*hidden antenna \(3\)"),
        ({"hidden_eavesdropper_gain_db": [0, 200], "eavesdropper_noise_w": 1}, r"gain_db\[1\]: .*path loss"),
        ({"user_antennas": 2}, "user_antennas: is 2, which does not divide the 3 rows"),
        ({"user_antennas": [2, 2]}, "user_antennas: adds up to 4, not to the 3 rows"),
        ({"user_antennas": [1.5, 1.5]}, r"user_antennas\[0\]: must be a whole number"),
        ({"user_antennas": [2, 1]}, r"noise_w: has 3 values; give one, or one per user \(2\)"),
        ({"max_streams": 0}, "max_streams: must be from 1"),
        ({"min_secrecy_rate": [1, 2]}, "min_secrecy_rate: has 2 values"),
        ({"objective": "fair"}, "wssr, max_min"),
    ],
)
def test_a_wrong_problem_is_refused_with_the_place_and_the_cause(changes, message):
    with pytest.raises(beampick.ProblemError, match=message) as refusal:
        changed(PROBLEM, **changes)
    assert str(pickle.loads(pickle.dumps(refusal.value))) == str(refusal.value)


@pytest.mark.parametrize(
    "option",
    [{"algorithm": "best"}, {"timeout_ms": 0}, {"effort": -1}, {"seed": -1}, {"initial_antennas": [0]}],
    ids=str,
)
def test_a_wrong_option_is_refused_by_name(option):
    with pytest.raises(beampick.ProblemError) as refusal:
        beampick.solve(PROBLEM, **option)
    assert [refusal.value.field] == list(option)


def test_ordinary_ways_of_writing_a_problem_agree():
    plain = beampick.Problem(H[:1], rf_chains=2, power_w=3.0, noise_w=1.0, available_antennas=[1, 4, 6])
    loose = beampick.Problem(
        H[0].tolist(),
        [],
        rf_chains=np.float64(2),
        power_w=np.array([[3]]),
        noise_w=[1],
        available_antennas={6, 1, 4},
    )
    assert (solve(loose).beamformers == solve(plain).beamformers).all()


@pytest.mark.parametrize(
    "spell", [np.float32, np.float16, np.longdouble, np.uint8, np.array, Fraction, Decimal, lambda x: [x]]
)
@pytest.mark.filterwarnings("error")
def test_any_numeric_scalar_stands_for_its_value(spell):
    numbers = {"power_w": 4, "noise_w": 2, "rf_chains": 3, "antenna_power_w": 1, "min_secrecy_rate": 0}
    options = {"effort": 2, "seed": 7, "timeout_ms": 200}
    problem = changed(PROBLEM, **{name: spell(value) for name, value in numbers.items()})
    assert repr(problem) == repr(changed(PROBLEM, **numbers))
    assert (problem.noise_w == 2).all()
    assert solve(problem, **{name: spell(value) for name, value in options.items()}).wssr > 0
    for name in ("power_w", "noise_w", "rf_chains", "secrecy_outage"):
        with pytest.raises(beampick.ProblemError, match=name):
            changed(PROBLEM, **{name: spell(0)})


def test_names_match_whatever_their_case():
    problem = changed(PROBLEM, channel_convention="Hermitian ", objective=" WSSR")
    assert (problem.channel_convention, problem.objective) == ("hermitian", "wssr")
    assert solve(problem, "PDD").algorithm == "pdd"


def test_a_problem_is_a_frozen_copy():
    channels = H.copy()
    problem = changed(PROBLEM, user_channels=channels)
    channels[:] = 0
    assert (problem.user_channels == H).all()
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.power_w = 2
    with pytest.raises(ValueError, match="read-only"):
        problem.weights[0] = 2


def test_evaluate_takes_any_beams_as_they_are():
    problem = changed(PROBLEM, eavesdropper_noise_w=50, weights=[1, 2, 3], channel_convention="hermitian")
    beams = 5 * H.T + rayleigh(np.random.default_rng(0), 8, 3)
    evaluation = beampick.evaluate(problem, beams)
    assert evaluation.wssr == pytest.approx(naive_rates(problem, beams)[0] @ problem.weights)
    assert evaluation.power_w == pytest.approx(np.linalg.norm(beams) ** 2)
    assert [user.leakage_snr for user in evaluation.users] == pytest.approx(
        (abs(G.conj() @ beams) ** 2).sum(0) / 50
    )
    with pytest.raises(beampick.ProblemError, match="looks transposed"):
        beampick.evaluate(problem, beams.T)
