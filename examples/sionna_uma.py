"""beampick beside Sionna's RZF in a TR 38.901 urban macro cell, both rated by Sionna's own LMMSE receiver."""

import numpy as np
import sionna.phy
import torch
import typer
from sionna.phy.channel import GenerateOFDMChannel, gen_single_sector_topology
from sionna.phy.channel.tr38901 import PanelArray, UMa
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import LMMSEPostEqualizationSINR, ResourceGrid, RZFPrecodedChannel
from sionna_precoder import SecurePrecodedChannel

USERS, RF_CHAINS = 4, 12  # one more terminal eavesdrops
CARRIER_HZ, SUBBAND_HZ = 3.5e9, 1.44e6  # a sub-band is four resource blocks at 30 kHz
POWER_W = 1.0  # per sub-band
NOISE_W = 10 ** ((-174 + 7 - 30) / 10) * SUBBAND_HZ  # thermal, with a noise figure of 7 dB


def macro_cell(drops: int, terminals: int, antennas: int, **topology: float) -> UMa:
    """A mast with 32 antennas, and terminals in its sector."""
    mast = PanelArray(4, 4, "dual", "cross", "38.901", CARRIER_HZ)
    handset = PanelArray(1, antennas, "single", "V", "omni", CARRIER_HZ)
    model = UMa(CARRIER_HZ, "low", ut_array=handset, bs_array=mast, direction="downlink")
    model.set_topology(*gen_single_sector_topology(drops, terminals, "uma", **topology))
    return model


def streams_to(terminals: int, each: int) -> StreamManagement:
    return StreamManagement(np.ones((terminals, 1), int), terminals * each)


def rzf(grid: ResourceGrid, h: torch.Tensor, selection: torch.Tensor, *, nulling: bool) -> torch.Tensor:
    """The effective channel of RZF at equal power. With `nulling`, the eavesdropper is a user without any."""
    drops, _, antennas, *_ = h.shape
    h = h.take_along_dim(selection.view(drops, 1, 1, 1, -1, 1, 1), dim=4)
    terminals, streams = USERS + nulling, USERS * antennas
    power = (torch.arange(terminals * antennas) < streams).to(h.real).expand(drops, 1, -1) * POWER_W / streams
    precoded = RZFPrecodedChannel(grid, streams_to(terminals, antennas))
    return precoded(h, power, h[:, :terminals], alpha=streams * NOISE_W / POWER_W)[:, :, :, :, :streams]


def lmmse_rates(grid: ResourceGrid, h_eff: torch.Tensor) -> torch.Tensor:
    """[drop, symbol, sub-band, user]: the sum of the rates of a user's streams at its LMMSE receiver."""
    drops, users, _, _, streams, *_ = h_eff.shape
    # Sionna 2.2 counts other receivers' streams twice here. So each user is rated alone, as the receiver of
    # all streams, which has the same LMMSE filter, and keeps its own.
    receiver = LMMSEPostEqualizationSINR(grid, streams_to(1, streams))
    sinr = receiver(h_eff.flatten(0, 1).unsqueeze(1), NOISE_W)
    rates = torch.log2(1 + sinr).reshape(drops, users, *sinr.shape[1:3], users, -1).sum(-1)
    return rates.diagonal(dim1=1, dim2=4)


def secrecy_rates(grid: ResourceGrid, h_eff: torch.Tensor) -> torch.Tensor:
    """[drop, user]: a user's rate, less all that the eavesdropper can learn of its streams."""
    overheard = h_eff[:, USERS, :, 0].unflatten(2, (USERS, -1)).permute(0, 4, 5, 2, 1, 3)
    leakage = torch.log2(1 + torch.linalg.svdvals(overheard) ** 2 / NOISE_W).sum(-1)
    return (lmmse_rates(grid, h_eff[:, :USERS]) - leakage).clamp(min=0).mean((1, 2))


def main(drops: int = 20, subbands: int = 16, user_antennas: int = 2) -> None:
    sionna.phy.config.seed = 0
    sionna.phy.config.precision = "double"
    grid = ResourceGrid(1, subbands, SUBBAND_HZ, num_streams_per_tx=USERS * user_antennas)
    h = GenerateOFDMChannel(macro_cell(drops, USERS + 1, user_antennas), grid)(drops)
    h_users, h_eve = h[:, :USERS], h[:, USERS:]

    secure = SecurePrecodedChannel(grid, streams_to(USERS, user_antennas), RF_CHAINS, POWER_W)
    h_eff = secure(h, NOISE_W, h_eve, h_hat=h_users)

    strongest = h_users.abs().square().sum((1, 2, 3, 5, 6)).topk(RF_CHAINS).indices
    chosen = torch.tensor(np.stack([each.selected_antennas for each in secure.solutions]), device=h.device)
    methods = {
        "RZF, strongest antennas": rzf(grid, h, strongest, nulling=False),
        "RZF with nulls, strongest antennas": rzf(grid, h, strongest, nulling=True),
        "RZF with nulls, beampick's antennas": rzf(grid, h, chosen, nulling=True),
        "beampick": h_eff,
    }
    print(f"Mean WSSR in bit/s/Hz over {drops} drops, by Sionna's LMMSE SINR")
    for method, channel in methods.items():
        print(f"{method:36}  {secrecy_rates(grid, channel).sum(1).mean():10.6f}")
    print(f"{'beampick, by its own account':36}  {np.mean([each.wssr for each in secure.solutions]):10.6f}")


if __name__ == "__main__":
    typer.run(main)
