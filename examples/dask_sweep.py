"""A Monte-Carlo sweep of the transmit power on Dask, with no service: problems and solutions pickle."""

import numpy as np
import typer
from distributed import Client, progress

import beampick

POWERS_DBM = (0, 10, 20, 30)
ALGORITHMS = ("search", "pdd", "so")
# The kernels release the GIL, so the threads of one process use every core.
LOCAL_CLUSTER = {
    "processes": False,
    "protocol": "tcp",
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
}


def solve_all(problems: list[beampick.Problem], algorithm: beampick.Algorithm) -> list[beampick.Solution]:
    """Many solves to a task, as one is quicker than Dask's handling of it. No deadline, so it repeats."""
    return [beampick.solve(problem, algorithm, timeout_ms=np.inf) for problem in problems]


def main(scheduler: str = "", draws: int = 200, chunk: int = 50) -> None:
    """Sweeps on this machine's cores, or on the SCHEDULER of workers that have beampick installed."""
    channels = 1e-6 * np.random.default_rng(0).normal(size=(draws, 10, 24, 2)) @ [1, 1j] / np.sqrt(2)
    with Client(scheduler) if scheduler else Client(**LOCAL_CLUSTER) as client:
        client.run(beampick.warm_up)
        tasks = {}
        for power_dbm in POWERS_DBM:
            settings = {"rf_chains": 6, "power_w": 10 ** (power_dbm / 10 - 3), "noise_w": 1e-15}
            problems = [beampick.Problem(h[:6], h[6:], **settings) for h in channels]
            chunks = [problems[first : first + chunk] for first in range(0, draws, chunk)]
            for algorithm in ALGORITHMS:
                tasks[power_dbm, algorithm] = client.map(solve_all, chunks, algorithm=algorithm)
        progress(*tasks.values())
        results = client.gather(tasks)

    print(f"\nMean WSSR in bit/s/Hz over {draws} draws")
    print("dBm", *(f"{algorithm:>7}" for algorithm in ALGORITHMS))
    for power_dbm in POWERS_DBM:
        rates = ([s.wssr for part in results[power_dbm, name] for s in part] for name in ALGORITHMS)
        print(f"{power_dbm:3}", *(f"{np.mean(rate):7.2f}" for rate in rates))


if __name__ == "__main__":
    typer.run(main)
