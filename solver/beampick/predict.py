"""Channel prediction on its own, for those who have a precoder."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from beampick import checks
from beampick.arrays import Complexes, Floats
from beampick.checks import ProblemError
from beampick.compiled.clock import new_clock
from beampick.prediction import forecast
from beampick.problem.knowledge import relative_db
from beampick.problem.readers import check_soundings, sounding_ages


@dataclass(frozen=True, eq=False)
class Prediction:
    """The channels at age 0, and how wrong they are likely to be."""

    channels: Complexes  # terminals × M or F × terminals × M
    error_db: Floats  # of each terminal, relative to its mean entry power, as `csi_error_db` is


def predict(soundings: ArrayLike, age_ms: ArrayLike) -> Prediction:
    """Predicts each terminal's channel from its noisy soundings. docs/moving.md explains how.

    Args:
        soundings: T × terminals × M, or T × F × terminals × M on a band. All zeros mark a missing one.
        age_ms: how long before the channels' use each sounding was made.

    Raises:
        ProblemError: naming the argument that is wrong.
    """
    ages, array = sounding_ages("age_ms", age_ms), checks.complex_array("soundings", soundings)
    check_soundings("soundings", array, len(ages), "age_ms")
    if not array.size:
        raise ProblemError("soundings", f"is empty, with the shape {array.shape}")
    predicted = forecast(array.reshape(len(ages), -1, *array.shape[-2:]), ages, new_clock())
    channels = predicted.channels.swapaxes(0, 1).reshape(array.shape[1:]).copy()
    return Prediction(channels, relative_db(predicted.error, predicted.power))
