"""Cases whose optimum is known in closed form or by enumeration."""

import itertools

import numpy as np
import pytest
from scipy.optimize import brentq, minimize

import beampick

from .support import OPTIMISERS, changed, draw, naive_rates, rayleigh, single_user_optimum, solve


@pytest.mark.parametrize("algorithm", OPTIMISERS)
@pytest.mark.parametrize("seed", range(5))
def test_one_user_on_fixed_antennas_gets_the_generalised_eigenvalue(algorithm, seed):
    problem = draw(seed, m=5, k=1, j=3, n=5, snr_db=3)
    assert solve(problem, algorithm).wssr == pytest.approx(single_user_optimum(problem), rel=2e-3)


@pytest.mark.parametrize("snr_db", [-40, -10, 0, 10, 20, 30, 60])
@pytest.mark.parametrize(("j", "n"), [(2, 4), (4, 4), (4, 3)])
def test_search_finds_the_single_user_optimum(snr_db, j, n):
    for seed in range(4):
        problem = draw(seed, m=12, k=1, j=j, n=n, snr_db=snr_db)
        assert solve(problem).wssr == pytest.approx(single_user_optimum(problem), rel=5e-3)


@pytest.mark.parametrize("algorithm", [*OPTIMISERS, "mrt"])
def test_one_user_alone_gets_a_matched_beam_on_the_strongest_antennas(algorithm):
    problem = draw(1, m=10, k=1, j=0, n=3)
    gains = abs(problem.user_channels[0]) ** 2
    strongest = np.sort(np.argsort(gains)[-3:])
    solution = solve(problem, algorithm)
    assert solution.selected_antennas.tolist() == strongest.tolist()
    assert solution.wssr == pytest.approx(np.log2(1 + problem.power_w * gains[strongest].sum()))


@pytest.mark.parametrize("algorithm", OPTIMISERS)
def test_orthogonal_users_get_weighted_water_filling(algorithm):
    gains, weights = np.array([9.0, 4.0, 2.0, 0.01]), np.array([1.0, 2.0, 1.5, 1.0])
    basis = np.linalg.qr(rayleigh(np.random.default_rng(0), 4, 4))[0]
    problem = beampick.Problem(
        np.sqrt(gains)[:, None] * basis, rf_chains=4, power_w=2, noise_w=1, weights=weights
    )

    def powers(level):
        return np.maximum(weights * level - 1 / gains, 0)

    best = powers(brentq(lambda level: powers(level).sum() - 2, 0, 10))
    solution = solve(problem, algorithm)
    assert solution.wssr == pytest.approx(weights @ np.log2(1 + gains * best), rel=1e-4)
    assert [user.power_w for user in solution.users] == pytest.approx(best, abs=0.02)


@pytest.mark.parametrize("algorithm", beampick.ALGORITHMS)
def test_a_user_whose_channel_an_eavesdropper_shares_gets_nothing(algorithm):
    problem = draw(2, m=10, k=3, j=1, n=5)
    solution = solve(changed(problem, eavesdropper_channels=problem.user_channels[[1]]), algorithm)
    assert solution.users[1].secrecy_rate == 0
    assert algorithm == "mrt" or (solution.wssr > 0 and solution.users[1].power_w == 0)


@pytest.mark.parametrize("algorithm", beampick.ALGORITHMS)
def test_units_and_convention_do_not_matter(algorithm):
    problem, c = draw(3, m=12, k=3, j=2, n=5), 2.0**-20
    users, eavesdroppers = problem.user_channels, problem.eavesdropper_channels
    noise = {"noise_w": c**2, "eavesdropper_noise_w": c**2}
    scaled = changed(problem, user_channels=c * users, eavesdropper_channels=c * eavesdroppers, **noise)
    conjugated = changed(
        problem,
        user_channels=users.conj(),
        eavesdropper_channels=eavesdroppers.conj(),
        channel_convention="hermitian",
    )
    expected = solve(problem, algorithm)
    for other in scaled, conjugated:
        assert solve(other, algorithm).beamformers == pytest.approx(expected.beamformers)


@pytest.mark.parametrize("seed", range(4))
def test_search_matches_enumeration_of_antennas_and_users(seed):
    problem = draw(seed, m=7, k=3, j=2, n=3, snr_db=5, weights=[1.0, 1.4, 0.7])
    best = 0.0
    for antennas in itertools.combinations(range(7), 3):
        for served in itertools.product([0, 1], repeat=3):
            fixed = changed(problem, available_antennas=antennas, weights=problem.weights * served)
            best = max(best, solve(fixed, "energy").wssr)
    assert solve(problem).wssr >= 0.999 * best


@pytest.mark.parametrize(
    "options", [{}, {"csi_error_db": -10, "eavesdropper_csi_error_db": -10}, {"antenna_power_w": 2.5}]
)
def test_a_general_optimiser_cannot_improve_the_beams(options):
    problem = draw(4, m=4, k=3, j=1, n=4, weights=[1.0, 2.0, 1.5], **options)
    solution = solve(problem)

    def beams(x):
        return x.copy().view(complex).reshape(4, 3)

    def room(x):
        power = (abs(beams(x)) ** 2).sum(1)
        return np.r_[problem.power_w - power.sum(), options.get("antenna_power_w", problem.power_w) - power]

    result = minimize(
        lambda x: -naive_rates(problem, beams(x))[0] @ problem.weights,
        solution.beamformers.ravel().view(float),
        method="SLSQP",
        constraints={"type": "ineq", "fun": room},
    )
    assert result.success
    assert -result.fun <= solution.wssr * 1.002
