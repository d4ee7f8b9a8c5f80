"""A live cell on Sionna's TR 38.901 urban macro channel, whose terminals move on while it decides."""

import numpy as np
import sionna.phy
import typer
from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies
from sionna_uma import NOISE_W, SUBBAND_HZ, macro_cell

import beampick

NAMES, USERS, SUBBANDS = [f"ue{k}" for k in range(8)], 6, 8  # the other terminals eavesdrop
SLOT_MS, PERIOD_MS, LEARNING_SLOTS, SLOTS = 0.5, 2.5, 60, 260
SIDES = {"users": NAMES[:USERS], "eavesdroppers": NAMES[USERS:]}
RADIO = {"rf_chains": 16, "power_w": 1.0, "noise_w": NOISE_W, "artificial_noise": True, "timeout_ms": np.inf}


def rates(solution: beampick.Solution, channel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What each user can decode, and what the eavesdroppers together learn of it."""
    received = channel @ np.concatenate((solution.beamformers, solution.noise_beams), -1) / np.sqrt(NOISE_W)
    powers = abs(received[:, :USERS]) ** 2
    signal = powers.diagonal(0, 1, 2)
    overheard, jamming = np.split(received[:, USERS:], [USERS], 2)
    whitened = np.linalg.solve(np.eye(len(NAMES) - USERS) + jamming @ jamming.conj().mT, overheard)
    leakage = (overheard.conj() * whitened).real.sum(1)
    return np.log2(1 + signal / (1 + powers.sum(2) - signal)).mean(0), np.log2(1 + leakage).mean(0)


def run(channels: np.ndarray, estimates: np.ndarray, delay_ms: float) -> np.ndarray:
    """The secret bit/s/Hz promised and delivered. Both arrays are slot × sub-band × terminal × antenna."""
    cell, news, decisions, bits = beampick.Cell(SUBBANDS), [], [], np.zeros(2)
    step_ms, ready_ms, time_ms = PERIOD_MS, 0.0, 0.0
    for slot, now_ms in enumerate(SLOT_MS * np.arange(SLOTS)):
        if now_ms % PERIOD_MS == 0:
            news += [beampick.Sounding(name, now_ms, estimates[slot, :, k]) for k, name in enumerate(NAMES)]
        if now_ms >= ready_ms:  # the last decision comes into use, and the next is begun
            time_ms = max(now_ms + step_ms, time_ms + SLOT_MS)  # it must not go back
            solution = cell.solve(time_ms, hold_ms=step_ms, soundings=news, **SIDES, **RADIO)
            decisions.append((time_ms, solution))
            step_ms = SLOT_MS * np.ceil((delay_ms or solution.timing_ms.total) / SLOT_MS)
            ready_ms = now_ms + step_ms
            news = []
        if slot >= LEARNING_SLOTS and len(decisions) > 1:
            decided_ms, in_use = decisions[-2]
            for user, decodable, leaked in zip(in_use.users, *rates(in_use, channels[slot]), strict=True):
                cell.acknowledge(user.terminal, decided_ms, decoded := decodable >= user.code_rate)
                bits += user.secrecy_rate, user.secrecy_rate * (decoded and leaked <= user.leakage_rate)
    return bits / (SLOTS - LEARNING_SLOTS)


def drop(speed_kmh: float, snr_db: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    moving = {"min_ut_velocity": speed_kmh / 3.6, "max_ut_velocity": speed_kmh / 3.6, "indoor_probability": 0}
    paths = macro_cell(1, len(NAMES), 1, **moving)(SLOTS, 1e3 / SLOT_MS)
    h = cir_to_ofdm_channel(subcarrier_frequencies(SUBBANDS, SUBBAND_HZ), *paths)
    channels = h[0, :, 0, 0].permute(2, 3, 0, 1).numpy(force=True)
    deviations = np.sqrt((abs(channels) ** 2).mean((0, 1, 3))[:, None] / 10 ** (snr_db / 10) / 2)
    return channels, channels + deviations * (rng.normal(size=(*channels.shape, 2)) @ [1, 1j])


def main(drops: int = 5, snr_db: float = 20, speeds_kmh: str = "3,30,60", delay_ms: float = 0) -> None:
    """A decision takes `delay_ms`, or by default as long as it really does."""
    sionna.phy.config.seed, rng = 0, np.random.default_rng(0)
    print(f"Secret bit/s/Hz over {drops} drops\nkm/h  promised delivered")
    for speed in map(float, speeds_kmh.split(",")):
        promised, delivered = np.mean([run(*drop(speed, snr_db, rng), delay_ms) for _ in range(drops)], 0)
        print(f"{speed:4g}{promised:10.1f}{delivered:10.1f}")


if __name__ == "__main__":
    typer.run(main)
