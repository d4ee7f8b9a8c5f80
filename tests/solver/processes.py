"""Python in a new process, as start-up and signals need."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import beampick

PLAIN = """
import math, numpy as np, beampick
channels = np.random.default_rng(0).normal(size=(10, 48)).view(complex)
problem = beampick.Problem(channels[:6], channels[6:], rf_chains=6, power_w=10, noise_w=1)
"""
ONE_BIT = """
import beampick
print(round(beampick.evaluate(beampick.Problem([[1]], rf_chains=1, power_w=1, noise_w=1), [[1]]).wssr, 6))
"""


def python(program, *, prefix=(), check=True, **variables):
    command = [*prefix, sys.executable, "-B", "-c", program]
    result = subprocess.run(
        command, env=environment(**variables), capture_output=True, text=True, timeout=600
    )
    assert not (check and result.returncode), result.stderr
    return result


def environment(**variables):
    return os.environ | {name: str(value) for name, value in variables.items()}


def compiled(result):
    return beampick.COMPILE_NOTICE in result.stderr


def copy_package(folder):
    """A second install, for `PYTHONPATH=folder`."""
    source, ignored = Path(beampick.__file__).parent, shutil.ignore_patterns("__pycache__")
    return shutil.copytree(source, folder / "beampick", ignore=ignored)


def files_in(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


def read_only(folder):
    """Options of `python` with which `folder` is the only cache and cannot be written, even by root."""
    if os.geteuid() == 0 and not shutil.which("setpriv"):
        pytest.skip("not installed: setpriv")
    for path in (folder, *folder.rglob("*")):
        path.chmod(path.stat().st_mode & ~0o222)
    return {
        "prefix": ("setpriv", "--bounding-set=-dac_override", "--inh-caps=-all") * (os.geteuid() == 0),
        "BEAMPICK_CACHE_DIR": folder,
        "NUMBA_CACHE_DIR": "",
        "XDG_CACHE_HOME": folder,
    }
