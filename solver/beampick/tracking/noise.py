"""How strong the noise of soundings is, and whether each has noise of its own."""

import math
import statistics
from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Flags, Floats
from beampick.compiled.algebra.rows import abs2
from beampick.compiled.jit import kernel

LEAST_NOISE = 1e-6  # of a terminal's power: its Gram matrices are summed in single precision

# The weaker half of the directions counts as empty if:
_FEWEST_DIRECTIONS = 3  # it has so many,
_FEWEST_ENTRIES = 16  # with so many entries in a sounding,
_FLAT = 1.6  # whose energies spread no more than so many times what noise does,
_EMPTY = 0.1  # and hold at most this share of the power.
_COPY = 0.95  # the correlation of two soundings' noise from which they are one estimate
_SMOOTHED = 0.06  # the mean correlation of neighbours that counts, beyond its own scatter
_DECAY = 0.6  # of that, at most, is left two soundings apart. A weak, slow path would leave more
_CHANCE = 1.5  # standard deviations of that scatter
_FEWEST_SOUNDINGS = 6  # that show a decay
_MOST_MEMORY = 0.85
_LEAST_DELAY = 0.8  # periods. Where soundings of one tile are far apart, their noise shows less than there is
# A random walk steps alike in all directions, and after so many steps has gone far:
_EVEN_STEPS = 1.5  # the mean step over that in the weak directions, at most
_FAR_LAG = 5
_WALKED = 3.2  # in squared steps. Noise with a memory of 0.75 goes 3.05, and a walk nearly 5
# With fewer samples for each antenna, or fewer soundings, only all terminals together show smoothing:
_FEW_SAMPLES = 3
_FEW_SOUNDINGS = 9
_NOISE_DIRECTIONS = 0.66  # of all, at least,
_SMOOTHED_SPREAD = 2  # whose energies spread at most so many times as far as those of white noise
_HINTED = 0.055  # clean soundings have under 0.04, and a mean with the last estimate over 0.08
_HINTED_CHANCE = 3  # over the root of the entries: over two standard deviations
_NO_POWER = 1e-60


@kernel
def noise_floors(eigenvalues: Floats, length: int) -> Floats:
    """The variance of an entry of each X (d × `length`), from the ascending eigenvalues (·, d) of X·Xᴴ.

    Noise alone spreads them as far as the edge of the Marchenko-Pastur law. So it is read from the longest
    run of the smallest that stays within that edge. Signal that hides among them counts as noise.
    """
    matrices, size = eigenvalues.shape
    noises = np.full(matrices, LEAST_NOISE)
    for matrix in range(matrices):
        total = 0.0
        for count in range(1, size + 1):
            largest = eigenvalues[matrix, count - 1]
            total += largest
            freedom = length - (size - count)
            variance = total / (count * freedom)
            if largest <= variance * (math.sqrt(count) + math.sqrt(freedom)) ** 2:
                noises[matrix] = max(variance, LEAST_NOISE)
    return noises


@kernel
def white_share(series: Complexes, is_weak: Flags) -> float:
    """How much of the floor in the weak bins of `series` (T, bins) is noise, and not the channel's own.

    A channel that changes abruptly, as in Gauss-Markov fading, has a floor in its spectrum too. But it
    changes twice as much over two gaps as over one, and noise no more.
    """
    count, bins = series.shape
    over_one = over_two = 0.0
    for t in range(2, count):
        for b in range(bins):
            if is_weak[b]:
                over_one += (
                    abs2(series[t, b] - series[t - 1, b]) + abs2(series[t - 1, b] - series[t - 2, b])
                ) / 2
                over_two += abs2(series[t, b] - series[t - 2, b])
    return min(max(2 - over_two / over_one, 0.0), 1.0) if over_one else 0.0


class SharedNoise(NamedTuple):
    is_copy: Flags  # (T,) whether a sounding has no noise but that of its neighbours
    delay: float  # in periods, of an estimator that averages over time


