"""What real radios do to soundings.

Each fault changes T × F × rows × M soundings in place. They have unit power, and the latest comes first.
"""

from collections.abc import Callable

import numpy as np

from benchmarks.delivery import Complexes

Rng = np.random.Generator
Fault = Callable[[Complexes, Rng], None]


def _noise(rng: Rng, *shape: int) -> Complexes:
    noise: Complexes = rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)
    return noise


def _early(rng: Rng) -> int:
    """One of the latest soundings, which weigh most."""
    return int(rng.integers(4))


def read_twice(soundings: Complexes, rng: Rng) -> None:
    soundings[:-1:2] = soundings[1::2]


def hopping(soundings: Complexes, rng: Rng) -> None:
    half = soundings.shape[1] // 2
    soundings[::2, :half] = soundings[1::2, half:] = 0


def half_the_array(soundings: Complexes, rng: Rng) -> None:
    half = soundings.shape[3] // 2
    soundings[::2, ..., :half] = soundings[1::2, ..., half:] = 0


def burst(soundings: Complexes, rng: Rng) -> None:
    soundings[_early(rng)] += 3 * _noise(rng, *soundings.shape[1:])


def no_pilot(soundings: Complexes, rng: Rng) -> None:
    soundings[_early(rng)] = 0.1 * _noise(rng, *soundings.shape[1:])


def gain_step(soundings: Complexes, rng: Rng) -> None:
    soundings[: 1 + _early(rng)] *= 10 ** (2 / 20)


def smoothing(soundings: Complexes, rng: Rng) -> None:
    for t in range(len(soundings) - 2, -1, -1):
        soundings[t] = (soundings[t] + soundings[t + 1]) / 2


def comb(soundings: Complexes, rng: Rng) -> None:
    """Even and odd subcarriers in turn."""
    soundings[::2, ::2] = soundings[1::2, 1::2] = 0


def held_hops(soundings: Complexes, rng: Rng) -> None:
    """A third of the band is sounded each time, and the radio's buffer keeps the rest."""
    thirds = np.arange(soundings.shape[1]) * 3 // soundings.shape[1]
    for t in range(len(soundings) - 2, -1, -1):
        soundings[t, thirds != t % 3] = soundings[t + 1, thirds != t % 3]


def interpolated(soundings: Complexes, rng: Rng) -> None:
    """Every other sounding is the mean of its neighbours."""
    soundings[1:-1:2] = (soundings[:-2:2] + soundings[2::2]) / 2


def clipping(soundings: Complexes, rng: Rng) -> None:
    soundings[:] = soundings.real.clip(-1.3, 1.3) + 1j * soundings.imag.clip(-1.3, 1.3)


def four_bits(soundings: Complexes, rng: Rng) -> None:
    step = 0.35
    soundings[:] = step * (soundings / step).round()


def late_stamps(soundings: Complexes, rng: Rng) -> None:
    """Two neighbours arrive in the wrong order."""
    t = _early(rng)
    soundings[[t, t + 1]] = soundings[[t + 1, t]]


def chain_phase_noise(soundings: Complexes, rng: Rng) -> None:
    """Each receive chain has 5° of its own, new in every sounding."""
    soundings *= np.exp(1j * np.radians(5) * rng.normal(size=(len(soundings), 1, 1, soundings.shape[3])))


def frequency_offset(soundings: Complexes, rng: Rng) -> None:
    """Each terminal turns at a pace of its own, up to the Nyquist rate."""
    paces = rng.uniform(-np.pi, np.pi, (soundings.shape[2], 1))
    soundings *= np.exp(1j * paces * np.arange(len(soundings))[:, None, None, None])


def sign_flips(soundings: Complexes, rng: Rng) -> None:
    soundings *= rng.choice([-1, 1], (len(soundings), 1, soundings.shape[2], 1))


def narrow_jammer(soundings: Complexes, rng: Rng) -> None:
    """At the level of the channel, on one subcarrier of every sounding."""
    soundings[:, 0] += _noise(rng, *soundings[:, 0].shape)


def neighbour_cell(soundings: Complexes, rng: Rng) -> None:
    """A burst from one direction, with random symbols."""
    _, subcarriers, rows, antennas = soundings.shape
    soundings[_early(rng)] += 2 * _noise(rng, subcarriers, rows, 1) * _noise(rng, antennas)


def dead_chain(soundings: Complexes, rng: Rng) -> None:
    """One receive chain gives nothing for the latest few soundings."""
    soundings[: 1 + _early(rng), ..., 0] = 0


def rising_noise(soundings: Complexes, rng: Rng) -> None:
    """The latest four have 6 dB more."""
    soundings[:4] += 0.17 * _noise(rng, *soundings[:4].shape)


def power_control(soundings: Complexes, rng: Rng) -> None:
    """Each terminal steps its power by 1 dB up or down, about the nominal one."""
    steps = rng.integers(-1, 2, (len(soundings), 1, soundings.shape[2], 1))
    soundings *= 10 ** (steps / 20)


FAULTS: tuple[Fault, ...] = (
    read_twice,
    hopping,
    half_the_array,
    burst,
    no_pilot,
    gain_step,
    smoothing,
    comb,
    held_hops,
    interpolated,
    clipping,
    four_bits,
    late_stamps,
    chain_phase_noise,
    frequency_offset,
    sign_flips,
    narrow_jammer,
    neighbour_cell,
    dead_chain,
    rising_noise,
    power_control,
)
