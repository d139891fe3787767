"""Correlation between evenly sampled series with gaps (NaN): Beck's equations 10 to 12."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from edge_estimator.models.terms import Array


@dataclass(frozen=True)
class Correlogram:
    """The correlation of ``u(k)`` with ``y(k + lag)``, and how many pairs each value rests on."""

    lags: NDArray[np.intp]
    values: Array
    pairs: Array

    @property
    def scores(self) -> Array:
        """Return each value in standard errors, for unrelated series of which one is white."""
        return self.values * np.sqrt(self.pairs)

    def threshold(self, chance: float) -> float:
        """Return the score that unrelated series exceed at any lag with at most this chance."""
        return -NormalDist().inv_cdf(chance / (2 * len(self.lags)))


def cross_correlation(u: Array, y: Array, lags: range) -> Correlogram:
    """Return equation 10 over the pairs that exist: zero if none do, or a series is constant."""
    (u, has_u), (y, has_y) = _standardized(u), _standardized(y)
    pairs = np.array([_lagged_sum(has_u, has_y, lag) for lag in lags])
    sums = np.array([_lagged_sum(u, y, lag) for lag in lags])
    return Correlogram(np.array(lags), np.clip(sums / np.maximum(pairs, 1), -1, 1), pairs)


def prewhitened_correlation(u: Array, y: Array, lags: range) -> Correlogram:
    """Filter both series to whiten ``u``, so they correlate as the impulse response (eq. 12)."""
    whitener = whitening_filter(u - np.nanmean(u)) if np.isfinite(u).any() else np.ones(1)
    return cross_correlation(
        np.convolve(u, whitener)[len(whitener) - 1 : len(u)],
        np.convolve(y, whitener)[len(whitener) - 1 : len(y)],
        lags,
    )


def whitening_filter(series: Array, max_order: int = 10) -> Array:
    """Return ``[1, c1, ..., cp]`` of the zero-mean autoregression whose order p has the best BIC.

    Burg's method is used because it allows gaps, and stays accurate for a series that drifts.
    The order stops short of one that would lose half of the samples to gaps.
    """
    forward = backward = series
    polynomial = best = np.ones(1)
    total, gain, best_gain = int(np.isfinite(series).sum()), 0.0, 0.0
    for _ in range(min(max_order, total // 10)):
        forward, backward = forward[1:], backward[:-1]
        both = np.isfinite(forward + backward)
        f, b = forward[both], backward[both]
        if len(f) < total / 2 or not (energy := f @ f + b @ b):
            break
        reflection = -2 * (f @ b) / energy
        forward, backward = forward + reflection * backward, backward + reflection * forward
        polynomial = np.append(polynomial, 0.0)
        polynomial = polynomial + reflection * polynomial[::-1]
        gain -= len(f) * math.log(max(1 - float(reflection) ** 2, 1e-16)) + math.log(total)
        if gain > best_gain:
            best, best_gain = polynomial, gain
    return best


def _standardized(series: Array) -> tuple[Array, Array]:
    """Return the series in standard deviations, zero in its gaps, and a mask of its values."""
    present = np.isfinite(series)
    known, scaled = series[present], np.zeros(len(series))
    if len(known) and np.ptp(known) > 0:
        scaled[present] = (known - known.mean()) / known.std()
    return scaled, present.astype(float)


def _lagged_sum(u: Array, y: Array, lag: int) -> float:
    first, second = (u, y) if lag >= 0 else (y, u)
    later = second[abs(lag) :]
    return float(first[: len(later)] @ later)
