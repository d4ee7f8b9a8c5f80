"""Who is on the street, what the base station sounds of them, and what its beams really meet."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from beampick import Sounding
from beampick_service.cli.street.rays import Complexes, Terminal

POWER_W = 0.1  # in each sub-band
NOISE_W = 1e-15

_TURNS = 4  # in a period: a quarter of the terminals is sounded at each
_BACKLOG = 12  # soundings of each terminal and sub-band that can wait, as they do at time 0
_LOST = 0.1
_GARBLED = 0.02
_GARBLED_SNR_DB = -5


@dataclass(frozen=True)
class Scene:
    """By default, the street of the demo."""

    speeds_kmh: tuple[float, ...] = (3, 15, 30)  # given to the terminals in turn
    period_ms: float = 5  # of each terminal's soundings
    snr_db: float = 20  # of a sounding
    users: int = 6
    eavesdroppers: int = 2
    subcarriers: int = 8
    antennas: int = 32
    rf_chains: int = 16
    length_ms: float = 1000
    step_ms: float = 2.5  # what a decision takes, unless that is measured
    is_impaired: bool = False  # a sounding has a gain, phase and timing of its own, or is lost or garbled
    calibration_db: float = -math.inf  # by so much, what users get differs from what is sounded
    churn_ms: float = math.inf  # so often, one user leaves and a new one joins
    hops: int = 1  # a sounding covers one of so many parts of the band, and the next one the next part
    has_feedback: bool = True
    settings: Mapping[str, Any] = field(default_factory=dict)  # further keywords of `Cell.solve`


class Street:
    """One drop of a scene. Its soundings depend on the seed alone, and not on when they are asked for."""

    def __init__(self, scene: Scene, seed: int) -> None:
        self.eavesdroppers = [f"eve{number}" for number in range(scene.eavesdroppers)]
        self._scene = scene
        self._seed = seed
        self._rng = np.random.default_rng(seed)
        self._next_turn = -_BACKLOG * _TURNS * scene.hops
        self._terminals: dict[str, Terminal] = {}
        self._mismatch = 1 + self._gaussian((scene.antennas,)) * 10 ** (scene.calibration_db / 20)

    def users(self, time_ms: float) -> list[str]:
        first = int(max(time_ms, 0) // self._scene.churn_ms)
        return [f"ue{number}" for number in range(first, first + self._scene.users)]

    def channels(self, users: list[str], time_ms: float) -> tuple[Complexes, Complexes]:
        """Of the downlink, at unit noise: the users' F × K × M, and the eavesdroppers' F × J × M."""
        rows = [self._terminal(name).channel(time_ms) for name in users + self.eavesdroppers]
        stacked = np.stack(rows, 1) / math.sqrt(NOISE_W)
        return stacked[:, : len(users)] * self._mismatch, stacked[:, len(users) :]

    def new_soundings(self, until_ms: float) -> Iterator[Sounding]:
        """Those since the last call, up to the backlog, or else each slow call would make a slower one."""
        oldest_ms = until_ms - _BACKLOG * self._scene.period_ms * self._scene.hops
        return (sounding for sounding in self._sound(until_ms) if sounding.time_ms > oldest_ms)

    def _sound(self, until_ms: float) -> Iterator[Sounding]:
        scene = self._scene
        while (time_ms := self._next_turn * scene.period_ms / _TURNS) <= until_ms:
            period, turn = divmod(self._next_turn, _TURNS)
            self._next_turn += 1
            hop = period % scene.hops
            first = hop * scene.subcarriers // scene.hops
            last = (hop + 1) * scene.subcarriers // scene.hops
            for name in self.users(time_ms) + self.eavesdroppers:
                if self._number(name) % _TURNS == turn and not self._befalls(_LOST):
                    yield Sounding(name, time_ms, self._estimate(name, time_ms)[first:last], first)

    def _estimate(self, name: str, time_ms: float) -> Complexes:
        terminal = self._terminal(name)
        channel = terminal.channel(time_ms)
        snr_db = _GARBLED_SNR_DB if self._befalls(_GARBLED) else self._scene.snr_db
        estimate = channel + self._gaussian(channel.shape) * math.sqrt(terminal.gain / 10 ** (snr_db / 10))
        if self._scene.is_impaired:
            gain_db = self._rng.uniform(-2, 2)
            phase = self._rng.uniform(-np.pi, np.pi)
            slope = self._rng.uniform(-0.25, 0.25)  # of the phase over the sub-bands: an error of timing
            estimate *= 10 ** (gain_db / 20) * np.exp(1j * (phase + slope * np.arange(len(channel))[:, None]))
        return estimate

    def _terminal(self, name: str) -> Terminal:
        if name not in self._terminals:
            scene = self._scene
            if len(self._terminals) >= 2 * (scene.users + scene.eavesdroppers):
                self._terminals.clear()  # to be rid of those that left; the others come back as they were
            number = self._number(name)
            rng = np.random.default_rng((self._seed, 1 + number))
            speed_kmh = scene.speeds_kmh[number % len(scene.speeds_kmh)]
            self._terminals[name] = Terminal(rng, speed_kmh, scene.subcarriers, scene.antennas)
        return self._terminals[name]

    def _number(self, name: str) -> int:
        if name in self.eavesdroppers:
            return self.eavesdroppers.index(name)
        return len(self.eavesdroppers) + int(name.removeprefix("ue"))

    def _befalls(self, chance: float) -> bool:
        return self._scene.is_impaired and self._rng.random() < chance

    def _gaussian(self, shape: tuple[int, ...]) -> Complexes:
        return self._rng.normal(0, math.sqrt(0.5), (*shape, 2)).view(np.complex128)[..., 0]
