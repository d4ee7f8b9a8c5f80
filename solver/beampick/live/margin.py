"""What feedback teaches: an error of a user's channel that its soundings do not show, such as calibration.

This is outer-loop link adaptation. A score rises by 1 − q at each failed block and falls by q at each decoded
one, so the long-run share of failures is q on any channel, while the score stays in its range (Gibbs and
Candès, "Adaptive conformal inference under distribution shift", arXiv 2106.00170). The margin is

    extra error = usual error of prediction · (1.5^(score − 1) − 1),

so one failure, as is bound to happen, costs nothing. It reaches the user from every beam, like more noise.
"""

from dataclasses import dataclass

_AIM = 0.7  # of the asked outage: the failures that raise a margin in the first place count too
_STEP = 1.5  # a larger one catches up sooner, but then swings about the error that it should meet
_FORGIVEN = 1.0  # of the score
_LEAST_USUAL = 3e-3  # of the channel's power: on exact channels, a margin would otherwise take long to matter
_MOST = 30.0  # likewise
_MEMORY = 0.9  # of the usual error, from one decision to the next
_RETRYING = 0.5  # of a decoded block: what a decision counts that gave no rate, and so gets no feedback


@dataclass
class Margin:
    score: float = 0.0
    has_decoded: bool = False
    usual: float | None = None  # the error of prediction, over the channel's power

    @property
    def error(self) -> float:
        """Over the channel's power."""
        if self.score <= _FORGIVEN:
            return 0.0
        return float(max(self.usual or 0.0, _LEAST_USUAL) * (_STEP ** (self.score - _FORGIVEN) - 1))

    def note_block(self, decoded: bool, outage: float) -> None:
        if decoded:
            self.score = max(self.score - _AIM * outage, 0)
        elif self.error < _MOST:
            self.score += 1 - _AIM * outage
            if not self.has_decoded:  # it may be far off
                self.score += 1
        self.has_decoded |= decoded

    def note_decision(self, error: float, is_served: bool, outage: float) -> None:
        if is_served:
            self.usual = error if self.usual is None else _MEMORY * self.usual + (1 - _MEMORY) * error
        else:
            self.score = max(self.score - _RETRYING * _AIM * outage, 0)
