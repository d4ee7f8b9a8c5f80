"""Beams to evaluate, as `solve` writes them with --out or --json."""

from pathlib import Path

import numpy as np

from beampick_service.cli.failure import Failure
from beampick_service.cli.reading.flags import Fields
from beampick_service.cli.reading.formats import opened
from beampick_service.cli.reading.requests import parse
from beampick_service.cli.reading.variables import Unreadable, Variables

_FIELDS = ("beamformers", "noise_beams")


def read_beams(name: str, channels: Path, axes: int) -> list[Fields]:
    """Of each answer in a file, or in a variable beside the `channels`.

    One answer's beams have so many `axes`, and one more is of draws.
    """
    if name == "-" or Path(name).exists() or channels == Path("-"):
        with opened(Path(name)) as content:
            return _from_json(content) if isinstance(content, bytes) else _from_variables(content, axes)
    with opened(channels, [name]) as content:
        if not isinstance(content, bytes) and name in content:
            return _by_draw({"beamformers": content.read_numbers(name)}, axes)
    raise Failure(f"{name}: No such file or directory, and no variable of {channels}")


def _from_json(text: bytes) -> list[Fields]:
    lines = text.splitlines()
    one_per_line = len(lines) > 1 and all(line.startswith(b"{") and line.endswith(b"}") for line in lines)
    document = list(map(parse, lines)) if one_per_line else parse(text)
    answers = document if isinstance(document, list) else [document]
    if not all(isinstance(answer, dict) and "beamformers" in answer for answer in answers):
        raise Unreadable("is not an answer with `beamformers`, nor a list of them")
    return [{name: answer[name] for name in _FIELDS if name in answer} for answer in answers]


def _from_variables(variables: Variables, axes: int) -> list[Fields]:
    names = {name: name for name in _FIELDS if name in variables}
    if not names and len(variables.array_names()) == 1:
        names = {"beamformers": variables.array_names()[0]}
    if "beamformers" not in names:
        raise Unreadable(f"has no variable named beamformers. It holds {variables}")
    return _by_draw({field: variables.read_numbers(name) for field, name in names.items()}, axes)


def _by_draw(arrays: Fields, axes: int) -> list[Fields]:
    if arrays["beamformers"].ndim <= axes:
        return [arrays]
    if len({np.shape(array)[:1] for array in arrays.values()}) > 1:
        raise Unreadable("has beamformers and noise_beams for different numbers of draws")
    return [dict(zip(arrays, each, strict=True)) for each in zip(*arrays.values(), strict=True)]
