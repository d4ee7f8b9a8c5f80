"""A problem with streams, uncertain eavesdroppers, jamming or fairness, as the layers see it."""

import math
from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Floats, Integers
from beampick.checks import ProblemError
from beampick.model import NEGLIGIBLE, Model, usable_hardware
from beampick.problem import Problem, whitened
from beampick.problem.whitening import Whitened

_MOST_PAIRS = 2**24  # a fit keeps the interference of each, in 8 bytes
_NOISE_ENTRIES = 2**22  # of the answer's noise beams


class Scene(NamedTuple):
    """Whitened channels, cut down like a `Model`. Users that can gain nothing are left out."""

    rows: Complexes  # (F, users' antennas + J, M)
    first_rows: Integers  # (K + 1,)
    first_streams: Integers  # (K + 1,) a user has no more streams than there are chains
    user_error: Floats  # (K,)
    variances: Floats  # (J,)
    outage: float  # 0 where the mean leakage counts
    error_rank: int  # how many streams of one user the eavesdroppers can tell apart through their errors
    jammers: int  # L, the most noise beams
    caps: Floats  # (M,)


class Setting(NamedTuple):
    """A scene, and how it relates to the caller's problem."""

    scene: Scene
    model: Model  # with a row for each stream, as its user's strongest combiners receive it
    combiners: Complexes  # (F, S, most antennas of a user)
    users: Integers  # (K,) their numbers in the problem
    weights: Floats  # (K,) scaled to a mean of 1
    floors: Floats  # (K,) in nats


def is_layered(problem: Problem) -> bool:
    """Whether it asks for more than the core can give."""
    channels, floors = whitened(problem), problem.min_secrecy_rate
    several_antennas = channels.first_rows[-1] > len(problem.weights)
    jamming = problem.artificial_noise and len(channels.variances) > 0
    fairness = problem.objective == "max_min" or (floors is not None and floors.any())
    return bool(several_antennas or jamming or channels.outage or fairness)


def build_setting(problem: Problem) -> Setting:
    channels, hardware = whitened(problem), usable_hardware(problem)
    floors = np.zeros(len(problem.weights)) if problem.min_secrecy_rate is None else problem.min_secrecy_rate
    parts = hardware.rows.view(np.float64)
    energy = np.add.reduceat(
        np.einsum("frm,frm->r", parts, parts)[: channels.first_rows[-1]], channels.first_rows[:-1]
    )
    valued = problem.weights > NEGLIGIBLE * problem.weights.max()
    kept = (valued | (floors > 0)) & (energy > NEGLIGIBLE)
    users, weights = np.flatnonzero(kept), (problem.weights * valued)[kept]

    antennas, streams = (
        np.diff(channels.first_rows),
        np.minimum(np.diff(channels.first_streams), hardware.chains),
    )
    rows, eavesdroppers = hardware.rows, len(channels.variances)
    if not kept.all():
        rows = rows.compress(np.append(kept.repeat(antennas), np.ones(eavesdroppers, np.bool_)), axis=1)
    jammers = _jammers(hardware, eavesdroppers) if problem.artificial_noise and eavesdroppers else 0
    if (pairs := len(rows) * int(streams[kept].sum()) ** 2) > _MOST_PAIRS:
        detail = f"has {pairs} pairs of streams over the band, and these options allow {_MOST_PAIRS}"
        raise ProblemError("user_channels", detail + ": send fewer users or subcarriers at once")
    scene = Scene(
        rows,
        _starts(antennas[kept]),
        _starts(streams[kept]),
        channels.user_error[kept],
        channels.variances,
        channels.outage,
        _error_rank(channels) if channels.outage else hardware.chains,
        jammers,
        hardware.caps,
    )

    weights = weights / (weights.mean() if weights.any() else 1)
    owners, combiners = stream_owners(scene), strongest_combiners(scene)
    model = hardware._replace(
        rows=combine(scene, combiners),
        weights=np.maximum(weights, 1e-6)[owners],
        user_error=scene.user_error[owners],
        required=np.zeros(len(owners), np.bool_),
        most_served=len(owners),
        user_ids=channels.first_streams[users][owners] + np.arange(len(owners)) - scene.first_streams[owners],
    )
    return Setting(scene, model, combiners, users, weights, floors[kept] * math.log(2))


def stream_owners(scene: Scene) -> Integers:
    return np.arange(len(scene.user_error)).repeat(scene.first_streams[1:] - scene.first_streams[:-1])


def strongest_combiners(scene: Scene) -> Complexes:
    """Each user's left singular vectors, as the factors of its rows that make up a stream's row."""
    antennas, streams = np.diff(scene.first_rows), np.diff(scene.first_streams)
    combiners = np.zeros((len(scene.rows), streams.sum(), antennas.max(initial=1)), np.complex128)
    combiners[..., 0] = 1
    for size, count in {*zip(antennas.tolist(), streams.tolist(), strict=True)} - {(1, 1)}:
        alike = (antennas == size) & (streams == count)
        rows = scene.rows[:, scene.first_rows[:-1][alike, None] + np.arange(size)]
        if size <= rows.shape[-1]:
            vectors = np.linalg.eigh(rows @ rows.conj().mT)[1][..., ::-1]
        else:
            vectors = np.linalg.svd(rows, full_matrices=False)[0]
        places = scene.first_streams[:-1][alike, None] + np.arange(count)
        combiners[:, places, :size] = vectors.conj().mT[..., :count, :]
    return combiners


def combine(scene: Scene, combiners: Complexes) -> Complexes:
    """A row for each stream, and then the eavesdroppers'."""
    if combiners.shape[2] == 1:
        return scene.rows
    (subcarriers, streams, _), first_eavesdropper = combiners.shape, scene.first_rows[-1]
    rows = np.empty((subcarriers, streams + len(scene.variances), scene.rows.shape[2]), np.complex128)
    rows[:, streams:] = scene.rows[:, first_eavesdropper:]
    for k in range(len(scene.user_error)):
        (first, last), (top, bottom) = scene.first_streams[k : k + 2], scene.first_rows[k : k + 2]
        np.matmul(
            combiners[:, first:last, : bottom - top], scene.rows[:, top:bottom], out=rows[:, first:last]
        )
    return rows


def _error_rank(channels: Whitened) -> int:
    return int((channels.variances > 0.01 * channels.variances.max()).sum())


def _jammers(hardware: Model, eavesdroppers: int) -> int:
    """More noise beams gain under 0.5%, as the jamming is then nearly even over any J directions."""
    affordable = max(_NOISE_ENTRIES // (len(hardware.rows) * len(hardware.caps)), eavesdroppers + 1)
    return min(hardware.chains - 1, max(3 * eavesdroppers + 2, 16), affordable)


def _starts(counts: Integers) -> Integers:
    return np.concatenate((np.zeros(1, np.int64), counts.cumsum()))
