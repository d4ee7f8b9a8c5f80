"""Users with several antennas, against closed forms and a general optimiser."""

import math

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

import beampick

from .support import Link, changed, check, draw, naive_rates, rayleigh, solve, water_fill


def one_user(seed, m, receivers, j, snr_db, **options):
    return draw(seed, m=m, k=receivers, j=j, n=m, snr_db=snr_db, user_antennas=receivers, **options)


def secrecy_capacity(problem, starts=4):
    """L-BFGS on a root of the transmit covariance, of full rank."""
    m, amplitude = problem.antennas, math.sqrt(problem.power_w)

    def loss(parts):
        root = parts.view(complex).reshape(m, m)
        size = np.linalg.norm(root)
        value, slope = 0, 0
        for sign, rows in (-1, problem.user_channels), (1, problem.eavesdropper_channels):
            heard = amplitude * rows @ root / size
            covariance = np.eye(len(rows)) + heard @ heard.conj().T
            value += sign * np.linalg.slogdet(covariance)[1]
            slope += 2 * sign * amplitude * rows.conj().T @ np.linalg.solve(covariance, heard)
        return value, ((slope - root * np.vdot(root, slope).real / size**2) / size).ravel().view(float)

    guesses = np.random.default_rng(0).normal(size=(starts, 2 * m * m))
    fits = [scipy.optimize.minimize(loss, guess, jac=True, method="L-BFGS-B") for guess in guesses]
    return max(0, *(-fit.fun for fit in fits)) / math.log(2)


@pytest.mark.parametrize(("m", "j", "snr_db"), [(2, 2, 10), (3, 2, 20), (4, 2, 0), (4, 4, 20), (6, 5, 10)])
def test_one_user_reaches_the_secrecy_capacity(m, j, snr_db):
    for problem in (one_user(seed, m, 2, j, snr_db) for seed in range(8)):
        assert solve(problem).wssr == pytest.approx(secrecy_capacity(problem), rel=0.01, abs=1e-6)


@pytest.mark.parametrize("snr_db", [-15, 0, 30])
@pytest.mark.parametrize(("m", "receivers"), [(5, 2), (4, 4), (2, 3)])
def test_with_no_eavesdropper_it_is_water_filling(m, receivers, snr_db):
    for problem in (one_user(seed, m, receivers, 0, snr_db) for seed in range(4)):
        gains = scipy.linalg.svdvals(problem.user_channels) ** 2
        powers, solution = water_fill(gains, problem.power_w), solve(problem)
        check(problem, solution)
        assert solution.wssr == pytest.approx(np.log2(1 + gains * powers).sum(), rel=1e-3)
        assert solution.users[0].streams == (powers > 0).sum()


@pytest.mark.parametrize("j", [1, 3, 5])
def test_one_stream_is_the_generalised_eigenvalue(j):
    for problem in (one_user(seed, 4, 3, j, 15, max_streams=1) for seed in range(8)):
        h, g = (
            np.eye(4) + problem.power_w * rows.conj().T @ rows
            for rows in (problem.user_channels, problem.eavesdropper_channels)
        )
        solution = solve(problem)
        assert solution.beamformers.shape == (4, 1)
        assert solution.wssr == pytest.approx(math.log2(max(scipy.linalg.eigvalsh(h, g)[-1], 1)), rel=1e-3)


def test_one_antenna_each_changes_nothing():
    problem = draw(0)
    assert solve(changed(problem, user_antennas=1, max_streams=3)).users == solve(problem).users


@pytest.mark.parametrize("band", [(), (11,)])
def test_more_antennas_beat_the_first_alone(band):
    problem = draw(
        0, m=16, k=7, j=2, n=9, snr_db=20, band=band, user_antennas=[4, 1, 2], max_streams=[3, 5, 2]
    )
    solution = solve(problem)
    check(problem, solution)
    assert solution.beamformers.shape == (*band, 16, 6)
    first = changed(problem, user_channels=problem.user_channels[..., [0, 4, 5], :], user_antennas=None)
    assert solution.wssr > 1.3 * solve(first).wssr


@pytest.mark.parametrize("band", [(4,), (20,)])
def test_with_jamming_a_second_stream_does_not_cost(band):
    jamming = {"artificial_noise": True, "eavesdropper_csi_error_db": -10, "user_antennas": 2}
    problems = [draw(seed, m=16, k=6, j=2, n=4, snr_db=20, band=band, **jamming) for seed in range(8)]
    shares = [solve(problem).wssr / solve(changed(problem, max_streams=1)).wssr for problem in problems]
    assert np.mean(shares) > 0.98


