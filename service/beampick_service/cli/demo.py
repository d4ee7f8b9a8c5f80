from pathlib import Path
from typing import Annotated

from threadpoolctl import threadpool_limits
from typer import Option

import beampick
from beampick_service.cli.failure import Failure
from beampick_service.cli.output.live import intervals, print_heading, print_interval, print_totals
from beampick_service.cli.output.saving import check_plot_path
from beampick_service.cli.output.tables import print_comparison, sizes
from beampick_service.cli.reading.flags import Fields
from beampick_service.cli.reading.rayleigh import PAPER, PATH_LOSS_DB, rayleigh
from beampick_service.cli.reading.requests import read_job
from beampick_service.cli.street import Scene, Totals, simulate
from beampick_service.client import Client, ServiceError
from beampick_service.process import ServiceProcess

_OUTAGE = 0.05
_LIVE_OUTAGES = {"decoding_outage": 0.1, "secrecy_outage": 0.05}
_SECONDS = 5
_MOST_SECONDS = 600  # every block is kept, for the summary


def command(
    live: Annotated[
        bool, Option("--live", help="Run a live cell on a simulated street, with its own time counted.")
    ] = False,
    seconds: Annotated[
        float | None, Option(help=f"With --live: how long to simulate. {_SECONDS} by default.")
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="With --live: draw the rates: .png, .pdf or .svg.")
    ] = None,
) -> None:
    """Compare every algorithm on a temporary service, or run a live cell."""
    if live:
        _run_street(_SECONDS if seconds is None else seconds, plot)
    elif seconds is not None or plot:
        raise Failure(f"{'--plot' if plot else '--seconds'}: is for a live cell: add --live")
    else:
        _run_service()


def _run_street(seconds: float, plot: Path | None) -> None:
    if not 0 < seconds <= _MOST_SECONDS:
        raise Failure(f"--seconds: must be above 0 and at most {_MOST_SECONDS}")
    check_plot_path(plot)
    beampick.warm_up()
    scene = Scene(length_ms=1e3 * seconds, settings=_LIVE_OUTAGES)
    print_heading(scene)
    shown = []
    with threadpool_limits(1):  # the simulator's idle BLAS threads would spin while a decision is timed
        for interval in intervals(simulate(scene, real_time=True)):
            print_interval(interval)
            shown.append(interval)
    print_totals(Totals.of(block for interval in shown for block in interval.blocks), **_LIVE_OUTAGES)
    if plot:
        from beampick_service.cli.output.plots import live_figure, save_figure

        save_figure(live_figure(shown), plot)


def _run_service() -> None:
    (request,) = rayleigh(1, seed=0).requests(PAPER, [0])
    beampick.warm_up()  # fills the service's cache, and shows a compile's progress
    try:
        with ServiceProcess() as service, Client(service.url) as client:
            print(f"POST {service.url}/v1/solve")
            _compare_algorithms(client, request)
            _compare_secrecy(client, request)
    except (ChildProcessError, ServiceError) as error:
        raise Failure(error) from None


def _compare_algorithms(client: Client, request: Fields) -> None:
    problem = read_job(request).problem
    levels = f"{PAPER['noise_dbm']} dBm noise, {PAPER['power_dbm']} dBm transmit power"
    print(sizes(problem))
    print(f"{problem.rf_chains} chains, Rayleigh fading, {PATH_LOSS_DB} dB path loss, {levels}")
    client.solve(problem)  # so that the first row is not timed on cold processor caches
    print_comparison(
        "Algorithm", {name: client.solve(problem, name, fallback=False) for name in beampick.ALGORITHMS}
    )


def _compare_secrecy(client: Client, request: Fields) -> None:
    print(f"If the eavesdroppers' channels are unknown: rates that hold with probability {1 - _OUTAGE:g}")
    hidden = request | {
        "eavesdropper_channels": None,
        "hidden_eavesdropper_gain_db": [-PATH_LOSS_DB] * PAPER["eavesdroppers"],
        "secrecy_outage": _OUTAGE,
    }
    rows = {"beams alone": hidden, "artificial noise": hidden | {"artificial_noise": True}}
    print_comparison("Defence", {name: client.solve(read_job(row).problem) for name, row in rows.items()})
