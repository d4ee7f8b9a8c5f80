"""Which users to serve on given antennas, by the proxy's score."""

import math
from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Flags, Integers
from beampick.compiled.clock import Clock, expired
from beampick.compiled.jit import allocator, inline, routine
from beampick.compiled.linalg import JITTER, abs2, times
from beampick.compiled.rows import inner
from beampick.selection.search.proxy import Proxy, set_gains

Move = tuple[int, int]  # the user that leaves and the one that joins
NOBODY = -1


class Chooser(NamedTuple):
    columns: Complexes  # (K + J, N) the chosen antennas' channels
    gram: Complexes  # (K + J, K + J) their inner products
    swept: Complexes  # (K + J, K + J) I + BBᴴ over all users, swept so that −P is the served users' block


@allocator
def new_chooser(terminals: int, chains: int) -> Chooser:
    square = terminals, terminals
    return Chooser(
        np.empty((terminals, chains), np.complex128),
        np.empty(square, np.complex128),
        np.empty(square, np.complex128),
    )


@routine
def choose_users(
    chooser: Chooser, proxy: Proxy, subcarrier: int, antennas: Integers, served: Flags, clock: Clock
) -> bool:
    """Adds, drops and swaps users while the score rises. Returns whether `served` changed."""
    _gather(chooser, proxy, subcarrier, antennas)
    score, count = _score(chooser, proxy, served)
    for moves in range(2 * len(served)):
        before = score
        for move in _proposals(chooser.swept, proxy, served, count):
            if move != (NOBODY, NOBODY):
                toggle(served, move)
                trial, trial_count = _score(chooser, proxy, served)
                if trial > score + 1e-9 * abs(score):
                    score, count = trial, trial_count
                    break
                toggle(served, move)
        if not score > before:
            return moves > 0
        if expired(clock):
            break
    return True


@inline
def toggle(served: Flags, move: Move) -> None:
    """Makes the move, or takes it back."""
    for user in move:
        if user != NOBODY:
            served[user] = not served[user]


@inline
def _gather(chooser: Chooser, proxy: Proxy, subcarrier: int, antennas: Integers) -> None:
    for row in range(len(proxy.gains)):
        for n in range(len(antennas)):
            m = antennas[n]
            chooser.columns[row, n] = times(proxy.model.rows[subcarrier, row, m], proxy.reach[m])
        for other in range(row + 1):
            chooser.gram[row, other] = inner(chooser.columns, row, chooser.columns, other, len(antennas))


@routine
def _score(chooser: Chooser, proxy: Proxy, served: Flags) -> tuple[float, int]:
    """The score of these users on the gathered antennas, and their count. Fills `swept`."""
    count, loss = set_gains(proxy, served)
    swept, users = chooser.swept, len(served)
    for row in range(len(swept)):
        for other in range(row + 1):
            swept[row, other] = times(chooser.gram[row, other], proxy.gains[row] * proxy.gains[other])
        swept[row, row] = 1 + swept[row, row].real * (1 + JITTER)

    # The eavesdroppers are eliminated for good, last row first.
    for pivot in range(len(swept) - 1, users - 1, -1):
        scale = 1 / max(swept[pivot, pivot].real, 1.0)
        for row in range(pivot):
            factor = times(swept[pivot, row].conjugate(), scale)
            for other in range(row + 1):
                swept[row, other] -= factor * swept[pivot, other]
    for row in range(users):
        for other in range(row):
            swept[other, row] = swept[row, other].conjugate()

    for place in range(count):
        pivot = proxy.members[place]
        scale = 1 / max(swept[pivot, pivot].real, 1.0)
        for row in range(users):
            if row != pivot:
                factor = times(swept[row, pivot], scale)
                for other in range(users):
                    swept[row, other] -= factor * swept[pivot, other]
                swept[row, pivot] = factor
        for other in range(users):
            swept[pivot, other] = times(swept[pivot, other], scale)
        swept[pivot, pivot] = -scale

    score = -loss
    for place in range(count):
        k = proxy.members[place]
        score -= proxy.model.weights[k] * math.log(max(-swept[k, k].real, 1e-30))
    return score, count


@inline
def _proposals(swept: Complexes, proxy: Proxy, served: Flags, count: int) -> tuple[Move, Move, Move]:
    """The most promising swap, addition and drop.

    They are priced from `swept` at the present powers, so each still needs its true score.
    """
    weights = proxy.model.weights
    swap = add = drop = (NOBODY, NOBODY)
    best_swap, best_add, best_drop = 0.0, 0.0, -math.inf
    for place in range(count):
        leaver = proxy.members[place]
        residual = max(-swept[leaver, leaver].real, 1e-30)
        change = weights[leaver] * math.log(residual)
        for k in proxy.members[:count]:
            if k != leaver:
                change -= weights[k] * _log_ratio(swept, k, -abs2(swept[k, leaver]) / residual)
        if count > 1 and change > best_drop:
            drop, best_drop = (leaver, NOBODY), change

    for joiner in range(len(served)):
        if served[joiner]:
            continue
        fresh = max(swept[joiner, joiner].real, 1.0)
        change = weights[joiner] * math.log(fresh)
        for k in proxy.members[:count]:
            change -= weights[k] * _log_ratio(swept, k, abs2(swept[k, joiner]) / fresh)
        if change > best_add:
            add, best_add = (NOBODY, joiner), change
        for leaver in proxy.members[:count]:
            residual, cross = max(-swept[leaver, leaver].real, 1e-30), swept[leaver, joiner]
            alone = fresh + abs2(cross) / residual
            change = weights[leaver] * math.log(residual) + weights[joiner] * math.log(alone)
            for k in proxy.members[:count]:
                if k != leaver:
                    shift = abs2(swept[k, joiner] + times(swept[k, leaver] * cross, 1 / residual)) / alone
                    change -= weights[k] * _log_ratio(swept, k, shift - abs2(swept[k, leaver]) / residual)
            if change > best_swap:
                swap, best_swap = (leaver, joiner), change
    return swap, add, drop


@inline
def _log_ratio(swept: Complexes, k: int, shift: float) -> float:
    """The rate that user k loses when P_kk grows by `shift`."""
    return math.log(max(1 - shift / swept[k, k].real, 1e-15))
