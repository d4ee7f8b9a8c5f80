"""What the search asks of an objective, and what an objective may ask of the search."""

from typing import Protocol

from beampick.arrays import Floats
from beampick.beams.fitting import Fit
from beampick.channels.model import Model
from beampick.compiled.clock import Clock


class Search(Protocol):
    """One solve's searches, which share its clock, effort and seed."""

    clock: Clock
    effort: float
    is_exact: bool  # whether the rates of a fit are those that will be promised

    def optimise(self, model: Model, start: Fit | None = None, share: float = 1) -> Fit:
        """The best antennas, streams and beams that this share of the effort finds."""

    def refit(self, model: Model, start: Fit, offsets: Floats) -> Fit:
        """New beams on the same antennas, for rates that are known to come out lower by the `offsets`."""

    def promised(self, fit: Fit, purpose: int) -> Floats:
        """The rates that would be reported, in nats, on that purpose's draws in `channels.normals`."""


class Objective(Protocol):
    """A module with these names."""

    @property
    def HAS_TARGETS(self) -> bool:
        """Whether the beamformer must hold users to the model's `floors` and `shares`, beyond its `weights`.

        An objective without them needs no compiled code: it can reweight the model between searches.
        """

    def pursue(self, model: Model, search: Search) -> Fit:
        """The answer, from as many searches as it takes."""

    def standing(self, model: Model, rates: Floats) -> tuple[float, ...]:
        """Is higher for the better of two answers."""


class Planner(Protocol):
    """What users who take turns on a band are scheduled by. `targets` is one."""

    def aimed_rates(self, model: Model, rates: Floats) -> Floats: ...

    def smooth_value(self, model: Model, rates: Floats) -> Floats: ...
