"""A live cell's rates as text, line by line, which reads the same on a terminal and in a file."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from beampick_service.cli.street import Block, Scene, Totals

_INTERVAL_MS = 250


class Interval(NamedTuple):
    end_s: float
    blocks: list[Block]


def intervals(blocks: Iterable[Block]) -> Iterator[Interval]:
    """Each as soon as it is over."""
    elapsed_ms = 0.0
    due_ms = float(_INTERVAL_MS)
    gathered: list[Block] = []
    for block in blocks:
        gathered.append(block)
        elapsed_ms += block.duration_ms
        if elapsed_ms >= due_ms:
            yield Interval(elapsed_ms / 1e3, gathered)
            gathered = []
            due_ms = (elapsed_ms // _INTERVAL_MS + 1) * _INTERVAL_MS
    if gathered:
        yield Interval(elapsed_ms / 1e3, gathered)


def print_heading(scene: Scene) -> None:
    speeds = f"{min(scene.speeds_kmh):g} to {max(scene.speeds_kmh):g} km/h"
    print(
        f"A street: {scene.users} users and {scene.eavesdroppers} eavesdroppers at {speeds}.\n"
        f"The base station has {scene.antennas} antennas, {scene.rf_chains} chains and "
        f"{scene.subcarriers} sub-bands. It jams, gets\n"
        f"feedback, and sounds each terminal every {scene.period_ms:g} ms at {scene.snr_db:g} dB.\n"
        "The terminals move on while it decides, so a slower machine delivers less.\n\n"
        "            Secret bit/s/Hz   Decision\n"
        "Time (s)  Promised  Delivered     (ms)  # delivered, - lost",
        flush=True,
    )


def print_interval(interval: Interval) -> None:
    totals = Totals.of(interval.blocks)
    bar = ("#" * round(totals.delivered)).ljust(round(totals.promised), "-")
    figures = f"{interval.end_s:8.2f}{totals.promised:10.1f}{totals.delivered:11.1f}{totals.mean_ms:9.1f}"
    print(f"{figures}  {bar}".rstrip(), flush=True)


def print_totals(totals: Totals, decoding_outage: float, secrecy_outage: float) -> None:
    print(
        f"\nPromised   {totals.promised:.1f} secret bit/s/Hz\n"
        f"Delivered  {totals.delivered:.1f} secret bit/s/Hz\n"
        f"Undecoded  {totals.undecoded:.1%} of the promised bits, where {decoding_outage:.0%} is allowed\n"
        f"Overheard  {totals.overheard:.1%} of the promised bits, where {secrecy_outage:.0%} is allowed\n"
        f"Decisions  {totals.decisions}, in {totals.mean_ms:.1f} ms each; 99% within {totals.p99_ms:.1f} ms"
    )
