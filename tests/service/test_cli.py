import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from scipy.io import savemat
from typer.testing import CliRunner

import beampick
from beampick_service.cli import app

from .support import answer_to, decision, rayleigh, request_for, split

CHANNELS = {"user_channels": rayleigh(2, 3, 8), "eavesdropper_channels": rayleigh(2, 1, 8, seed=1)}
FIELDS = {
    "rf_chains": 4.0,
    "power_dbm": 10,
    "noise_dbm": -120,
    "weights": [1, 2, 3],
    "algorithm": "so",
    "trace": True,
    "csi_error_db": -15,
    "antenna_groups": [[0, 1, 2, 3], [4, 5, 6, 7]],
}


def run(*arguments, **options):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False, **options)


def solved(*arguments, **options):
    result = run("solve", *arguments, "--json", **options)
    assert result.exit_code == 0, result.stderr
    return decision(json.loads(result.stdout))


def failure(*arguments):
    result = run(*arguments)
    assert (result.exit_code, result.stdout) == (1, "")
    (line,) = result.stderr.splitlines()
    return line


def test_version():
    assert run("--version").stdout == f"beampick {beampick.__version__}\n"


def test_the_example_solves_alike_here_and_on_a_service(service, http):
    example = run("example").stdout
    expected = decision(answer_to(http, json.loads(example)))
    assert solved("-", input=example) == solved("-", "--url", service.url, input=example) == expected
    assert f"{expected['wssr']:.4f} bit/s/Hz" in run("solve", "-", input=example).stdout
    assert solved("-", "--algorithm", "mrt", input=example)["algorithm"] == "mrt"


@pytest.mark.parametrize(
    "save",
    [
        lambda file, variables: np.savez(file, **variables),
        lambda file, variables: np.savez_compressed(file, **variables),
        lambda file, variables: savemat(file, variables),
        lambda file, variables: savemat(file, variables, oned_as="column", do_compression=True),
    ],
    ids=["npz", "compressed npz", "mat", "mat with columns"],
)
def test_variables_in_a_file(http, tmp_path, save):
    with (tmp_path / "problem").open("wb") as file:
        save(file, CHANNELS | FIELDS)
    assert solved(tmp_path / "problem") == decision(
        answer_to(http, request_for(*CHANNELS.values(), **FIELDS))
    )


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_a_file_that_octave_saved(http, tmp_path):
    script = """user_channels = [1 2i 3 1-1i]; eavesdropper_channels = [1 1 0 2]; rf_chains = 2; power_w = 1;
        noise_w = 1; antenna_groups = {0, [1 2 3]}; fallback = false; initial_antennas = [];
        save('-v7', 'problem.mat'); save('text.mat')"""
    subprocess.run(["octave", "--no-gui", "--norc", "--eval", script], cwd=tmp_path, check=True)
    request = {
        "user_channels": split(np.array([1, 2j, 3, 1 - 1j])),
        "eavesdropper_channels": split(np.array([1, 1, 0, 2])),
        "antenna_groups": [0, [1, 2, 3]],
    }
    request |= {"rf_chains": 2, "power_w": 1, "noise_w": 1}
    assert solved(tmp_path / "problem.mat") == decision(answer_to(http, request))
    assert "-v7" in failure("solve", tmp_path / "text.mat")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"{", "not JSON"),
        (b"PK\x03\x04 cut short", "cannot be read"),
        (b"MATLAB 5.0 MAT-file cut short", "cannot be read"),
        (b"MATLAB 7.3 MAT-file", "-v7"),
        (json.dumps(request_for(rf_chains=9)).encode(), "rf_chains"),
        (json.dumps(request_for(**{"line\nbreak": 1})).encode(), "not a known field"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_one_line(tmp_path, content, cause):
    (tmp_path / "problem").write_bytes(content)
    assert cause in failure("solve", tmp_path / "problem")


def test_a_pickle_in_an_npz_is_never_loaded(tmp_path):
    np.savez(tmp_path / "problem.npz", user_channels=np.array([{}], object))
    assert "cannot be read" in failure("solve", tmp_path / "problem.npz")


def test_a_missing_file_a_wrong_url_and_a_taken_port(service, tmp_path):
    assert "No such file" in failure("solve", tmp_path / "absent.json")
    (tmp_path / "problem.json").write_text(run("example").stdout)
    assert "No such route" in failure("solve", tmp_path / "problem.json", "--url", f"{service.url}/docs")
    assert "--port" in failure("serve", "--port", service.url.rpartition(":")[2])
    assert "--workers" in failure("serve", "--workers", 0)


def test_the_demo_compares_every_algorithm_from_any_folder(tmp_path):
    command = [sys.executable, "-m", "beampick_service", "demo"]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8", check=True).stdout
    rows = [line.split() for line in output.splitlines()]
    wssr = {row[0]: float(row[-2]) for row in rows if row and row[0] in beampick.ALGORITHMS}
    assert tuple(wssr) == beampick.ALGORITHMS
    assert wssr["search"] == max(wssr.values()) > wssr["mrt"]
