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
        """Each value in standard errors, if the series are unrelated and one of them is white."""
        return self.values * np.sqrt(self.pairs)

    def threshold(self, chance: float) -> float:
        """The score that unrelated series exceed, at any of the lags, with at most this chance."""
        return -NormalDist().inv_cdf(chance / (2 * len(self.lags)))


def cross_correlation(u: Array, y: Array, lags: range) -> Correlogram:
    """Equation 10 over the pairs that exist. It is zero without pairs, or for a constant series."""
    (u, has_u), (y, has_y) = _standardized(u), _standardized(y)
    pairs = np.array([_lagged_sum(has_u, has_y, lag) for lag in lags])
    sums = np.array([_lagged_sum(u, y, lag) for lag in lags])
    return Correlogram(np.array(lags), np.clip(sums / np.maximum(pairs, 1), -1, 1), pairs)


def prewhitened_correlation(u: Array, y: Array, lags: range, most: int = 10) -> Correlogram:
    """Equation 12: both series pass the filter that whitens ``u``, leaving the impulse response."""
    whitener = whitening_filter(u - np.nanmean(u), most) if np.isfinite(u).any() else np.ones(1)
    return cross_correlation(
        np.convolve(u, whitener)[len(whitener) - 1 : len(u)],
        np.convolve(y, whitener)[len(whitener) - 1 : len(y)],
        lags,
    )


def whitening_filter(series: Array, most: int = 10) -> Array:
    """``[1, c1, ..., cp]`` of the autoregression about zero, p <= ``most``, with the best BIC.

    Burg's method: it needs no unbroken record, and stays accurate for a series that drifts.
    The order stops short of one that would lose half of the samples to gaps.
    """
    forward = backward = series
    polynomial = best = np.ones(1)
    total, gain, best_gain = int(np.isfinite(series).sum()), 0.0, 0.0
    for _ in range(min(most, total // 10)):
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
    """The series in standard deviations with zeros in its gaps, and ones where it has values."""
    present = np.isfinite(series)
    known, scaled = series[present], np.zeros(len(series))
    if len(known) and np.ptp(known) > 0:
        scaled[present] = (known - known.mean()) / known.std()
    return scaled, present.astype(float)


def _lagged_sum(u: Array, y: Array, lag: int) -> float:
    first, second = (u, y) if lag >= 0 else (y, u)
    later = second[abs(lag) :]
    return float(first[: len(later)] @ later)
