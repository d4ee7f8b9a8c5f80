"""Runs the command in this process."""

import json

import pytest
from typer.testing import CliRunner

import beampick
from beampick_service.cli import app
from tests.service.support import decision, problem_for

LINK = ("--rf-chains", 4, "--power-dbm", 10, "--noise-dbm", -120)  # as `problem_for` has them


def run(*arguments, **options):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False, **options)


def printed(*arguments, **options):
    result = run(*arguments, **options)
    assert result.exit_code == 0, result.stderr
    return result.stdout


def answers(*arguments, **options):
    return [decision(json.loads(line)) for line in printed(*arguments, "--json", **options).splitlines()]


def solved(*arguments, **options):
    (answer,) = answers("solve", *arguments, **options)
    return answer


def failure(*arguments):
    result = run(*arguments)
    assert (result.exit_code, result.stdout) == (1, "")
    (line,) = result.stderr.splitlines()
    return line


def wssr_of(*channels, **fields):
    """What the library finds on clean arrays."""
    return pytest.approx(beampick.solve(problem_for(*channels, **fields), timeout_ms=30_000).wssr, rel=1e-6)
