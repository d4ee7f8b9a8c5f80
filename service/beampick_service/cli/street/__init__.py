"""A simulated street, on which `demo --live`, the benchmarks and the tests run a base station.

    totals = Totals.of(simulate(Scene(length_ms=200), seed=0))

`station` has the loop, and is the place to start. `scene` says who is there and what is sounded of them,
`rays` gives their true channels, and `delivery` counts the secret bits that arrive.
"""

from beampick_service.cli.street.delivery import Block, Decision, Totals
from beampick_service.cli.street.scene import Scene
from beampick_service.cli.street.station import Call, Controller, controller_of, simulate

__all__ = ["Block", "Call", "Controller", "Decision", "Scene", "Totals", "controller_of", "simulate"]
