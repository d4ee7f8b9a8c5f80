"""What the times of a terminal's soundings allow: which of them belong together, and their period.

These lists are short, and plain Python goes through them faster than NumPy does.
"""

from itertools import pairwise

from beampick.arrays import Floats
from beampick.compiled.clock import Clock, expired

_FEWEST_SOUNDINGS = 3  # to predict from: fewer leave no miss that is like the next one
_MOST_PERIODS = 64  # that one fit spans; the grid of Doppler lines grows with them
_PAUSE = 4  # a gap of so many times the span of the soundings after it
_SAME_MOMENT = 1 / 8  # of the long gaps: soundings that are closer add SNR, but no range of Doppler


class Late(Exception):
    """The deadline has passed."""


def check_time(clock: Clock) -> None:
    if expired(clock):
        raise Late


def first_after_pause(times: Floats, lead: float) -> int:
    """Where the latest unbroken run of the ascending `times` starts.

    A long gap is a pause if the soundings after it suffice to look `lead` ahead. If they do not, they are
    one burst of several, such as adjacent symbols of a slot.
    """
    listed = times.tolist()
    first = 0
    for place in range(1, len(listed) - _FEWEST_SOUNDINGS + 1):
        span = listed[-1] - listed[place]
        if 2 * span >= lead and listed[place] - listed[place - 1] > _PAUSE * span:
            first = place
    if gaps := _long_gaps(listed[first:]):
        earliest = listed[-1] - _MOST_PERIODS * gaps[(len(gaps) - 1) // 2]
        while listed[first] < earliest:
            first += 1
    return first


def can_predict(times: Floats) -> bool:
    """Whether there are enough soundings, where a burst counts as one."""
    return len(_long_gaps(times.tolist())) >= _FEWEST_SOUNDINGS - 1


def period_of(times: Floats) -> float:
    """The lower quartile of the gaps, which is the period even if many soundings were lost."""
    gaps = _long_gaps(times.tolist())
    return max(gaps[len(gaps) // 4], float(times[-1] - times[0]) / _MOST_PERIODS)


def _long_gaps(times: list[float]) -> list[float]:
    """Ascending, without those inside a burst. The longest sets no scale, as it may be a pause."""
    gaps = sorted(later - earlier for earlier, later in pairwise(times))
    if len(gaps) < 2:
        return gaps
    return [gap for gap in gaps if gap >= _SAME_MOMENT * gaps[-2]]
