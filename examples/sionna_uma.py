"""Sionna's 3GPP TR 38.901 urban macro cell as a client, beside Sionna's own RZF precoder."""

import numpy as np
import sionna.phy
import torch
import typer
from sionna.phy.channel import cir_to_ofdm_channel, gen_single_sector_topology, subcarrier_frequencies
from sionna.phy.channel.tr38901 import PanelArray, UMa
from sionna.phy.mimo import rzf_precoding_matrix

import beampick
from beampick_service.client import Client

USERS, EAVESDROPPERS, RF_CHAINS = 4, 2, 8
CARRIER_HZ, SUBBAND_HZ = 3.5e9, 1.44e6  # a sub-band is four resource blocks at 30 kHz
POWER_W = 1.0  # per sub-band
NOISE_W = 10 ** ((-174 + 7 - 30) / 10) * SUBBAND_HZ  # thermal, with a noise figure of 7 dB


def urban_macro(drops: int, subbands: int) -> np.ndarray:
    """Channels from 32 antennas, as drop × sub-band × terminal × antenna."""
    mast = PanelArray(4, 4, "dual", "cross", "38.901", CARRIER_HZ)
    handset = PanelArray(1, 1, "single", "V", "omni", CARRIER_HZ)
    model = UMa(CARRIER_HZ, "low", ut_array=handset, bs_array=mast, direction="downlink")
    model.set_topology(*gen_single_sector_topology(drops, USERS + EAVESDROPPERS, "uma"))
    gains, delays = model(num_time_samples=1, sampling_frequency=SUBBAND_HZ)
    h = cir_to_ofdm_channel(subcarrier_frequencies(subbands, SUBBAND_HZ), gains, delays)
    # Sionna's axes are [drop, rx, rx_ant, tx, tx_ant, time, frequency]. Its y = Hx is beampick's default.
    return h[:, :, 0, 0, :, 0, :].permute(0, 3, 1, 2).cpu().numpy()


def rzf(problem: beampick.Problem, antennas: np.ndarray, *, nulling: bool) -> np.ndarray:
    """Sionna's RZF beams at equal power; `nulling` counts the eavesdroppers among those to avoid."""
    rows = problem.user_channels
    if nulling:
        rows = np.concatenate((rows, problem.eavesdropper_channels), axis=1)
    whitened = torch.from_numpy(rows[..., antennas] * np.sqrt(POWER_W / NOISE_W))
    directions = rzf_precoding_matrix(whitened, alpha=float(USERS), precision="double").cpu().numpy()
    beams = np.zeros((len(rows), problem.antennas, USERS), complex)
    beams[:, antennas] = directions[..., :USERS] * np.sqrt(POWER_W / USERS)
    return beams


def compare(client: Client, h: np.ndarray) -> dict[str, float]:
    """The WSSR of each method on one drop."""
    problem = beampick.Problem(
        h[:, :USERS], h[:, USERS:], rf_chains=RF_CHAINS, power_w=POWER_W, noise_w=NOISE_W
    )
    solution = client.solve(problem)
    strongest = np.argsort((abs(problem.user_channels) ** 2).sum((0, 1)))[-RF_CHAINS:]
    rivals = {
        "RZF, strongest antennas": rzf(problem, strongest, nulling=False),
        "RZF with nulls, strongest antennas": rzf(problem, strongest, nulling=True),
        "RZF with nulls, beampick's antennas": rzf(problem, solution.selected_antennas, nulling=True),
    }
    rates = {name: client.evaluate(problem, beams).wssr for name, beams in rivals.items()}
    return rates | {"beampick": solution.wssr}


def main(url: str = "http://127.0.0.1:8000", drops: int = 20, subbands: int = 16) -> None:
    sionna.phy.config.seed = 0
    channels = urban_macro(drops, subbands)
    with Client(url) as client:
        narrowband = [compare(client, h[:1]) for h in channels]
        wideband = [compare(client, h) for h in channels]

    print(f"{f'Mean WSSR in bit/s/Hz, {drops} drops':36}  1 sub-band  {subbands:2} sub-bands")
    for method in wideband[0]:
        narrow, wide = (np.mean([rates[method] for rates in run]) for run in (narrowband, wideband))
        print(f"{method:36}  {narrow:10.2f}  {wide:12.2f}")


if __name__ == "__main__":
    typer.run(main)
