"""What becomes of the promised bits on the true channels, by the definitions alone.

A user's secret bits are delivered if it can decode its code rate, and no more than its leakage rate leaks.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

import beampick
from beampick_service.cli.street.rays import Complexes

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

ROUNDING = 1e-6  # bit/s/Hz


class Decision(NamedTuple):
    antennas: NDArray[np.int64]
    beamformers: Complexes  # F × M × K, in √W
    noise_beams: Complexes | None
    code_rates: Floats
    leakage_rates: Floats

    @classmethod
    def of(cls, solution: beampick.Solution) -> Self:
        return cls(
            solution.selected_antennas,
            solution.beamformers,
            solution.noise_beams,
            np.array([user.code_rate for user in solution.users]),
            np.array([user.leakage_rate for user in solution.users]),
        )


def mutual_information(
    users: Complexes, eavesdroppers: Complexes, beamformers: Complexes, noise_beams: Complexes | None = None
) -> tuple[Floats, Floats]:
    """For each user, in bit/s/Hz over the band: what it can decode, and what the eavesdroppers learn of it.

    The channels are F × terminals × M at unit noise. Eavesdroppers cooperate, and cancel other users' data.
    """
    heard = abs(users @ beamformers) ** 2
    signal = heard.diagonal(0, 1, 2)
    interference = heard.sum(2) - signal
    overheard = eavesdroppers @ beamformers
    combiners = overheard
    if noise_beams is not None:
        interference += (abs(users @ noise_beams) ** 2).sum(2)
        jamming = eavesdroppers @ noise_beams
        covariance = np.eye(eavesdroppers.shape[1]) + jamming @ jamming.conj().mT
        combiners = np.linalg.inv(covariance) @ overheard
    leakage_snr = (combiners.conj() * overheard).real.sum(1)
    return np.log2(1 + signal / (1 + interference)).mean(0), np.log2(1 + leakage_snr).mean(0)


class Block(NamedTuple):
    """The use of one decision. Each array has an entry for each user, in bit/s/Hz."""

    start_ms: float
    duration_ms: float  # until the next decision arrived
    decision_ms: float  # what the next one took on the wall clock
    antenna_changes: int  # that the next one made
    users: list[str]
    code_rates: Floats
    leakage_rates: Floats
    decodable: Floats
    leaked: Floats

    @property
    def promised(self) -> Floats:
        return np.maximum(self.code_rates - self.leakage_rates, 0)

    @property
    def is_undecoded(self) -> Flags:
        return self.decodable < self.code_rates - ROUNDING

    @property
    def is_overheard(self) -> Flags:
        return self.leaked > self.leakage_rates + ROUNDING


@dataclass(frozen=True)
class Totals:
    """Means over time, of some blocks."""

    promised: float  # secret bit/s/Hz, summed over the users
    delivered: float
    undecoded: float  # as a share of the promised bits
    overheard: float  # likewise
    antenna_changes: float  # in a decision
    decisions: int
    mean_ms: float  # of a decision, on the wall clock
    p99_ms: float

    @classmethod
    def of(cls, blocks: Iterable[Block]) -> Self:
        blocks = list(blocks)
        bits = np.concatenate([block.promised * block.duration_ms for block in blocks])
        is_undecoded = np.concatenate([block.is_undecoded for block in blocks])
        is_overheard = np.concatenate([block.is_overheard for block in blocks])
        duration_ms = sum(block.duration_ms for block in blocks)
        times_ms = [block.decision_ms for block in blocks]
        return cls(
            promised=float(bits.sum() / duration_ms),
            delivered=float(bits[~is_undecoded & ~is_overheard].sum() / duration_ms),
            undecoded=float(bits[is_undecoded].sum() / (bits.sum() or 1)),
            overheard=float(bits[is_overheard].sum() / (bits.sum() or 1)),
            antenna_changes=float(np.mean([block.antenna_changes for block in blocks])),
            decisions=len(blocks),
            mean_ms=float(np.mean(times_ms)),
            p99_ms=float(np.quantile(times_ms, 0.99)),
        )
