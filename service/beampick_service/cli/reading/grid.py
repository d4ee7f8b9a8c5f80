"""The points of a sweep: every combination of the values of the varied fields."""

import re
from collections.abc import Collection, Sequence
from itertools import product

from beampick_service.cli.failure import Failure
from beampick_service.cli.reading.flags import quantity
from beampick_service.wire.errors import nearest

Point = dict[str, str]  # each varied field's value, as it was typed

_EXAMPLE = "--vary power_dbm=-10,0,10"


def read_grid(specs: Sequence[str], known: Collection[str]) -> list[Point]:
    values: dict[str, list[str]] = {}
    for spec in specs:
        name, _, listed = spec.partition("=")
        name = name.strip().lstrip("-").replace("-", "_")
        if name == "algorithm":
            raise Failure(f"--vary: write --algorithms {listed}")
        if name not in known:
            guess = "power_dbm, which sets the SNR" if "snr" in name.lower() else nearest(name, known)
            raise Failure(
                f"--vary: {name} cannot be varied: " + (f"try {guess}" if guess else f"try {_EXAMPLE}")
            )
        if quantity(name) in map(quantity, values):
            raise Failure(f"--vary: {name} is varied twice")
        values[name] = list(dict.fromkeys(_split(listed)))
        if not values[name]:
            raise Failure(f"--vary: {name} needs values, as in {_EXAMPLE}")
    return [dict(zip(values, point, strict=True)) for point in product(*values.values())]


def _split(listed: str) -> list[str]:
    """At the commas outside brackets, so that a value can be a list."""
    items, depth = [""], 0
    for piece in re.split(r"([][,])", listed):
        depth += (piece == "[") - (piece == "]")
        if piece == "," and not depth:
            items.append("")
        else:
            items[-1] += piece
    return [item.strip() for item in items if item.strip()]
