"""The problem to solve, validated once."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from beampick import checks
from beampick.arrays import Complexes, Floats, Integers
from beampick.checks import LARGEST, ProblemError

Convention = Literal["direct", "hermitian"]
_CONVENTIONS = get_args(Convention)

# More is almost always a unit mistake, and leaves double precision no room for nulls.
_MAX_SNR_DB = 150


class Whitened(NamedTuple):
    """The channels at unit noise and a unit power budget; a terminal receives `row @ w`."""

    rows: Complexes  # (F, K + J, M): users, then eavesdroppers
    user_error: Floats  # (K,) variance of the estimation error per entry
    eavesdropper_error: float  # the same, summed over the eavesdroppers


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """Choose N of M antennas, and beams for K users, against J cooperating eavesdroppers.

    With beamformers W (M × K, in √W), user k has

        sinr_k = |h_k w_k|² / (noise_k + Σ_{i≠k} |h_k w_i|²)
        leak_k = Σ_j |g_j w_k|² / eavesdropper_noise_j
        WSSR   = Σ_k weight_k · max(0, log2(1 + sinr_k) − log2(1 + leak_k))

    Where an argument takes a value per terminal or antenna, one number stands for all.

    Args:
        user_channels: K × M, or F × K × M for F subcarriers that share one antenna set.
        eavesdropper_channels: J × M or F × J × M; without them the aim is the weighted sum-rate.
        rf_chains: N, the number of antennas to switch on.
        power_w: the total transmit power, per subcarrier.
        noise_w: at each user, per subcarrier.
        eavesdropper_noise_w: at each eavesdropper; by default the users' noise, if that is one value.
        weights: of each user, at least 0; by default 1.
        channel_convention: "direct" if a terminal receives `row @ w`, "hermitian" if `conj(row) @ w`.
        available_antennas: choose only among these.
        csi_error_db: each user's estimation error, relative to its mean entry power. With either
            error given, the WSSR is a lower bound on the mean rate over the error.
        eavesdropper_csi_error_db: the same for each eavesdropper.
        antenna_power_w: the limit of each antenna's amplifier, per subcarrier.
        antenna_groups: disjoint lists of antennas, each supplying an equal share of the N.

    Raises:
        ProblemError: naming the argument that is wrong.
    """

    user_channels: Complexes
    eavesdropper_channels: Complexes
    rf_chains: int
    power_w: float
    noise_w: Floats
    eavesdropper_noise_w: Floats
    weights: Floats
    channel_convention: Convention
    available_antennas: Integers | None
    csi_error_db: Floats | None
    eavesdropper_csi_error_db: Floats | None
    antenna_power_w: Floats | None
    antenna_groups: tuple[Integers, ...] | None
    _whitened: Whitened = field(init=False)

    def __init__(
        self,
        user_channels: ArrayLike,
        eavesdropper_channels: ArrayLike | None = None,
        *,
        rf_chains: int,
        power_w: float,
        noise_w: ArrayLike,
        eavesdropper_noise_w: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        channel_convention: Convention = "direct",
        available_antennas: ArrayLike | None = None,
        csi_error_db: ArrayLike | None = None,
        eavesdropper_csi_error_db: ArrayLike | None = None,
        antenna_power_w: ArrayLike | None = None,
        antenna_groups: Iterable[ArrayLike] | None = None,
    ) -> None:
        users = _user_channels(user_channels)
        eavesdroppers = _eavesdropper_channels(eavesdropper_channels, users)
        (k, m), j = users.shape[-2:], eavesdroppers.shape[-2]

        def each(name: str, value: object, count: int, owner: str, *limits: float) -> Floats | None:
            return None if value is None else checks.one_or_each(name, value, count, owner, *limits)

        chains = checks.integer("rf_chains", rf_chains, 1, m, ", the number of antennas (channel columns)")
        checks.one_of("channel_convention", channel_convention, _CONVENTIONS)
        noise = checks.one_or_each("noise_w", noise_w, k, "user", 1 / LARGEST, LARGEST)
        available = _available_antennas(available_antennas, m, chains)
        vars(self).update(
            user_channels=users,
            eavesdropper_channels=eavesdroppers,
            rf_chains=chains,
            power_w=checks.positive("power_w", power_w),
            noise_w=noise,
            eavesdropper_noise_w=_eavesdropper_noise(eavesdropper_noise_w, noise, j),
            weights=each("weights", 1.0 if weights is None else weights, k, "user", 0, LARGEST),
            channel_convention=channel_convention,
            available_antennas=available,
            csi_error_db=each("csi_error_db", csi_error_db, k, "user", -1000, 60),
            eavesdropper_csi_error_db=each(
                "eavesdropper_csi_error_db", eavesdropper_csi_error_db, j, "eavesdropper", -1000, 60
            ),
            antenna_power_w=each("antenna_power_w", antenna_power_w, m, "antenna", 0, LARGEST),
            antenna_groups=_antenna_groups(antenna_groups, m, chains, available),
        )
        vars(self)["_whitened"] = _whiten(self)

    @property
    def antennas(self) -> int:
        """M."""
        return int(self.user_channels.shape[-1])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_whitened"}

    def __setstate__(self, arguments: dict[str, Any]) -> None:
        # Built afresh, because unpickled arrays may be read-only, for which kernels would compile again.
        Problem.__init__(self, **arguments)

    def __repr__(self) -> str:
        *band, k, m = self.user_channels.shape
        sizes = f"M={m}, K={k}, J={len(self.eavesdropper_noise_w)}, N={self.rf_chains}"
        return f"<Problem {sizes}{f', F={band[0]}' if band else ''}, power_w={self.power_w:g}>"


def _user_channels(value: ArrayLike) -> Complexes:
    users = checks.complex_array("user_channels", value)
    if not 1 <= users.ndim <= 3 or users.size == 0:
        detail = f"must be K × M or F × K × M, with at least one user and antenna, not of shape {users.shape}"
        raise ProblemError("user_channels", detail)
    return users[None] if users.ndim == 1 else users


def _eavesdropper_channels(value: ArrayLike | None, users: Complexes) -> Complexes:
    name = "eavesdropper_channels"
    *band, k, m = users.shape
    rows = checks.complex_array(name, () if value is None else value)
    if rows.size == 0:
        return rows.reshape(*band, 0, m)
    rows = rows[None] if rows.ndim == 1 else rows
    if rows.ndim == 0:
        raise ProblemError(name, "must be J × M or F × J × M, not one number")
    if rows.shape[:-2] != users.shape[:-2]:
        detail = f"has shape {rows.shape} and user_channels {users.shape}: both need the same subcarriers"
        raise ProblemError(name, detail)
    if rows.shape[-1] != m:
        detail = f"has {rows.shape[-1]} columns and user_channels has {m}: both need one column per antenna"
        if rows.shape[-2] in (m, k) or rows.shape[-1] == k:
            detail += ". One of them, or both, looks transposed"
        raise ProblemError(name, detail)
    return rows


def _eavesdropper_noise(value: ArrayLike | None, user_noise: Floats, count: int) -> Floats:
    name = "eavesdropper_noise_w"
    if value is None:
        if count and len(set(user_noise.tolist())) > 1:
            raise ProblemError(name, "is required, because the users' noise is not one value")
        value = user_noise[0]
    return checks.one_or_each(name, value, count, "eavesdropper", 1 / LARGEST, LARGEST)


def _available_antennas(value: ArrayLike | None, antennas: int, chains: int) -> Integers | None:
    if value is None:
        return None
    available = checks.antenna_indices("available_antennas", value, antennas)
    if len(available) < chains:
        raise ProblemError("available_antennas", f"lists {len(available)} antennas; rf_chains needs {chains}")
    return available


def _antenna_groups(
    value: Iterable[ArrayLike] | None, antennas: int, chains: int, available: Integers | None
) -> tuple[Integers, ...] | None:
    name = "antenna_groups"
    if value is None:
        return None
    lists = list(value) if np.iterable(value) else []
    if not lists:
        raise ProblemError(name, "must be a list of one or more lists of antennas")
    quota, rest = divmod(chains, len(lists))
    if rest:
        raise ProblemError(name, f"rf_chains ({chains}) is not divisible among {len(lists)} groups")
    groups = tuple(checks.antenna_indices(name, group, antennas, (g,)) for g, group in enumerate(lists))
    owner: dict[int, int] = {}
    for g, group in enumerate(groups):
        for place, antenna in enumerate(group.tolist()):
            if owner.setdefault(antenna, g) != g:
                detail = f"groups must not overlap, but antenna {antenna} is also in group {owner[antenna]}"
                raise ProblemError(name, detail, (g, place))
        usable = len(group) if available is None else np.isin(group, available).sum()
        if usable < quota:
            raise ProblemError(
                name, f"has too few available antennas: {usable}, and must supply {quota}", (g,)
            )
    return groups


def _whiten(problem: Problem) -> Whitened:
    k = len(problem.weights)
    rows = np.concatenate((problem.user_channels, problem.eavesdropper_channels), axis=-2)
    rows = rows.reshape(-1, *rows.shape[-2:])
    noise = np.concatenate((problem.noise_w, problem.eavesdropper_noise_w))
    rows *= np.sqrt(problem.power_w / noise)[:, None]
    if problem.channel_convention == "hermitian":
        np.conjugate(rows, out=rows)

    # One pass clears nearly every problem, as no terminal has more energy than all together.
    if not np.vdot(rows, rows).real <= 10 ** (_MAX_SNR_DB / 10) * len(rows) * problem.antennas:
        _check_snr(rows, k)

    user_error, eavesdropper_error = np.zeros(k), 0.0
    if problem.csi_error_db is not None:
        user_error = 10 ** (problem.csi_error_db / 10) * _mean_snr(rows[:, :k])
    if problem.eavesdropper_csi_error_db is not None:
        eavesdropper_error = float(10 ** (problem.eavesdropper_csi_error_db / 10) @ _mean_snr(rows[:, k:]))
    return Whitened(rows, user_error, eavesdropper_error)


def _mean_snr(rows: Complexes) -> Floats:
    """Each terminal's mean entry power."""
    with np.errstate(over="ignore"):
        snr: Floats = (abs(rows) ** 2).mean((0, 2))
    return snr


def _check_snr(rows: Complexes, users: int) -> None:
    snr = _mean_snr(rows)
    loudest = int(snr.argmax())
    if snr[loudest] > 10 ** (_MAX_SNR_DB / 10):
        name, row = ("user", loudest) if loudest < users else ("eavesdropper", loudest - users)
        decibels = 20 * np.log10(abs(rows[:, loudest]).max())
        raise ProblemError(
            f"{name}_channels",
            f"{name} {row} has an SNR of up to {decibels:.0f} dB, over the limit of {_MAX_SNR_DB} dB. "
            "Check the units of channels, power and noise",
        )
