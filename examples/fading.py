"""A time-stepped simulation: decide in every slot, and transmit one slot later on the aged channel."""

from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np
import typer
from scipy.special import j0

import beampick
from beampick_service.client import Client

ANTENNAS, USERS, EAVESDROPPERS, RF_CHAINS = 24, 6, 4, 6
CARRIER_HZ, SLOT_S = 3.5e9, 0.5e-3
LOW_EFFORT = 0.1


def fading(speed_kmh: float) -> Iterator[beampick.Problem]:
    """One problem per slot: Rayleigh fading, with Jakes's correlation from each slot to the next."""
    doppler_hz = speed_kmh / 3.6 * CARRIER_HZ / 3e8
    correlation = j0(2 * np.pi * doppler_hz * SLOT_S)
    rng = np.random.default_rng(0)

    def rayleigh() -> np.ndarray:
        return 1e-6 * rng.normal(size=(USERS + EAVESDROPPERS, ANTENNAS, 2)) @ [1, 1j] / np.sqrt(2)

    h = rayleigh()
    while True:
        yield beampick.Problem(h[:USERS], h[USERS:], rf_chains=RF_CHAINS, power_w=0.01, noise_w=1e-15)
        h = correlation * h + np.sqrt(1 - correlation**2) * rayleigh()


def simulate(client: Client, speed_kmh: float, slots: int, effort: float, warm: bool) -> np.ndarray:
    """Means over the slots: the WSSR promised, the WSSR delivered, and the solve time in ms."""
    previous, records = None, []
    for measured, aged in islice(pairwise(fading(speed_kmh)), slots):
        decision = client.solve(measured, effort=effort, initial_antennas=previous)
        delivered = client.evaluate(aged, decision.beamformers)
        records.append((decision.wssr, delivered.wssr, decision.timing_ms.solve))
        if warm:
            previous = decision.selected_antennas
    return np.mean(records, axis=0)


def main(url: str = "http://127.0.0.1:8000", speed_kmh: float = 5, slots: int = 200) -> None:
    print(f"Mean WSSR in bit/s/Hz over {slots} slots at {speed_kmh:g} km/h")
    print("start  effort  promised  delivered  solve ms")
    with Client(url) as client:
        for start, effort in ("cold", 1), ("cold", LOW_EFFORT), ("warm", LOW_EFFORT):
            promised, delivered, solve_ms = simulate(client, speed_kmh, slots, effort, start == "warm")
            print(f"{start:5}  {effort:6g}  {promised:8.2f}  {delivered:9.2f}  {solve_ms:8.2f}")


if __name__ == "__main__":
    typer.run(main)
