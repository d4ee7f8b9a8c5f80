"""Channel arrays whose axes have names, rearranged into the subcarriers × rows × antennas of a problem."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beampick import checks
from beampick.checks import ProblemError

Axes = str | Sequence[str]

_PRESETS = {
    "sionna": "draw,terminal,receive_antenna,transmitter,antenna,draw,subcarrier",  # the second draw is time
    "sionna_rt": "terminal,receive_antenna,transmitter,antenna,draw,subcarrier",
    "deepmimo": "terminal,receive_antenna,antenna,subcarrier",
}
_PER_DRAW = ("sounding", "subcarrier", "terminal", "receive_antenna", "antenna")
_NAMES = ("draw", *_PER_DRAW, "transmitter", "part", "_")


def axis_names(axes: Axes) -> tuple[str, ...]:
    """The names in a preset, in a text with commas or in a list."""
    listed = _PRESETS.get(axes.strip().lower(), axes).split(",") if isinstance(axes, str) else axes
    if not np.iterable(listed):
        raise ProblemError("axes", "must be names with commas between, such as 'antenna,terminal'")
    names = tuple(str(name).strip().lower() for name in listed)
    for name in names:
        if name not in _NAMES:
            known = f"name them from {', '.join(_NAMES)}, or give a preset: {', '.join(_PRESETS)}"
            raise ProblemError("axes", f"{name!r} is not an axis: {known}")
        if name not in ("draw", "_") and names.count(name) > 1:
            raise ProblemError("axes", f"names {name} twice; only draw and _ may repeat")
    if "antenna" not in names:
        raise ProblemError("axes", "must name an antenna axis: that of the transmitter")
    return names


class NamedChannels:
    """Users' and eavesdroppers' arrays, held as views of draws… × T × F × terminals × R × M."""

    def __init__(
        self,
        user_channels: ArrayLike,
        eavesdropper_channels: ArrayLike | None,
        axes: Axes,
        eavesdropper_indices: ArrayLike | None = None,
    ) -> None:
        names = axis_names(axes)
        self._leading = [axis for axis in (0, 1) if _PER_DRAW[axis] in names]
        self._has_receive_axis = "receive_antenna" in names
        self._users = _arranged("user_channels", user_channels, names)
        if self._users is None:
            raise ProblemError("user_channels", "is empty")
        self.shape: tuple[int, ...] = self._users.shape[: -len(_PER_DRAW)]
        self._eavesdroppers = _arranged("eavesdropper_channels", eavesdropper_channels, names)
        self._user_rows: slice | NDArray[Any] = slice(None)
        self._eavesdropper_rows: slice | NDArray[Any] = slice(None)
        if eavesdropper_indices is not None:
            if self._eavesdroppers is not None:
                raise ProblemError("eavesdropper_indices", "is given beside their channels: keep one")
            self._user_rows, self._eavesdropper_rows = _split(eavesdropper_indices, self._users.shape[-3])
            self._eavesdroppers = self._users
        elif self._eavesdroppers is not None:
            _check_alike(self._users, self._eavesdroppers)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def only_draw(self, user_antennas: ArrayLike | None, ages: ArrayLike | None) -> dict[str, Any]:
        if len(self) > 1:
            remedy = "a Problem is one: beampick.Draws(..., axes=...).problems(...) gives one for each"
            raise ProblemError("user_channels", f"holds {len(self)} draws, and {remedy}")
        return self.draw(0, user_antennas, ages)

    def draw(self, index: int, user_antennas: ArrayLike | None, ages: ArrayLike | None) -> dict[str, Any]:
        """The keywords of `Problem` that one draw settles. The caller's other two must agree."""
        if (0 in self._leading) != (ages is not None):
            detail = (
                "is required, as an axis is named sounding"
                if ages is None
                else "needs an axis named sounding"
            )
            raise ProblemError("sounding_age_ms", detail)
        place = np.unravel_index(index, self.shape)

        def rows(array: NDArray[Any], terminals: slice | NDArray[Any]) -> NDArray[Any]:
            chosen: NDArray[Any] = array[place][:, :, terminals]
            return chosen.reshape(*(chosen.shape[axis] for axis in self._leading), -1, chosen.shape[-1])

        keywords: dict[str, Any] = {"user_channels": rows(self._users, self._user_rows)}
        if self._eavesdroppers is not None:
            keywords["eavesdropper_channels"] = rows(self._eavesdroppers, self._eavesdropper_rows)
        found = self._users.shape[-2]
        if self._has_receive_axis and user_antennas is not None:
            if (checks.numeric("user_antennas", user_antennas, "iuf") != found).any():
                raise ProblemError(
                    "user_antennas", f"contradicts the receive_antenna axis, of length {found}"
                )
        elif found > 1:
            keywords["user_antennas"] = found
        return keywords


def check_antennas(user_channels: ArrayLike, antennas: object) -> None:
    antennas = checks.integer("antennas", antennas, 1, 2**31)
    shape = checks.numeric("user_channels", user_channels, "iufc").shape
    if shape and shape[-1] != antennas:
        detail = f"has {shape[-1]} entries for each terminal, but antennas is {antennas}"
        hint = ". It looks transposed: put the antennas last, or name the axes" * (antennas in shape)
        raise ProblemError("user_channels", detail + hint)


