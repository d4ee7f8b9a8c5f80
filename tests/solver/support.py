"""Channels, and the contract's formulas written out naively, apart from the library."""

import itertools
import math

import numpy as np
import pytest
import scipy.linalg

import beampick

OPTIMISERS = ("search", "pdd", "so", "energy")


def rayleigh(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / math.sqrt(2)


def draw(seed, m=24, k=6, j=4, n=6, snr_db=10, band=(), **options):
    """A Rayleigh problem with unit noise; by default at the paper's setting."""
    rng = np.random.default_rng(seed)
    settings = {"rf_chains": n, "power_w": 10 ** (snr_db / 10), "noise_w": 1.0} | options
    return beampick.Problem(rayleigh(rng, *band, k, m), rayleigh(rng, *band, j, m), **settings)


def changed(problem, **changes):
    arguments = {name: value for name, value in vars(problem).items() if not name.startswith("_")}
    return beampick.Problem(**arguments | changes)


def solve(problem, algorithm="search", **options):
    """With no deadline and no stand-in, so that a slow machine changes nothing."""
    return beampick.solve(problem, algorithm, **{"timeout_ms": math.inf, "fallback": False} | options)


def naive_rates(problem, beamformers):
    """Secrecy rates in bit/s/Hz, F × K."""
    users, eavesdroppers, beams = (
        x if x.ndim == 3 else x[None]
        for x in (problem.user_channels, problem.eavesdropper_channels, beamformers)
    )
    if problem.channel_convention == "hermitian":
        users, eavesdroppers = users.conj(), eavesdroppers.conj()

    def error(channels, db):
        return (
            np.zeros(channels.shape[1]) if db is None else 10 ** (db / 10) * (abs(channels) ** 2).mean((0, 2))
        )

    user_error = error(users, problem.csi_error_db)
    eavesdropper_error = error(eavesdroppers, problem.eavesdropper_csi_error_db)
    rates = np.zeros(users.shape[:2])
    for f, k in np.ndindex(rates.shape):
        heard, power = abs(users[f, k] @ beams[f]) ** 2, (abs(beams[f]) ** 2).sum(0)
        sinr = heard[k] / (problem.noise_w[k] + np.delete(heard, k).sum() + user_error[k] * power.sum())
        overheard = abs(eavesdroppers[f] @ beams[f, :, k]) ** 2 + eavesdropper_error * power[k]
        rates[f, k] = (
            math.log1p(sinr) - math.log1p((overheard / problem.eavesdropper_noise_w).sum())
        ) / math.log(2)
    return np.maximum(rates, 0)


def check(problem, solution):
    """Asserts that the answer is feasible, finite and honestly scored."""
    beams, antennas = solution.beamformers, solution.selected_antennas.tolist()
    assert solution.status != "failed"
    assert beams.shape == problem.user_channels.swapaxes(-1, -2).shape
    assert np.isfinite(beams).all()
    if solution.trace:
        assert np.isfinite(solution.trace.wssr + (solution.trace.violation or ())).all()
    assert antennas == sorted(set(antennas))
    assert len(antennas) == problem.rf_chains
    assert not np.delete(beams, antennas, axis=-2).any()

    antenna_power = (abs(beams) ** 2).sum(-1)
    assert antenna_power.sum(-1).max() <= problem.power_w
    assert solution.power_w == pytest.approx(antenna_power.sum(-1).mean(), rel=1e-9, abs=0)
    if problem.antenna_power_w is not None:
        assert (antenna_power <= problem.antenna_power_w).all()
    if problem.available_antennas is not None:
        assert set(antennas) <= set(problem.available_antennas)
    for group in problem.antenna_groups or ():
        assert len(set(group) & set(antennas)) == problem.rf_chains // len(problem.antenna_groups)

    rates = naive_rates(problem, beams)
    assert [user.secrecy_rate for user in solution.users] == pytest.approx(rates.mean(0), rel=1e-6, abs=1e-9)
    assert solution.wssr == pytest.approx(rates.mean(0) @ problem.weights, rel=1e-6, abs=1e-9)
    if solution.algorithm != "mrt":
        assert all(user.secrecy_rate > 0 or user.power_w == 0 for user in solution.users)


def single_user_optimum(problem, antenna_sets=None):
    """By enumeration: log2 of the largest generalised eigenvalue of (I + hᴴh, I + GᴴG), or 0."""
    h = problem.user_channels * np.sqrt(problem.power_w / problem.noise_w)[:, None]
    g = problem.eavesdropper_channels * np.sqrt(problem.power_w / problem.eavesdropper_noise_w)[:, None]
    identity, best = np.eye(problem.rf_chains), 1.0
    for antennas in antenna_sets or itertools.combinations(range(problem.antennas), problem.rf_chains):
        a, b = h[:, antennas], g[:, antennas]
        best = max(best, scipy.linalg.eigvalsh(identity + a.conj().T @ a, identity + b.conj().T @ b)[-1])
    return math.log2(best)