def shared_noise(along: Complexes, powers: Floats, samples_per_antenna: float, filled: float) -> SharedNoise:
    """Correlates the soundings in the directions that hold only noise.

    An estimator y_t = (1 − ρ)·x_t + ρ·y_(t−1) correlates the noise of neighbours by ρ, and lags behind the
    channel by ρ / (1 − ρ) periods.

    Args:
        along: (T, F, D) the soundings along their directions, the weakest first.
        powers: (T, D) of those, summed over the band.
        samples_per_antenna: T·F / M.
        filled: the share of entries that were made up from earlier ones, and so are known to share noise.
    """
    count, subcarriers, directions = along.shape
    none = SharedNoise(np.zeros(count, np.bool_), 0.0)
    weak = directions // 2
    if samples_per_antenna < 1 or weak < _FEWEST_DIRECTIONS or weak * subcarriers < _FEWEST_ENTRIES:
        return none
    energies = powers.sum(0)
    if not LEAST_NOISE * energies.sum() < energies[:weak].sum() < _EMPTY * energies.sum():
        return none

    empty = along[..., :weak].reshape(count, -1)
    empty = empty / np.sqrt(powers[:, :weak].sum(1, keepdims=True) + _NO_POWER)
    over_one = np.vecdot(empty[:-1], empty[1:])
    neighbours = over_one.real.sum() / (count - 1) - filled
    # The stronger directions were fitted to the same soundings, and took part of the slow noise with them.
    memory = min(max(neighbours, 0) / (1 - min(1 / samples_per_antenna, 0.5)) ** 2, _MOST_MEMORY)
    independent_samples = samples_per_antenna * (1 - memory) / (1 + memory)
    if energies[weak - 1] > _FLAT * (1 + independent_samples**-0.5) * energies[weak // 2]:
        return none

    over_two = np.vecdot(empty[:-2], empty[2:])
    is_copy = np.append(False, abs(over_one) > _COPY)
    if not is_copy.any():
        is_copy[1:-1] = _explained_by_neighbours(over_one, over_two) > _COPY
    is_smoothed = (
        count >= _FEWEST_SOUNDINGS
        and neighbours > _SMOOTHED + _CHANCE / math.sqrt(empty.size)
        and over_two.real.mean() < _DECAY * neighbours
        and not _is_random_walk(along, weak)
    )
    return SharedNoise(is_copy, max(memory / (1 - memory), _LEAST_DELAY) if is_smoothed else 0.0)


class Hint(NamedTuple):
    """Of smoothing, from a tile that has too few samples to show it alone."""

    decay: float  # the correlation of its noise one sounding apart, less that two apart
    entries: int  # of noise that this rests on


def smoothing_hint(along: Complexes, antennas: int) -> Hint | None:
    """For T × F × D soundings along their directions, the weakest first.

    With few samples, the stronger half of the directions has taken the slow part of the noise with it. White
    noise is then left with minus their correlation over the dimensions that remain, which is added back.
    """
    count, subcarriers, directions = along.shape
    samples = count * subcarriers
    weak = (directions + 1) // 2
    is_small = samples < _FEW_SAMPLES * antennas or count < _FEW_SOUNDINGS
    if not is_small or count < _FEWEST_SOUNDINGS or weak < _FEWEST_DIRECTIONS:
        return None
    energies = (abs(along) ** 2).sum((0, 1), dtype=np.float64)
    length = max(samples, antennas) - (directions - weak)
    # The signal must end well within the stronger half, or what is left of it passes for smoothed noise.
    flat = math.ceil(_NOISE_DIRECTIONS * directions)
    ratio = math.sqrt(flat / (length + flat - weak))
    is_flat = energies[flat - 1] * (1 - ratio) ** 2 < _SMOOTHED_SPREAD * energies[0] * (1 + ratio) ** 2
    if not is_flat or not LEAST_NOISE * energies.sum() < energies[:weak].sum() < _EMPTY * energies.sum():
        return None
    over_one, over_two = ((along[lag:] * along[:-lag].conj()).real.sum((0, 1)) for lag in (1, 2))
    decays = over_one - over_two
    taken = (decays[weak:] / energies[weak:]).sum() / (samples - (directions - weak))
    return Hint(float(decays[:weak].sum() / energies[:weak].sum() + taken), weak * length)


def hinted_delay(hints: list[Hint]) -> float:
    """In periods, if all the `hints` together show smoothing, and else 0. They do not show how much."""
    entries = sum(hint.entries for hint in hints)
    if not entries:
        return 0.0
    decay = statistics.median(hint.decay for hint in hints)
    return _LEAST_DELAY if decay > max(_HINTED, _HINTED_CHANCE / math.sqrt(entries)) else 0.0


def _is_random_walk(along: Complexes, weak: int) -> bool:
    """Gauss-Markov fading also has white steps that linger. But they add up, and no path moves besides."""
    steps = (abs(along[1:] - along[:-1]) ** 2).mean((0, 1))
    far = (abs(along[_FAR_LAG:] - along[:-_FAR_LAG]) ** 2).mean()
    return bool(steps.mean() < _EVEN_STEPS * steps[:weak].mean() and far > _WALKED * steps.mean())


def _explained_by_neighbours(over_one: Complexes, over_two: Complexes) -> Floats:
    """The share of each inner sounding's noise that is a mix of the two beside it."""
    before, after = over_one[:-1], over_one[1:]
    projected = abs(before) ** 2 + abs(after) ** 2 - 2 * (before * after * over_two.conj()).real
    shares: Floats = projected / np.maximum(1 - abs(over_two) ** 2, 1 - _COPY)
    return shares
