"""A Monte-Carlo sweep of the transmit power on Dask, with no service: `solve_many` takes any executor."""

import numpy as np
import typer
from distributed import Client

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


def main(scheduler: str = "", draws: int = 200) -> None:
    """Sweeps on this machine's cores, or on a cluster whose SCHEDULER and workers have beampick."""
    channels = 1e-6 * np.random.default_rng(0).normal(size=(draws, 10, 24, 2)) @ [1, 1j] / np.sqrt(2)
    drawn = beampick.Draws(channels, axes="draw,terminal,antenna", eavesdropper_indices=range(6, 10))
    jobs = [
        (problem, {"algorithm": algorithm})
        for power_dbm in POWERS_DBM
        for problem in drawn.problems(rf_chains=6, power_w=10 ** (power_dbm / 10 - 3), noise_w=1e-15)
        for algorithm in ALGORITHMS
    ]
    with Client(scheduler) if scheduler else Client(**LOCAL_CLUSTER) as client:
        client.wait_for_workers(1)
        threads = sum(client.nthreads().values())
        solutions = beampick.solve_many(jobs, executor=client.get_executor(), workers=threads, progress=True)

    means = np.reshape([s.wssr for s in solutions], (len(POWERS_DBM), draws, len(ALGORITHMS))).mean(axis=1)
    print(f"Mean WSSR in bit/s/Hz over {draws} draws")
    print("dBm", *(f"{algorithm:>7}" for algorithm in ALGORITHMS))
    for power_dbm, row in zip(POWERS_DBM, means, strict=True):
        print(f"{power_dbm:3}", *(f"{mean:7.2f}" for mean in row))


if __name__ == "__main__":
    typer.run(main)
