"""From arrays that hold many draws of a channel to a problem for each."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar, overload

from numpy.typing import ArrayLike

from beampick.problem import Problem
from beampick.problem.axes import Axes, NamedChannels, axis_names

T = TypeVar("T")


class Draws:
    """The draws in a simulator's or a data set's arrays, which are not copied.

        draws = Draws(H, G, axes="draw,terminal,antenna")
        solutions = solve_many(draws.problems(rf_chains=6, power_w=0.01, noise_w=1e-15))

    Args:
        user_channels: an array or a torch tensor.
        eavesdropper_channels: another, with the same axes.
        axes: as for `Problem`. Several `draw` axes multiply, and the last counts fastest.
        eavesdropper_indices: the terminals of `user_channels` that are eavesdroppers, counted from 0.

    Raises:
        ProblemError: naming the argument that is wrong.
    """

    axis_names = staticmethod(axis_names)

    def __init__(
        self,
        user_channels: ArrayLike,
        eavesdropper_channels: ArrayLike | None = None,
        *,
        axes: Axes,
        eavesdropper_indices: ArrayLike | None = None,
    ) -> None:
        self._channels = NamedChannels(user_channels, eavesdropper_channels, axes, eavesdropper_indices)

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the `draw` axes, to reshape a list of results by."""
        return self._channels.shape

    def __len__(self) -> int:
        return len(self._channels)

    def keywords(self, **others: Any) -> Sequence[dict[str, Any]]:
        """For each draw, `others` and what the arrays say: the channels, and any `user_antennas`."""
        given = others.get("user_antennas"), others.get("sounding_age_ms")
        return _Lazy(range(len(self)), lambda index: others | self._channels.draw(index, *given))

    def problems(self, **keywords: Any) -> Sequence[Problem]:
        """A `Problem` with these keywords for each draw, made when it is asked for."""
        each = self.keywords(**keywords)
        return _Lazy(range(len(self)), lambda index: Problem(**each[index]))


class _Lazy(Sequence[T]):
    def __init__(self, indices: range, make: Callable[[int], T]) -> None:
        self._indices, self._make = indices, make

    def __len__(self) -> int:
        return len(self._indices)

    @overload
    def __getitem__(self, index: int) -> T: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[T]: ...
    def __getitem__(self, index: int | slice) -> T | Sequence[T]:
        if isinstance(index, slice):
            return _Lazy(self._indices[index], self._make)
        return self._make(self._indices[index])
