"""The problem as every algorithm sees it."""

from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Floats, Integers
from beampick.compiled.jit import inline

# A gain or a share of the budget below this (−300 dB) counts as none, which keeps kernels from underflow.
NEGLIGIBLE = 1e-30


class Model(NamedTuple):
    """Maximise Σ weights·rate + min rate/shares, subject to rate ≥ floors, over the users' secrecy rates.

    Noise and the budget are 1, a terminal receives `row @ w`, and rates are in nats. An option that is off
    has a neutral value here: one subcarrier, one row and one stream for each user, no error, caps of 1.
    """

    rows: Complexes  # (F, R + J, M): the users' R antennas, the known eavesdroppers, zeros for hidden ones
    first_rows: Integers  # (K + 1,) where each user's rows start, and then R
    first_streams: Integers  # (K + 1,) the same for the S streams
    user_error: Floats  # (K,) variance of the estimation error in an entry
    variances: Floats  # (J,) of what is unknown in each eavesdropper's entries
    outage: float  # the chance that leakage may pass its level; 0 where the mean leakage counts
    draws: (
        Complexes  # (F, D, ·, M) eavesdroppers to steer against; if there are any, their rows only stand in
    )
    noise_beams: int  # L

    weights: Floats  # (K,) all 0 under max-min
    shares: Floats  # (K,) all 0 otherwise. A user with a share of 0 is not in the minimum
    floors: Floats  # (K,)

    chains: int  # N
    caps: Floats  # (M,) each amplifier's limit
    groups: Integers  # (M,) the switch group of each antenna, or −1 if it may not be chosen
    quota: int  # antennas to take from each group

    user_ids: Integers  # (K,) the caller's numbers for them
    antenna_ids: Integers  # (M,) the same, ascending

    @property
    def streams(self) -> int:
        return int(self.first_streams[-1])

    @property
    def owners(self) -> Integers:
        """The user of each stream."""
        return np.arange(len(self.weights)).repeat(counts(self.first_streams))

    @property
    def listeners(self) -> int:
        """The eavesdroppers' antennas that pool what they hear."""
        return int(self.draws.shape[2]) or len(self.variances)

    def on_antennas(self, antennas: Integers) -> "Model":
        return self._replace(
            rows=self.rows.take(antennas, axis=2),
            draws=self.draws.take(antennas, axis=3),
            caps=self.caps[antennas],
            groups=self.groups[antennas],
            antenna_ids=self.antenna_ids[antennas],
        )

    def on_subcarriers(self, subcarriers: Integers) -> "Model":
        return self._replace(rows=self.rows[subcarriers], draws=self.draws[subcarriers])

    def for_users(self, users: Integers) -> "Model":
        antennas, kept = counts(self.first_rows), np.isin(np.arange(len(self.weights)), users)
        rows = np.append(kept.repeat(antennas), np.ones(len(self.variances), np.bool_))
        return self._replace(
            rows=self.rows.compress(rows, axis=1),
            first_rows=starts(antennas[kept]),
            first_streams=starts(counts(self.first_streams)[kept]),
            user_error=self.user_error[kept],
            weights=self.weights[kept],
            shares=self.shares[kept],
            floors=self.floors[kept],
            user_ids=self.user_ids[kept],
        )


def reduced(model: Model) -> Model:
    """Without the antennas that may not be chosen, and the users, streams and noise that can gain nothing.

    The weights or shares get a mean of 1.
    """
    # These lists are short, and plain Python goes through them faster than NumPy does.
    if -1 in model.groups.tolist():
        model = model.on_antennas(np.flatnonzero(model.groups >= 0))
    if min(model.caps.tolist()) < NEGLIGIBLE:
        # No beam uses an antenna that reaches no one, so a dead amplifier needs no cap.
        dead = model.caps < NEGLIGIBLE
        rows, draws = np.where(dead, 0, model.rows), np.where(dead, 0, model.draws)
        model = model._replace(rows=rows, draws=draws, caps=np.where(dead, 1, model.caps))
    if model.streams > len(model.weights):
        model = model._replace(first_streams=starts(np.minimum(counts(model.first_streams), model.chains)))
    if model.noise_beams and (model.chains == 1 or not len(model.variances)):
        model = model._replace(noise_beams=0)
    # Simulators often repeat one matrix over the band. It is solved once, unless users may take turns.
    rows = model.rows
    if len(rows) > 1 and rows[0, 0, 0] == rows[-1, 0, 0] and (rows[0] == rows).all():
        model = model if (model.shares + model.floors).any() else model.on_subcarriers(np.zeros(1, np.int64))

    values = (model.weights + model.shares).tolist()
    least = NEGLIGIBLE * max(values)
    if any(value != 1 for value in values):
        valued = np.array(values) > least
        scale = valued * (valued.sum() / (sum(values) or 1))
        model = model._replace(weights=model.weights * scale, shares=model.shares * scale)
        if not (kept := valued | (model.floors > 0)).all():
            model = model.for_users(np.flatnonzero(kept))
    return model


@inline
def mean_leakage(variances: Floats) -> float:
    """Through what is unknown of the eavesdroppers, per unit of power in any direction."""
    total = 0.0
    for variance in variances:
        total += variance
    return total


@inline
def deliverable(caps: Floats, chains: int) -> float:
    """The share of the budget that so many of the strongest amplifiers could deliver."""
    strongest = 0.0
    for cap in caps:
        strongest = max(strongest, cap)
    return min(strongest * chains, 1.0)


def evenly_spaced(subcarriers: int, count: int) -> Integers:
    return (2 * np.arange(count) + 1) * subcarriers // (2 * count)


def starts(sizes: Integers) -> Integers:
    return np.concatenate((np.zeros(1, np.int64), sizes.cumsum()))


def counts(firsts: Integers) -> Integers:
    return firsts[1:] - firsts[:-1]
