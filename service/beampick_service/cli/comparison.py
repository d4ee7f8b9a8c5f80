"""The demo: every algorithm on one draw of the paper's setting."""

from collections.abc import Callable

import numpy as np

import beampick
from beampick_service.cli.tables import print_comparison
from beampick_service.client import Client
from beampick_service.process import ServiceProcess

_ANTENNAS, _USERS, _EAVESDROPPERS, _RF_CHAINS = 24, 6, 4, 6


def compare_algorithms(on_compile: Callable[[], object]) -> None:
    rng = np.random.default_rng(0)
    fading = rng.normal(size=(_USERS + _EAVESDROPPERS, _ANTENNAS, 2)) @ np.array([1, 1j]) / np.sqrt(2)
    users, eavesdroppers = np.split(1e-6 * fading, [_USERS])
    problem = beampick.Problem(users, eavesdroppers, rf_chains=_RF_CHAINS, power_w=0.01, noise_w=1e-15)

    with ServiceProcess(on_compile=on_compile) as service, Client(service.url) as client:
        print(f"POST {service.url}/v1/solve")
        print(f"{_RF_CHAINS} of {_ANTENNAS} antennas, {_USERS} users, {_EAVESDROPPERS} eavesdroppers")
        print("Rayleigh fading, -120 dB path loss, -120 dBm noise, 10 dBm transmit power")
        client.solve(problem)  # so that the first row is not timed on cold processor caches
        print_comparison([client.solve(problem, name, fallback=False) for name in beampick.ALGORITHMS])
