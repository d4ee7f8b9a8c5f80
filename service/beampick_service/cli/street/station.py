"""A base station's loop: while one decision is made, the one before it is in use."""

import itertools
import math
import statistics
from collections import deque
from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any, NamedTuple, Protocol

import numpy as np

import beampick
from beampick import Feedback, Sounding
from beampick_service.cli.street.delivery import Block, Decision, mutual_information
from beampick_service.cli.street.scene import NOISE_W, POWER_W, Scene, Street

_RECENT = 5  # decisions, whose median time is expected of the next
_SETTLING = 2  # decisions that are made before any time was measured, and whose blocks do not count
_TICK_MS = 1e-3
_TIMEOUT_MS = 60_000  # never reached, so that a run with a fixed step repeats whatever the machine's load


class Call(NamedTuple):
    """The arguments of `Cell.solve`."""

    time_ms: float
    hold_ms: float
    users: list[str]
    eavesdroppers: list[str]
    soundings: list[Sounding]
    feedback: list[Feedback]
    settings: dict[str, Any]


Controller = Callable[[Call], Decision]


class _AnyCell(Protocol):
    @property
    def solve(self) -> Callable[..., beampick.Solution]: ...


def controller_of(cell: _AnyCell) -> Controller:
    """Of a cell of the library, or of a client."""

    def decide(call: Call) -> Decision:
        solution = cell.solve(
            call.time_ms,
            hold_ms=call.hold_ms,
            users=call.users,
            eavesdroppers=call.eavesdroppers,
            soundings=call.soundings,
            feedback=call.feedback,
            **call.settings,
        )
        return Decision.of(solution)

    return decide


def simulate(
    scene: Scene, seed: int = 0, controller: Controller | None = None, *, real_time: bool = False
) -> Iterator[Block]:
    """Runs one drop, by default under a new `Cell`, and yields a block for each decision.

    A decision takes the scene's `step_ms`, or with `real_time` as long as the controller really took. The
    simulator's own time never counts. Each block is sent at a random moment of its decision's use.
    """
    decide = controller or controller_of(beampick.Cell(scene.subcarriers))
    street = Street(scene, seed)
    moments = np.random.default_rng(seed).spawn(1)[0]
    settings = {
        "rf_chains": scene.rf_chains,
        "power_w": POWER_W,
        "noise_w": NOISE_W,
        "artificial_noise": True,
        "timeout_ms": _TIMEOUT_MS,
        **scene.settings,
    }
    steps_ms = deque[float](maxlen=_RECENT)
    feedback: list[Feedback] = []
    in_use: tuple[Call, Decision] | None = None
    now_ms = 0.0
    time_ms = -math.inf
    counted_ms = 0.0

    for turn in itertools.count():
        expected_ms = statistics.median(steps_ms) if steps_ms else scene.step_ms
        # After a slow spell the lead shrinks again, but `time_ms` must go on: feedback names decisions by it.
        time_ms = max(now_ms + expected_ms, time_ms + _TICK_MS)
        soundings = list(street.new_soundings(now_ms))
        call = Call(
            time_ms, expected_ms, street.users(now_ms), street.eavesdroppers, soundings, feedback, settings
        )
        started = perf_counter()
        decision = decide(call)
        decision_ms = 1e3 * (perf_counter() - started)

        step_ms = scene.step_ms
        if real_time and turn > 0:  # the first call brings the backlog, and says nothing of the others
            step_ms = decision_ms
            steps_ms.append(step_ms)

        if in_use is not None:
            last_call, last = in_use
            channels = street.channels(last_call.users, now_ms + step_ms * moments.random())
            decodable, leaked = mutual_information(*channels, last.beamformers, last.noise_beams)
            block = Block(
                start_ms=now_ms,
                duration_ms=step_ms,
                decision_ms=decision_ms,
                antenna_changes=len(set(decision.antennas.tolist()) - set(last.antennas.tolist())),
                users=last_call.users,
                code_rates=last.code_rates,
                leakage_rates=last.leakage_rates,
                decodable=decodable,
                leaked=leaked,
            )
            feedback = _feedback(block, last_call.time_ms) if scene.has_feedback else []
            if not real_time or turn > _SETTLING:
                yield block
                counted_ms += step_ms
                if counted_ms >= scene.length_ms:
                    return
        in_use = call, decision
        now_ms += step_ms


def _feedback(block: Block, time_ms: float) -> list[Feedback]:
    fates = zip(block.users, block.promised, block.is_undecoded, strict=True)
    return [Feedback(name, time_ms, not is_undecoded) for name, bits, is_undecoded in fates if bits > 0]