def warn_of_separate_parts(**channels: Any) -> None:
    """Real and imaginary parts along an axis make a valid real channel, and a wrong answer."""
    for field, value in channels.items():
        if value is None or (isinstance(value, np.ndarray) and value.dtype.kind == "c"):
            continue
        array = checks.numeric(field, value, "iufc")
        if array.dtype.kind == "c":
            continue
        if array.ndim == 3 and 2 in (array.shape[0], array.shape[-1]):
            reading = "two subcarriers" if len(array) == 2 else "two antennas"
        elif array.ndim == 2 and len(array) == 2 and isinstance(value, tuple) and hasattr(value[0], "shape"):
            reading = "two terminals"
        else:
            continue
        warnings.warn(
            f"{field} is real, and is read as {reading}. If those are its real and imaginary parts, "
            "pass re + 1j * im; if not, give axes= to say so",
            stacklevel=3,
        )


def _arranged(field: str, value: ArrayLike | None, names: tuple[str, ...]) -> Any:
    """A view with the draw axes first and then all of `_PER_DRAW`, or None for no channels."""
    array, names = _joined(field, value, names)
    if array.size == 0:
        return None
    if array.ndim == 1:  # one terminal's row, whichever way a matrix lies
        array = array.reshape([-1 if name == "antenna" else 1 for name in names])
    if array.ndim != len(names):
        detail = f"has shape {array.shape}, but {len(names)} axes are named: {','.join(names)}"
        remedy = "If it was squeezed, name those left" if array.ndim < len(names) else "Name every axis"
        other = ". Sionna RT's six axes are the preset sionna_rt" * (
            names == axis_names("sionna") and array.ndim == 6
        )
        raise ProblemError(field, f"{detail}. {remedy}; _ stands for one of length 1{other}")
    for axis, name in enumerate(names):
        if name in ("_", "transmitter") and array.shape[axis] > 1:
            detail = f"has shape {array.shape}, but axis {axis} is {name} in {','.join(names)}"
            how = " (on the command line, --select transmitter=0)" * (name != "_")
            raise ProblemError(field, f"{detail}, so its length must be 1. Pick one of its entries{how}")
    order = [axis for wanted in _NAMES for axis, name in enumerate(names) if name == wanted]
    draws = [size for size, name in zip(array.shape, names, strict=True) if name == "draw"]
    sizes = [array.shape[names.index(name)] if name in names else 1 for name in _PER_DRAW]
    return array.transpose(order).reshape(draws + sizes)


def _joined(field: str, value: Any, names: tuple[str, ...]) -> tuple[NDArray[Any], tuple[str, ...]]:
    """The array and its axes, once real and imaginary parts are joined."""
    if isinstance(value, tuple) and len(value) == 2 and all(hasattr(part, "shape") for part in value):
        value = [checks.numeric(field, part, "iufc") for part in value]
        if value[0].ndim > value[1].ndim and value[0].dtype.kind == "c":
            detail = (
                "looks like path gains and delays. Pass frequency responses, as cir_to_ofdm_channel gives"
            )
            raise ProblemError(field, detail)
    array = checks.numeric(field, () if value is None else value, "iufc")
    is_pair = array.dtype.kind != "c" and array.ndim == 7 and len(array) == 2
    if is_pair and names == axis_names("sionna"):
        detail = (
            "is real, with a first axis of 2. If that is the (re, im) of Sionna RT, use the preset sionna_rt"
        )
        raise ProblemError(field, detail)
    names = ("part", *names) if is_pair and names == axis_names("sionna_rt") else names
    if "part" not in names or array.ndim != len(names):
        return array, names
    if array.shape[names.index("part")] != 2 or array.dtype.kind == "c":
        detail = f"is {array.dtype.name} of shape {array.shape}, but an axis named part holds two real parts"
        raise ProblemError(field, detail)
    real, imaginary = np.moveaxis(array, names.index("part"), 0)
    return real + 1j * imaginary, tuple(name for name in names if name != "part")


def _check_alike(users: NDArray[Any], eavesdroppers: NDArray[Any]) -> None:
    shared = {
        "draws": slice(-5),
        "soundings": slice(-5, -4),
        "subcarriers": slice(-4, -3),
        "antennas": slice(-1, None),
    }
    for what, axes in shared.items():
        theirs, ours = (" × ".join(map(str, array.shape[axes])) for array in (eavesdroppers, users))
        if theirs != ours:
            detail = f"has {theirs} {what} and user_channels has {ours}: the axes name both arrays"
            raise ProblemError("eavesdropper_channels", detail)


def _split(eavesdropper_indices: ArrayLike, terminals: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """The users' terminals and the eavesdroppers'."""
    marked = checks.indices("eavesdropper_indices", eavesdropper_indices, terminals, "terminal")
    if len(marked) == terminals:
        raise ProblemError("eavesdropper_indices", f"marks all {terminals} terminals, which leaves no user")
    return np.setdiff1d(np.arange(terminals), marked), marked
