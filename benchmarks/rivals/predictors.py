"""Channel predictors from the literature, for evenly spaced soundings (T, F, terminals, M), the latest first.

Each predicts one period ahead, with one linear filter over time for all of a terminal's entries.
"""

import numpy as np

from benchmarks.delivery import Complexes


def hold(soundings: Complexes) -> Complexes:
    return soundings[0]


def ar_wiener(soundings: Complexes) -> Complexes:
    """The Yule-Walker equations of order T/3, on the sample autocorrelation with a little loading."""
    series, order = _series(soundings), len(soundings) // 3
    gram = series.conj() @ series.mT
    lags = np.stack([gram.diagonal(lag, 1, 2).mean(1) for lag in range(order + 1)], 1)
    apart = np.arange(order) - np.arange(order)[:, None]
    covariance = np.where(apart < 0, lags[:, abs(apart)].conj(), lags[:, abs(apart)])
    taps = np.linalg.solve(covariance + 0.01 * lags[:, :1, None] * np.eye(order), lags[:, 1:, None].conj())
    return _filtered(soundings, taps[..., 0])


def vector_prony(soundings: Complexes) -> Complexes:
    """Prony's method on vectors: least squares of order T/2, over every window of the soundings."""
    series, order = _series(soundings), len(soundings) // 2
    windows = np.lib.stride_tricks.sliding_window_view(series, order + 1, axis=1).reshape(
        len(series), -1, order + 1
    )
    return _filtered(soundings, (np.linalg.pinv(windows[..., 1:]) @ windows[..., :1])[..., 0])


def _series(soundings: Complexes) -> Complexes:
    return soundings.transpose(2, 0, 1, 3).reshape(soundings.shape[2], len(soundings), -1)


def _filtered(soundings: Complexes, taps: Complexes) -> Complexes:
    return np.einsum("tfkm,kt->fkm", soundings[: taps.shape[1]], taps)
