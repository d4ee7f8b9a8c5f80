"""Kernels compile once, and a cache never outlives their source."""

import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core import event

import beampick

from .support import changed, draw

ONE_BIT = """
import beampick
from numba.core import event
with event.install_recorder("numba:compile") as compiles:
    print(beampick.evaluate(beampick.Problem([[1]], rf_chains=1, power_w=1, noise_w=1), [[1]]).wssr)
print(int(not compiles.buffer))
"""


@pytest.fixture
def run_copy(tmp_path):
    """Runs a copy of the package in a new process, and returns a WSSR and the number of cache hits."""
    shutil.copytree(Path(beampick.__file__).parent, tmp_path / "beampick")

    def run(**variables):
        environment = os.environ | {
            "PYTHONPATH": str(tmp_path),
            "BEAMPICK_CACHE_DIR": str(tmp_path / "cache"),
        }
        output = subprocess.check_output(
            [sys.executable, "-c", ONE_BIT], env=environment | variables, text=True
        )
        return [float(line) for line in output.split()]

    return run


def test_editing_a_callee_in_another_file_recompiles(run_copy, tmp_path):
    assert run_copy() == pytest.approx([1, 0])
    assert run_copy() == pytest.approx([1, 1])
    callee = tmp_path / "beampick/compiled/linalg.py"
    callee.write_text(callee.read_text().replace("return z.real * z.real", "return 3 * z.real * z.real"))
    assert run_copy() == pytest.approx([2, 0])


def test_it_runs_with_nowhere_to_cache(run_copy):
    nowhere = dict.fromkeys(
        ("BEAMPICK_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), f"{os.devnull}/cache"
    )
    assert run_copy(**nowhere) == pytest.approx([1, 0])


def test_no_input_triggers_a_compile_after_warming_up():
    beampick.warm_up()
    plain = draw(0, m=8, k=3, j=2, n=4)
    users = plain.user_channels
    problems = [
        *(
            changed(plain, user_channels=h)
            for h in (np.asfortranarray(users), users.astype("c8"), users.real, 0 * users)
        ),
        changed(plain, eavesdropper_channels=None, eavesdropper_noise_w=None, weights=[0, 1, 1], power_w=1),
        changed(plain, available_antennas=np.arange(4, dtype="u1")),
        draw(0, m=1, k=1, j=1, n=1),
        draw(0, band=(3,), csi_error_db=0, eavesdropper_csi_error_db=0, antenna_power_w=[0, 1] * 12),
        draw(0, antenna_groups=[range(5), range(9, 14)]),
    ]
    problems += [pickle.loads(pickle.dumps(problem, protocol=5)) for problem in problems]
    buffers = []
    shared = pickle.dumps(plain, protocol=5, buffer_callback=buffers.append)
    problems.append(
        pickle.loads(shared, buffers=[bytes(buffer) for buffer in buffers])
    )  # read-only, as from Dask

    with event.install_recorder("numba:compile") as compiles:
        for problem in problems:
            radio = problem.antenna_groups or problem.user_channels.ndim == 3
            for algorithm in set(beampick.ALGORITHMS) - ({"pdd"} if radio else set()):
                start = np.arange(problem.rf_chains, dtype="i4")
                solution = beampick.solve(problem, algorithm, effort=1, seed=2**63, initial_antennas=start)
                beampick.evaluate(problem, np.asfortranarray(solution.beamformers))
    assert not compiles.buffer
