"""The problem to solve, validated once."""

# ruff: noqa: RUF009 (`argument` and `option` return dataclass fields)

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, Literal, get_args

from numpy.typing import ArrayLike

from beampick import checks
from beampick.arrays import Complexes, Floats, Integers
from beampick.checks import LARGEST
from beampick.problem import arguments
from beampick.problem.arguments import argument, checked, named, option, per
from beampick.problem.axes import Axes, NamedChannels, check_antennas, warn_of_separate_parts
from beampick.problem.whitening import Whitened, whiten

Convention = Literal["direct", "hermitian"]
Objective = Literal["wssr", "max_min"]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """Choose N of M antennas, and beams for K users, against J cooperating eavesdroppers.

    With beamformers W (M × K, in √W), user k has

        sinr_k = |h_k w_k|² / (noise_k + Σ_{i≠k} |h_k w_i|²)
        leak_k = Σ_j |g_j w_k|² / eavesdropper_noise_j
        WSSR   = Σ_k weight_k · max(0, log2(1 + sinr_k) − log2(1 + leak_k))

    Where an argument takes a value per terminal or antenna, one number stands for all.
    Each argument is kept as the attribute of its name, where it is described. Two more only say
    how to read the channels:

    Args:
        antennas: M, which is checked, to catch a transposed matrix.
        axes: the axes of both arrays, with commas, from "draw", "subcarrier", "terminal",
            "receive_antenna", "antenna" and "_" for one of length 1; or "sionna" or "deepmimo".
            A problem is one draw: `Draws` takes several.

    Raises:
        ProblemError: naming the argument that is wrong.
    """

    user_channels: Complexes = argument(arguments.user_channels)
    """K × M, or F × K × M for F subcarriers that share one antenna set."""
    eavesdropper_channels: Complexes = argument(arguments.eavesdropper_channels)
    """J × M or F × J × M; without them the aim is the weighted sum-rate."""
    user_antennas: Integers | None = option(arguments.user_antennas)
    """Of each user, by default 1. The rows of `user_channels` belong to the users in order."""
    max_streams: Integers | None = option(arguments.max_streams)
    """Of each user; by default, and at most, one for each of its antennas."""
    hidden_eavesdropper_gain_db: Floats | None = option(arguments.hidden_gains)
    """The mean power gain of an entry, for each antenna of eavesdroppers whose channel is unknown."""
    rf_chains: int = argument(arguments.rf_chains)
    """N, the number of antennas to switch on."""
    power_w: float = argument(checked(checks.positive))
    """The total transmit power, per subcarrier."""
    noise_w: Floats = argument(per("user", 1 / LARGEST, LARGEST))
    """At each user, per subcarrier."""
    eavesdropper_noise_w: Floats = argument(arguments.eavesdropper_noise)
    """At each known eavesdropper, then each hidden one; by default the users' noise, if that is one value."""
    weights: Floats = argument(per("user", 0, LARGEST, default=1.0))
    """Of each user, at least 0; by default 1."""
    channel_convention: Convention = argument(named(get_args(Convention)))
    """With "direct" a terminal receives `row @ w`, with "hermitian" `conj(row) @ w`."""
    available_antennas: Integers | None = option(arguments.available_antennas)
    """Choose only among these."""
    csi_error_db: Floats | None = option(per("user", -1000, 60))
    """Each user's estimation error, relative to its mean entry power. It counts as noise."""
    eavesdropper_csi_error_db: Floats | None = option(per("eavesdropper", -1000, 60))
    """The same for each known eavesdropper. Without an outage, its mean leakage counts."""
    antenna_power_w: Floats | None = option(per("antenna", 0, LARGEST))
    """The limit of each antenna's amplifier, per subcarrier."""
    antenna_groups: tuple[Integers, ...] | None = option(arguments.antenna_groups)
    """Disjoint lists of antennas, each supplying an equal share of the N."""
    secrecy_outage: float | None = option(checked(checks.within, 0.001, 0.5))
    """The chance that more leaks than the rate allows for; 0.05 with hidden eavesdroppers or jamming."""
    artificial_noise: bool = argument(checked(checks.flag))
    """Whether part of the budget may go into jamming."""
    min_secrecy_rate: Floats | None = option(per("user", 0, LARGEST))
    """In bit/s/Hz. As many as possible are met, before the objective is pursued."""
    objective: Objective = argument(named(get_args(Objective)))
    """With "max_min", the least of `secrecy_rate / weight` is raised in place of the weighted sum."""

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
        hidden_eavesdropper_gain_db: ArrayLike | None = None,
        secrecy_outage: float | None = None,
        artificial_noise: bool = False,
        user_antennas: ArrayLike | None = None,
        max_streams: ArrayLike | None = None,
        min_secrecy_rate: ArrayLike | None = None,
        objective: Objective = "wssr",
        antennas: int | None = None,
        axes: Axes | None = None,
    ) -> None:
        given, kept = locals(), vars(self)
        if axes is None:
            warn_of_separate_parts(user_channels=user_channels, eavesdropper_channels=eavesdropper_channels)
        else:
            given = given | NamedChannels(user_channels, eavesdropper_channels, axes).only_draw(user_antennas)
        if antennas is not None:
            check_antennas(given["user_channels"], antennas)
        for name, read in _READERS.items():
            kept[name] = read(name, given[name], self)
        kept["_whitened"] = whiten(self)

    @property
    def antennas(self) -> int:
        """M."""
        return int(self.user_channels.shape[-1])

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _READERS}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Built afresh: older pickles lack options, and read-only arrays would make kernels compile again.
        Problem.__init__(self, **state)

    def __repr__(self) -> str:
        *band, j, m = self.eavesdropper_channels.shape
        sizes = f"M={m}, K={len(self.weights)}, J={j}, N={self.rf_chains}"
        return f"<Problem {sizes}{f', F={band[0]}' if band else ''}, power_w={self.power_w:g}>"


_READERS: dict[str, arguments.Reader] = {field.name: field.metadata["read"] for field in fields(Problem)}


def whitened(problem: Problem) -> Whitened:
    """The problem's channels as the rest of the library reads them."""
    channels: Whitened = vars(problem)["_whitened"]
    return channels
