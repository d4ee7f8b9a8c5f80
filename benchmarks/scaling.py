"""Time and memory as the problem grows. Needs Linux."""

import resource
import tracemalloc

import numpy as np
import typer

import beampick
from benchmarks.channels import MASSIVE, PAPER, Size, listed, problems
from benchmarks.report import print_table, track
from benchmarks.timing import solve

SIZES: list[tuple[Size, int]] = [
    *(((m, 6, 4, 6), 1) for m in (24, 128, 1024)),
    *(((128, k, 8, 32), 1) for k in (4, 16, 64)),
    *(((128, 16, 8, n), 1) for n in (8, 64)),
    ((1024, 32, 16, 128), 1),
    *((PAPER, f) for f in (8, 80, 273)),
    ((64, 16, 4, 32), 68),
]


def main(draws: int = 5) -> None:
    beampick.warm_up()
    rows: list[dict[str, object]] = []
    for size, subcarriers in track(SIZES, "Sizes"):
        cases = problems(draws, size, (subcarriers,))
        row: dict[str, object] = {"M, K, J, N": listed(size), "F": subcarriers}
        wssr = {}
        for algorithm in ("search", "so", "pdd"):
            # PDD takes no band, and its steps grow with M³.
            if algorithm == "pdd" and (subcarriers > 1 or size[0] > MASSIVE[0]):
                row["`pdd`, ms"] = ""
                continue
            solutions = [solve(problem, algorithm) for problem in cases]
            row[f"`{algorithm}`, ms"] = f"{np.median([s.timing_ms.solve for s in solutions]):,.1f}"
            wssr[algorithm] = np.mean([s.wssr for s in solutions])
        tracemalloc.start()
        solve(cases[0])
        row["`search`, MB"] = f"{tracemalloc.get_traced_memory()[1] / 1e6:.2f}"
        tracemalloc.stop()
        rows.append(row | {"WSSR, `search` over `so`": f"{wssr['search'] / wssr['so'] - 1:+.0%}"})
    print_table(f"Time and memory by size: median of {draws} draws", rows)
    print(f"Peak process memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6:.0f} MB")


if __name__ == "__main__":
    typer.run(main)
