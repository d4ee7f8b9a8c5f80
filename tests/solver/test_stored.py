"""What programs and files from earlier releases rely on."""

import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pytest

import beampick

from .support import check, solve


def test_a_pickled_problem_and_solution_open_whole():
    problem, solution = pickle.loads((Path(__file__).parent / "stored/format-1.pickle").read_bytes())
    assert (problem.user_channels == [[1, 2j, 0], [0, 1, 1 - 1j]]).all()
    assert [group.tolist() for group in problem.antenna_groups] == [[0, 1], [2]]
    assert (problem.objective, problem.artificial_noise, problem.user_antennas) == ("wssr", False, None)
    assert (solution.noise_beams, solution.unmet_users, solution.users[0].streams) == (None, (), None)
    check(problem, solution)
    assert beampick.evaluate(problem, solution.beamformers).wssr == pytest.approx(solution.wssr)
    assert solve(problem).wssr == pytest.approx(solution.wssr, rel=2e-3)
    for user in solution.users:
        assert user.code_rate - user.leakage_rate == pytest.approx(user.secrecy_rate)
    assert dataclasses.asdict(solution)["trace"]["wssr"] == solution.trace.wssr


def test_a_pickled_problem_with_every_later_option_opens_whole():
    problem, solution = pickle.loads((Path(__file__).parent / "stored/format-2.pickle").read_bytes())
    assert (problem.objective, problem.artificial_noise, problem.secrecy_outage) == ("max_min", True, 0.1)
    lists = problem.user_antennas, problem.max_streams, problem.min_secrecy_rate
    assert [each.tolist() for each in lists] == [[2, 1], [1, 1], [1, 0]]
    assert (problem.hidden_eavesdropper_gain_db, solution.users[0].streams) == (-10, 1)
    check(problem, solution)
    again = beampick.evaluate(problem, solution.beamformers, solution.noise_beams)
    assert again.wssr == pytest.approx(solution.wssr, rel=0.01)
    assert solve(problem).wssr == pytest.approx(solution.wssr, rel=0.02)


def test_a_pickled_problem_with_soundings_and_samples_opens_whole():
    problem, solution, prediction = pickle.loads(
        (Path(__file__).parent / "stored/format-3.pickle").read_bytes()
    )
    assert (problem.sounding_age_ms.tolist(), problem.decoding_outage) == ([1, 2, 3, 4, 5, 6], 0.2)
    assert (problem.eavesdropper_samples.shape, problem.hold_ms) == ((20, 1, 4), 0)
    assert solution.warnings == prediction.warnings == ()
    assert solution.users[0].code_rate > solution.users[0].leakage_rate > 0
    assert solution.users[0].prediction_error_db == pytest.approx(prediction.error_db[0], abs=0.1)
    assert solve(problem).wssr == pytest.approx(solution.wssr, rel=0.2)


def test_results_are_still_built_by_position():
    user, timing = beampick.UserRate(1.0, 3.0, 1.0, 2.0), beampick.Timing(0, 1, 1)
    assert (user.code_rate, user.leakage_rate) == pytest.approx((2, 1))
    assert beampick.Evaluation(1.0, (user,), 2.0).power_w == 2
    rest = np.array([1]), np.eye(2, 1), "completed", "so", False, "direct", 3, None, timing
    assert beampick.Solution(1.0, (user,), 2.0, *rest).selection.tolist() == [0, 1]


def test_a_problem_can_be_replaced_field_by_field():
    problem = beampick.Problem(np.ones((2, 4)), rf_chains=2, power_w=1, noise_w=1)
    assert dataclasses.replace(problem, user_channels=np.ones((2, 3)), power_w=2).antennas == 3
