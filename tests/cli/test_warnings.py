"""The command line tells what was doubted, and keeps it in the files that it writes."""

import json

import numpy as np
import pytest
from scipy.io import loadmat

from tests.service.support import rayleigh

from .support import LINK, run

FLAGS = *LINK, "--sounding-age-ms", "1,2,3,4,5,6", "--axes", "draw,sounding,terminal,antenna"


@pytest.fixture
def file(tmp_path):
    """In the second of three draws, user 1's latest estimate was read twice."""
    soundings = rayleigh(3, 1, 2, 8) + rayleigh(3, 6, 2, 8, seed=1) / 20
    soundings[1, 0, 1] = soundings[1, 1, 1]
    np.save(tmp_path / "soundings.npy", soundings)
    return tmp_path / "soundings.npy"


def test_one_draws_warning_goes_to_standard_error_and_into_its_json(file):
    result = run("solve", file, *FLAGS, "--draw", 1, "--json", "--hold-ms", 0.5)
    (warning,) = json.loads(result.stdout)["warnings"]
    assert f"Warning (repeated_soundings): {warning['detail']}\n" in result.stderr
    assert warning["detail"].startswith("user 1: ")
    assert "Warning" not in run("solve", file, *FLAGS, "--draw", 0).stderr


@pytest.mark.parametrize("command", [["solve"], ["sweep", "--algorithms", "search"]])
def test_many_draws_tell_each_warning_once(file, command):
    result = run(*command, file, *FLAGS)
    (line,) = result.stderr.splitlines()
    assert line.startswith("Warning (repeated_soundings, in 1 of 3 answers): user 1: ")


def test_a_sweep_varies_the_hold(file, tmp_path):
    run(
        "sweep",
        file,
        *FLAGS,
        "--algorithms",
        "search",
        "--vary",
        "hold_ms=0,50",
        "--out",
        tmp_path / "rows.csv",
    )
    rates = np.genfromtxt(tmp_path / "rows.csv", delimiter=",", names=True)["wssr"].reshape(3, 2)
    assert (rates[:, 0] > rates[:, 1]).all()


def test_saved_answers_hold_their_warnings_and_can_be_evaluated(file, tmp_path):
    for name in "answers.npz", "answers.mat":
        assert run("solve", file, *FLAGS, "--out", tmp_path / name).exit_code == 0
        assert "in 1 of 3 answers" in run("evaluate", file, *FLAGS, "--beams", tmp_path / name).stderr
    assert np.load(tmp_path / "answers.npz")["warning_code"].tolist() == [[""], ["repeated_soundings"], [""]]
    assert loadmat(tmp_path / "answers.mat", squeeze_me=True)["warning_detail"][1].startswith("user 1: ")
