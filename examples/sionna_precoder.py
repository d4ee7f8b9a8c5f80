"""beampick as Sionna blocks, in the places of `RZFPrecodedChannel` and `RZFPrecoder`. Copy this file.

Every channel has Sionna's axes: [batch, rx, rx_ant, tx, tx_ant, ofdm_symbol, subcarrier], with one tx.
"""

from typing import Any

import numpy as np
import torch
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import PrecodedChannel, ResourceGrid

import beampick


class SecurePrecodedChannel(PrecodedChannel):
    """The effective channel after antenna selection and secure precoding, for `LMMSEPostEqualizationSINR`.

    Each batch item and OFDM symbol is one problem, whose subcarriers share a set of antennas. After a call,
    `solutions` holds the answers, batch item by batch item. No gradient passes through the decision.

    Args:
        rf_chains: how many of the transmitter's antennas may be on.
        power_w: the budget of each subcarrier, which beampick divides among the streams. By default 1 for
            each stream, as `RZFPrecoder` spends.
        fields: other keywords of `beampick.Problem`, such as `weights` or `min_secrecy_rate`.
    """

    def __init__(
        self,
        resource_grid: ResourceGrid,
        stream_management: StreamManagement,
        rf_chains: int,
        power_w: float | None = None,
        precision: str | None = None,
        device: str | None = None,
        **fields: Any,
    ) -> None:
        super().__init__(resource_grid, stream_management, precision=precision, device=device)
        if stream_management.num_tx != 1:
            raise ValueError(f"beampick decides for one transmitter, not {stream_management.num_tx}")
        if fields.get("artificial_noise"):
            raise ValueError("artificial_noise has no place among Sionna's streams: call beampick.solve")
        self.solutions: list[beampick.Solution] = []
        self._subcarriers = resource_grid.effective_subcarrier_ind
        self._streams_per_user = stream_management.num_streams_per_rx
        self._fields = {
            "rf_chains": rf_chains,
            "power_w": stream_management.num_streams_per_tx if power_w is None else power_w,
            "max_streams": self._streams_per_user,
            **fields,
        }

    def call(
        self,
        h: torch.Tensor,
        no: torch.Tensor,
        h_eve: torch.Tensor | None = None,
        h_hat: torch.Tensor | None = None,
    ) -> torch.Tensor:
        """What `h` makes of beams designed for the users' `h_hat`, or `h`, and the eavesdroppers' `h_eve`.

        `no` is the noise variance, as in Sionna: a number, or [batch], or [batch, rx]. The eavesdroppers get
        the least of the users', unless `eavesdropper_noise_w` was given.
        """
        return self.compute_effective_channel(h, self.design(h if h_hat is None else h_hat, no, h_eve))

    def design(self, h: torch.Tensor, no: torch.Tensor, h_eve: torch.Tensor | None = None) -> torch.Tensor:
        """The precoding matrices, [batch, tx, ofdm_symbol, subcarrier, tx_ant, stream], power included."""
        batch, users, user_antennas, _, antennas, symbols, fft_size = h.shape
        if self._streams_per_user > user_antennas:
            raise ValueError(f"{self._streams_per_user} streams do not fit {user_antennas} receive antennas")
        in_use = (channel[..., self._subcarriers] for channel in (h, h_eve) if channel is not None)
        draws = beampick.Draws(*in_use, axes="sionna")
        noise = _for_each_user(no, batch, users).repeat(symbols, 0)
        self.solutions = beampick.solve_many(
            beampick.Problem(**{"eavesdropper_noise_w": own.min()} | keywords, noise_w=own)
            for keywords, own in zip(draws.keywords(**self._fields), noise, strict=True)
        )

        beams = torch.from_numpy(np.stack([solution.beamformers for solution in self.solutions]))
        shape = batch, 1, symbols, fft_size, antennas, beams.shape[-1]
        g = torch.zeros(shape, dtype=self.cdtype, device=self.device)
        g[:, 0, :, self._subcarriers] = beams.unflatten(0, (batch, symbols)).to(g)
        return g


def _for_each_user(no: torch.Tensor, batch: int, users: int) -> np.ndarray:
    """Sionna adds the missing axes at the end. A list that cannot be of batch items is one of users."""
    noise = torch.as_tensor(no, dtype=torch.float64).numpy(force=True)
    if any(size > 1 for size in noise.shape[2:]):
        raise ValueError(f"no has the shape {noise.shape}, but beampick takes one noise level for each user")
    is_of_users = noise.ndim == 1 and len(noise) not in (1, batch)
    return np.broadcast_to(noise if is_of_users else noise.reshape((*noise.shape, 1, 1)[:2]), (batch, users))


class SecurePrecoder(SecurePrecodedChannel):
    """Precodes resource grids, like `RZFPrecoder(..., return_effective_channel=True)`."""

    def call(
        self, x: torch.Tensor, h: torch.Tensor, no: torch.Tensor, h_eve: torch.Tensor | None = None
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """The antennas' signals for `x`, [batch, tx, stream, ofdm_symbol, subcarrier], and `h_eff`."""
        g = self.design(h, no, h_eve)
        return torch.einsum("btofas,btsof->btaof", g, x), self.compute_effective_channel(h, g)
