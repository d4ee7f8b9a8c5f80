"""What a base station would do without a cell. Each class is a controller for the simulated street."""

from collections import defaultdict, deque
from collections.abc import Sequence

import numpy as np

import beampick
from beampick_service.cli.street import Block, Call, Decision
from beampick_service.cli.street.delivery import ROUNDING, Floats, mutual_information
from beampick_service.cli.street.rays import Complexes

WINDOW = 12  # soundings of each terminal
_BACK_OFFS = np.linspace(10, 0, 41)  # bit/s/Hz; of those that deliver the same, the first promises least
_SHARES = np.linspace(0.025, 1, 40)


class Stateless:
    """Keeps the last soundings itself, and gives them all to `solve` each time."""

    def __init__(self) -> None:
        self._kept = defaultdict[str, deque[beampick.Sounding]](lambda: deque(maxlen=WINDOW))

    def __call__(self, call: Call) -> Decision:
        for sounding in call.soundings:
            self._kept[sounding.terminal].append(sounding)
        kept = [self._kept[name] for name in call.users + call.eavesdroppers]
        times_ms = sorted({sounding.time_ms for own in kept for sounding in own})
        subcarriers, antennas = np.shape(kept[0][0].channels)
        channels = np.zeros((len(times_ms), subcarriers, len(kept), antennas), complex)
        for terminal, own in enumerate(kept):
            for sounding in own:
                channels[times_ms.index(sounding.time_ms), :, terminal] = sounding.channels

        settings = dict(call.settings)
        timeout_ms = settings.pop("timeout_ms")
        problem = beampick.Problem(
            *np.split(channels, [len(call.users)], 2),
            sounding_age_ms=call.time_ms - np.array(times_ms),
            hold_ms=call.hold_ms,
            **settings,
        )
        return Decision.of(beampick.solve(problem, timeout_ms=timeout_ms))


class ZeroForcing:
    """NumPy's RZF of users and eavesdroppers, on the strongest antennas and each terminal's last sounding.

    It promises the rates that it would have if those were exact. They are backed off afterwards.
    """

    def __init__(self) -> None:
        self._last: dict[str, Complexes] = {}

    def __call__(self, call: Call) -> Decision:
        for sounding in call.soundings:
            self._last[sounding.terminal] = np.asarray(sounding.channels)
        users = len(call.users)
        power_w = call.settings["power_w"]
        channels = np.stack([self._last[name] for name in call.users + call.eavesdroppers], 1)
        strengths = (channels[:, :users].real ** 2 + channels[:, :users].imag ** 2).sum((0, 1))
        antennas = np.argsort(strengths)[-call.settings["rf_chains"] :]
        rows = channels.take(antennas, 2) * call.settings["noise_w"] ** -0.5

        gram = rows @ rows.conj().mT + users / power_w * np.eye(rows.shape[1])
        directions = np.linalg.solve(gram, rows)[:, :users].conj().mT
        beams = directions * (np.sqrt(power_w / users) / np.linalg.norm(directions, axis=1, keepdims=True))
        beamformers = np.zeros((len(rows), channels.shape[2], users), complex)
        beamformers[:, antennas] = beams
        rates = mutual_information(rows[:, :users], rows[:, users:], beams)
        return Decision(antennas, beamformers, None, *rates)


def with_best_back_off(blocks: Sequence[Block], *, for_each_user: bool = False) -> list[Block]:
    """Lowers the code rates and raises the leakage rates by what delivers the most, in hindsight.

    A leakage rate gains a fixed amount. A code rate loses a fixed amount or a fixed share.
    """

    def joined(field: str) -> Floats:
        return np.array([getattr(block, field) for block in blocks])

    # The axes are back-offs, blocks and users.
    exact_rates = joined("code_rates")
    code_rates = np.concatenate(
        (np.maximum(exact_rates - _BACK_OFFS[:, None, None], 0), exact_rates * _SHARES[:, None, None])
    )
    leakage_rates = joined("leakage_rates") + _BACK_OFFS[:, None, None]
    decoded_rates = code_rates * (code_rates <= joined("decodable") + ROUNDING)
    secure_ms = joined("duration_ms")[:, None] * (joined("leaked") <= leakage_rates + ROUNDING)
    delivered = np.array(
        [(np.maximum(rates - leakage_rates, 0) * secure_ms).sum(1) for rates in decoded_rates]
    )

    users = np.arange(exact_rates.shape[1])
    scores = delivered.reshape(-1, len(users))
    best = scores.argmax(0) if for_each_user else scores.sum(1).argmax()
    code, leakage = np.unravel_index(best, delivered.shape[:2])
    return [
        block._replace(
            code_rates=code_rates[code, place, users], leakage_rates=leakage_rates[leakage, place, users]
        )
        for place, block in enumerate(blocks)
    ]
