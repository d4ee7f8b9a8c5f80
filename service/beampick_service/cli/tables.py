"""Solutions as tables for a terminal."""

import math
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Column, Table

import beampick


def print_solution(solution: beampick.Solution) -> None:
    source = f"{solution.algorithm}, as the fallback" if solution.fallback else solution.algorithm
    print(f"WSSR       {solution.wssr:.4f} bit/s/Hz")
    print(f"Antennas   {_antennas(solution)} (counted from 0)")
    print(f"Power      {solution.power_w:.4g} W")
    print(f"Algorithm  {source} ({solution.status}, {solution.timing_ms.solve:.2f} ms)")
    rows = (
        (
            str(k),
            f"{user.secrecy_rate:.4f}",
            _decibels(user.sinr),
            _decibels(user.leakage_snr),
            f"{user.power_w:.4g}",
        )
        for k, user in enumerate(solution.users)
    )
    _print_table(["User"], ["Secrecy rate (bit/s/Hz)", "SINR (dB)", "Leakage (dB)", "Power (W)"], rows)


def print_comparison(solutions: Iterable[beampick.Solution]) -> None:
    rows = ((s.algorithm, _antennas(s), f"{s.wssr:.2f}", f"{s.timing_ms.solve:.2f}") for s in solutions)
    _print_table(["Algorithm", "Antennas"], ["WSSR (bit/s/Hz)", "Time (ms)"], rows)


def _print_table(labels: Sequence[str], figures: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(*labels, *(Column(name, justify="right") for name in figures), box=box.SIMPLE_HEAD)
    for row in rows:
        table.add_row(*row)
    Console().print(table)


def _antennas(solution: beampick.Solution) -> str:
    return " ".join(map(str, solution.selected_antennas))


def _decibels(ratio: float) -> str:
    return f"{10 * math.log10(ratio):.1f}" if ratio > 0 else "-"
