"""How long a new process takes to be of use, from an empty cache and from a filled one.

Run it with another environment's Python to measure the version of beampick that is installed there.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Annotated

import typer

import beampick
from beampick_service.process import ServiceProcess

from .report import print_table, track
from .serving.memory import resident_mb

FIRST_SOLVE = """
import numpy as np
channels = np.random.default_rng(0).normal(size=(10, 48)).view(complex)
beampick.solve(beampick.Problem(channels[:6], channels[6:], rf_chains=6, power_w=10, noise_w=1))
"""
PEAK_KIBIBYTES = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0], flush=True)"


def run_library(program: str, cache: str) -> tuple[float, float]:
    """Seconds from the launch of Python to the end of `program`, and peak megabytes."""
    command = [sys.executable, "-c", f"import beampick, os\n{program}\n{PEAK_KIBIBYTES}\nos._exit(0)"]
    began = time.perf_counter()
    result = subprocess.run(
        command, env=os.environ | {"BEAMPICK_CACHE_DIR": cache}, capture_output=True, check=True
    )
    return time.perf_counter() - began, int(result.stdout) * 1024 / 1e6


def run_service(cache: str) -> tuple[float, float]:
    began = time.perf_counter()
    with ServiceProcess(cache_dir=cache) as service:
        return time.perf_counter() - began, resident_mb(service, peak=True)


STARTS: dict[str, tuple[str, Callable[[str], tuple[float, float]]]] = {
    "solve": ("First plain `solve`", partial(run_library, FIRST_SOLVE)),
    "warm-up": ("`warm_up`", partial(run_library, "beampick.warm_up()")),
    "service": ("Service, to ready", run_service),
    "portable": ("Service, to ready, after `beampick compile`", run_service),
}


def measure(part: str, repeats: int) -> dict[str, object]:
    title, start = STARTS[part]
    with tempfile.TemporaryDirectory() as cache:
        if part == "portable":
            beampick.compile_kernels(cache)
        empty = "" if part == "portable" else _figures(*start(cache))
        filled = sorted(start(cache) for _ in range(repeats))[repeats // 2]
    return {"Start": title, "Empty cache": empty, "Filled cache, median": _figures(*filled)}


def _figures(seconds: float, megabytes: float) -> str:
    return f"{seconds:.1f} s, {megabytes:.0f} MB"


def main(
    parts: Annotated[list[str] | None, typer.Argument(help=f"Any of {', '.join(STARTS)}.")] = None,
    repeats: int = 3,
) -> None:
    rows = [measure(part, repeats) for part in track(parts or list(STARTS), "Compiling")]
    print_table("Start-up", rows)


if __name__ == "__main__":
    typer.run(main)
