"""Prediction, against channels whose best predictor is known."""

import numpy as np
import pytest
from benchmarks.channels import moving, sounded

import beampick

from .support import rayleigh

AGES = np.arange(1.0, 13)


def error_db(predicted, true):
    return 10 * np.log10((abs(predicted - true) ** 2).mean() / (abs(true) ** 2).mean())


def paths(rng, ages, count):
    """Ages × 8 subcarriers × 3 terminals × 16 antennas, with well-parted Doppler shifts."""
    shifts = np.linspace(-0.3, 0.3, count) + rng.uniform(-0.03, 0.03, (3, count))
    delays = np.exp(-2j * np.pi * np.arange(8)[:, None, None] * rng.random((3, count)))
    turns = np.exp(-2j * np.pi * ages[:, None, None] * shifts)
    return np.einsum("tkp,fkp,kpm->tfkm", turns, delays, rayleigh(rng, 3, count, 16))


@pytest.mark.parametrize("count", [1, 3, 5])
@pytest.mark.parametrize("jitter", [0, 0.5])
def test_a_few_paths_without_noise_are_predicted_as_well_as_the_grid_of_lines_allows(count, jitter):
    rng = np.random.default_rng(count)
    ages = AGES + jitter * rng.random(12)
    true, *soundings = paths(rng, np.append(0, ages), count)
    assert error_db(beampick.predict(soundings, ages).channels, true) < (-24 if jitter or count > 3 else -35)


def test_a_still_channel_is_its_mean_with_the_noise_over_t():
    rng = np.random.default_rng(0)
    true = rayleigh(rng, 8, 4, 16)
    predicted = beampick.predict(true + 0.1 * rayleigh(rng, 12, 8, 4, 16), AGES)
    best = -20 - 10 * np.log10(12)
    assert error_db(predicted.channels, true) == pytest.approx(best, abs=1.5)
    assert best - 1 < predicted.error_db.mean() < best + 5


def test_independent_soundings_predict_nothing_and_say_so():
    true, *soundings = rayleigh(np.random.default_rng(0), 13, 8, 4, 16)
    predicted = beampick.predict(soundings, AGES)
    assert error_db(predicted.channels, true) == pytest.approx(0, abs=0.5)
    assert predicted.error_db == pytest.approx(np.zeros(4), abs=1)


@pytest.mark.parametrize("correlation", [0.7, 0.95, 0.99])
def test_gauss_markov_fading_comes_near_its_known_error(correlation):
    channels = rayleigh(np.random.default_rng(0), 13, 8, 4, 16)
    for t in range(1, 13):
        channels[t] = correlation * channels[t - 1] + np.sqrt(1 - correlation**2) * channels[t]
    predicted, best = beampick.predict(channels[1:], AGES), 10 * np.log10(1 - correlation**2)
    found = error_db(predicted.channels, channels[0])
    assert best - 0.3 < found < best + 2
    assert predicted.error_db.mean() == pytest.approx(found, abs=1.5)


def test_a_phase_and_a_timing_that_drift_cost_a_slow_terminal_little():
    rng = np.random.default_rng(0)
    true = moving(rng, 5 * np.append(0, AGES), np.full(4, 3))
    soundings = sounded(rng, true[1:], 20)
    phases, slopes = rng.uniform(-3, 3, (2, 12, 1, 4, 1))
    phases[0] = slopes[0] = 0
    drifted = soundings * np.exp(1j * (phases + slopes / 10 * np.arange(8)[:, None, None]))

    def missed_db(given):
        """Apart from a phase on each subcarrier, which no rate depends on."""
        predicted = beampick.predict(given, 5 * AGES).channels
        return error_db(predicted * np.exp(1j * np.angle(np.vecdot(predicted, true[0])))[..., None], true[0])

    assert missed_db(drifted) < min(missed_db(soundings) + 2, -17)


def test_order_units_and_the_other_terminals_change_nothing():
    rng = np.random.default_rng(0)
    soundings, order = sounded(rng, moving(rng, 2.5 * AGES, np.full(3, 30)), 20), rng.permutation(12)
    usual = beampick.predict(soundings, AGES)
    changed = 1e9 * soundings
    changed[:, :, 1], changed[3, :, 2] = 0, 0
    other = beampick.predict(changed[order], 1000 * AGES[order])
    assert error_db(other.channels[:, 0], 1e9 * usual.channels[:, 0]) < -50
    assert other.error_db[:2] == pytest.approx([usual.error_db[0], 0], abs=0.05)
    assert not other.channels[:, 1].any()
    assert other.error_db[2] == pytest.approx(usual.error_db[2], abs=3)


def test_one_subcarrier_needs_no_axis():
    soundings = paths(np.random.default_rng(0), AGES, 2)[:, :1]
    with_axis, without = beampick.predict(soundings, AGES), beampick.predict(soundings[:, 0], AGES)
    assert np.array_equal(with_axis.channels[0], without.channels)


@pytest.mark.parametrize(
    ("shape", "ages", "message"),
    [
        ((3, 2, 4), [1, 2, 3], "age_ms: .*csi_error_db"),
        ((65, 2, 4), range(65), "age_ms: .*4 to 64"),
        ((4, 2, 4), [1, 2, 1, 3], r"age_ms\[2\]: repeats the age 1"),
        ((4, 2, 4), [1, 2, -1, 3], r"age_ms\[2\]: must be from 0"),
        ((5, 2, 4), range(4), "soundings: .*lists 4 soundings"),
        ((4, 4), range(4), "soundings: .*4 × terminals × M"),
        ((4, 0, 4), range(4), "soundings: is empty"),
    ],
)
def test_wrong_soundings_are_refused(shape, ages, message):
    with pytest.raises(beampick.ProblemError, match=message):
        beampick.predict(np.ones(shape, complex), ages)