def block_diagonal(problem, antennas, users):
    """All streams of the first users at equal power, each in the null space of the others' antennas."""
    size = problem.user_antennas[0]
    channels = problem.user_channels.reshape(-1, *problem.user_channels.shape[-2:])[
        :, : users * size, antennas
    ]
    beams = np.zeros((len(channels), problem.antennas, problem.user_antennas.sum()), complex)
    for f, rows in enumerate(channels):
        for own in np.split(np.arange(users * size), users):
            free = scipy.linalg.null_space(np.delete(rows, own, 0))
            beams[f][np.ix_(antennas, own)] = free @ scipy.linalg.orth((rows[own] @ free).conj().T)
    beams *= math.sqrt(problem.power_w / (users * size))
    return beams if problem.user_channels.ndim == 3 else beams[0]


@pytest.mark.parametrize("band", [(), (12,)])
@pytest.mark.parametrize(("receivers", "hidden", "users"), [(4, 1, 2), (4, 2, 2), (2, 1, 4)])
def test_more_streams_than_hidden_antennas_outrun_them(receivers, hidden, users, band):
    options = {"user_antennas": receivers, "hidden_eavesdropper_gain_db": [0] * hidden}
    for seed in range(3):
        problem = draw(seed, k=4 * receivers, j=0, n=10, snr_db=20, band=band, **options)
        solution = solve(problem)
        check(problem, solution)
        simple = beampick.evaluate(problem, block_diagonal(problem, solution.selected_antennas, users))
        assert solution.wssr > 0.97 * simple.wssr


def test_a_linear_receiver_gets_the_whole_rate():
    problem = draw(1, m=16, k=8, j=2, n=10, snr_db=20, user_antennas=4)
    beams = solve(problem).beamformers
    joint = Link(problem, beams).heard().sum()
    separate = 0
    for stream in range(8):
        heard = problem.user_channels[stream // 4 * 4 :][:4] @ beams
        own, others = heard[:, stream], np.delete(heard, stream, 1)
        separate += math.log2(
            1 + np.vdot(own, np.linalg.solve(np.eye(4) + others @ others.conj().T, own)).real
        )
    assert separate == pytest.approx(joint, rel=1e-6)


def test_evaluate_takes_any_streams_and_noise():
    rng = np.random.default_rng(0)
    errors = {"csi_error_db": -10, "eavesdropper_csi_error_db": -20, "eavesdropper_noise_w": 30}
    problem = draw(0, m=6, k=5, j=3, n=6, user_antennas=[3, 2], max_streams=2, **errors)
    beams, noise = rayleigh(rng, 6, 4), rayleigh(rng, 6, 2)
    rates = [user.secrecy_rate for user in beampick.evaluate(problem, beams, noise).users]
    assert rates == pytest.approx(naive_rates(problem, beams, noise)[0])
    assert max(rates) > 0
    with pytest.raises(beampick.ProblemError, match=r"need \(6, 4\).*a column per stream"):
        beampick.evaluate(problem, beams[:, :2])
    with pytest.raises(beampick.ProblemError, match=r"noise_beams: .*looks transposed"):
        beampick.evaluate(problem, beams, noise.T)


@pytest.mark.parametrize("options", [{}, {"objective": "max_min"}, {"rf_chains": 6}], ids=str)
def test_what_a_user_receives_keeps_its_phase_across_a_smooth_band(options):
    for rng in map(np.random.default_rng, range(10)):
        delays = np.exp(-2j * np.pi * np.outer(range(48), range(4)) / 1024)
        channels = (delays @ rayleigh(rng, 4, 10 * 16)).reshape(48, 10, 16)
        settings = {"rf_chains": 12, "power_w": 30, "noise_w": 1, "user_antennas": 2} | options
        beams = solve(beampick.Problem(channels[:, :8], channels[:, 8:], **settings)).beamformers
        assert beams.any()
        for stream in range(8):
            received = (channels[:, stream // 2 * 2 :][:, :2] @ beams)[..., stream]
            assert abs(np.angle(np.vecdot(received[:-1], received[1:]) + 0)).max() < 0.01
