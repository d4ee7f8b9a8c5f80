"""Terminals that move through a TR 38.901 urban macro cell: soundings in, and rates out that Sionna's channel
then has to carry."""

import numpy as np
import sionna.phy
import torch
import typer
from sionna.phy.channel import cir_to_ofdm_channel, gen_single_sector_topology, subcarrier_frequencies
from sionna.phy.channel.tr38901 import PanelArray, UMa

import beampick

USERS, EAVESDROPPERS, SUBBANDS, SOUNDINGS = 6, 2, 8, 12
CARRIER_HZ, SUBBAND_HZ, PERIOD_MS = 3.5e9, 1.44e6, 2.5
NOISE_W = 10 ** ((-174 + 7 - 30) / 10) * SUBBAND_HZ  # thermal, with a noise figure of 7 dB
RADIO = {"rf_chains": 16, "power_w": 1.0, "noise_w": NOISE_W, "artificial_noise": True}


def tracks(drops: int, speed_kmh: float) -> np.ndarray:
    """Drop × time × sub-band × terminal × antenna. The last time is that at which the beams are used."""
    mast = PanelArray(4, 4, "dual", "cross", "38.901", CARRIER_HZ)
    handset = PanelArray(1, 1, "single", "V", "omni", CARRIER_HZ)
    model = UMa(CARRIER_HZ, "low", ut_array=handset, bs_array=mast, direction="downlink")
    moving = {"min_ut_velocity": speed_kmh / 3.6, "max_ut_velocity": speed_kmh / 3.6, "indoor_probability": 0}
    model.set_topology(*gen_single_sector_topology(drops, USERS + EAVESDROPPERS, "uma", **moving))
    gains, delays = model(SOUNDINGS + 1, 1e3 / PERIOD_MS)
    h = cir_to_ofdm_channel(subcarrier_frequencies(SUBBANDS, SUBBAND_HZ), gains, delays)
    return h[:, :, 0, 0].permute(0, 3, 4, 1, 2).to(torch.complex128).numpy(force=True)


def delivered(solution: beampick.Solution, channel: np.ndarray) -> float:
    """The secret bits of the users that decode their code rate and leak no more than their leakage rate."""
    heard = channel @ np.concatenate((solution.beamformers, solution.noise_beams), -1) / np.sqrt(NOISE_W)
    powers, overheard, jamming = (
        abs(heard[:, :USERS]) ** 2,
        heard[:, USERS:, :USERS],
        heard[:, USERS:, USERS:],
    )
    signal = powers.diagonal(0, 1, 2)
    decoded = np.log2(1 + signal / (1 + powers.sum(2) - signal)).mean(0)
    whitened = np.linalg.solve(np.eye(EAVESDROPPERS) + jamming @ jamming.conj().mT, overheard)
    leaked = np.log2(1 + (overheard.conj() * whitened).real.sum(1)).mean(0)
    return sum(
        user.secrecy_rate
        for user, code, leak in zip(solution.users, decoded, leaked, strict=True)
        if code >= user.code_rate and leak <= user.leakage_rate
    )


def main(drops: int = 20, snr_db: float = 20, speeds_kmh: str = "3,30,60,120") -> None:
    sionna.phy.config.seed, rng = 0, np.random.default_rng(0)
    ages = PERIOD_MS * np.arange(SOUNDINGS, 0, -1)
    print(f"Secret bit/s/Hz over {drops} drops\n       from soundings       from the last alone")
    print("km/h  promised delivered    promised delivered")
    for speed in map(float, speeds_kmh.split(",")):
        figures = []
        for *past, now in tracks(drops, speed):
            deviations = np.sqrt((abs(now) ** 2).mean((0, 2))[:, None] / 10 ** (snr_db / 10) / 2)
            soundings = past + deviations * rng.normal(size=(*np.shape(past), 2)).view(complex)[..., 0]
            users, eavesdroppers = np.split(soundings, [USERS], 2)
            predicted = beampick.Problem(users, eavesdroppers, sounding_age_ms=ages, **RADIO)
            stale = beampick.Problem(users[-1], eavesdroppers[-1], **RADIO)
            figures.append(
                [(each.wssr, delivered(each, now)) for each in beampick.solve_many([predicted, stale])]
            )
        print(f"{speed:4g}" + "{:10.1f}{:10.1f}  {:10.1f}{:10.1f}".format(*np.mean(figures, 0).flat))


if __name__ == "__main__":
    typer.run(main)
