"""Prepares every kernel ahead of its first use: for this process, or on disk for others."""

import math
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from beampick.compiled.toolchain.preparing import announcing_compiles
from beampick.compiled.toolchain.processors import families
from beampick.problem import Problem
from beampick.solution import Algorithm
from beampick.solve import ALGORITHMS, solve

_QUIET_ON_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.SIG_DFL)"

_warm = threading.Event()


def _samples() -> Iterator[tuple[Problem, Algorithm]]:
    """Small solves that between them call every kernel."""
    users, eavesdroppers = np.random.default_rng(0).normal(size=(2, 2, 12)).view(np.complex128)
    problem = partial(Problem, users, eavesdroppers, rf_chains=4, power_w=10, noise_w=1)
    for algorithm in ALGORITHMS:
        yield problem(), algorithm
    band = partial(Problem, np.linspace(users, eavesdroppers, 30), power_w=10, noise_w=1)
    yield band(rf_chains=4), "search"
    yield band(rf_chains=1, hidden_eavesdropper_gain_db=-10, secrecy_outage=0.5, user_antennas=2), "search"
    yield problem(eavesdropper_csi_error_db=-10, artificial_noise=True, min_secrecy_rate=0.1), "search"
    soundings = np.linspace(users, eavesdroppers, 5)
    yield Problem(soundings, rf_chains=4, power_w=10, noise_w=1, sounding_age_ms=range(5)), "search"


def warm_up(on_compile: Callable[[], object] | None = None) -> None:
    """Loads or compiles every kernel and runs every algorithm once, so that no later solve waits.

    If the cache lacks a kernel, `on_compile` is called first. Without it, `COMPILE_NOTICE` goes to the
    logger `beampick`, and a terminal shows progress.
    """
    if _warm.is_set():
        return
    with announcing_compiles(on_compile):
        for problem, algorithm in _samples():
            if solve(problem, algorithm, timeout_ms=math.inf, fallback=False).status == "failed":
                raise RuntimeError(f"{algorithm} failed on a small test problem")
    _warm.set()


def compile_kernels(folder: str | os.PathLike[str]) -> list[str]:
    """Fills `folder` with portable kernels, for processes that have it as their `BEAMPICK_CACHE_DIR`.

    Returns the families of processors that they are for: those of this one, as each build is tried out.
    With none, the kernels are for this very model.

    Raises:
        OSError: if the folder cannot be written, or a build fails.
    """
    Path(folder).mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    # Numba chooses its processor once, as it starts, so each build takes a process.
    plain = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    builds = [{"NUMBA_CPU_NAME": family, "NUMBA_CPU_FEATURES": ""} for family in families()]
    for settings in builds or [{}]:
        environment = plain | settings | {"BEAMPICK_CACHE_DIR": os.fspath(folder)}
        # The second process proves that the first saved every kernel.
        for on_compile in ("None", "lambda: sys.exit(1)"):
            program = f"{_QUIET_ON_CTRL_C}; import beampick, sys; beampick.warm_up({on_compile})"
            if subprocess.run([sys.executable, "-P", "-c", program], env=environment).returncode:
                raise ChildProcessError("the kernels could not be compiled and saved")
    return families()
