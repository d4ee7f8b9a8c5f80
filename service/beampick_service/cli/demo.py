import beampick
from beampick_service.cli.failure import Failure
from beampick_service.cli.output.tables import print_comparison, sizes
from beampick_service.cli.reading.flags import Fields
from beampick_service.cli.reading.rayleigh import PAPER, PATH_LOSS_DB, rayleigh
from beampick_service.cli.reading.requests import read_job
from beampick_service.client import Client, ServiceError
from beampick_service.process import ServiceProcess

_OUTAGE = 0.05


def command() -> None:
    """Compare every algorithm on a temporary service."""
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
