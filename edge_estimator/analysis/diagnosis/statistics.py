"""Tests of innovations and of recursive estimates. Each gives the chance ``p`` of its result
under an adequate model.

Every tail has a closed form, which spares the daemon the memory that SciPy's distributions take.
"""

import math
from typing import NamedTuple

import numpy as np

from edge_estimator.models.terms import Array

FEWEST = 30
"""Readings below which the tests' approximations do not hold."""

_OWN_LAGS = 10
_WAYPOINTS = 9
_SLACK = 0.2
"""Of a parameter's sd: a move that sampling or linearisation may cause without any evidence."""


class Correlogram(NamedTuple):
    """Correlations by lag, and the lag ``at`` which the evidence is strongest."""

    lags: Array
    correlation: Array
    at: int
    p: float


class Move(NamedTuple):
    """An estimate's least likely change: between which rows, and by how many sd of that change."""

    start: int
    end: int
    size: float
    p: float


def tamed(scores: Array) -> Array:
    """Cut off at four times the spread of the middle 80%, so that no spike decides a test."""
    ordered, tenth = np.sort(scores), len(scores) // 10
    middle, spread = ordered[len(scores) // 2], (ordered[-tenth - 1] - ordered[tenth]) / 2.56
    return np.clip(scores, middle - 4 * spread, middle + 4 * spread) if spread else scores


def zero_mean(scores: Array) -> float:
    """Equation 9a by Student's t, with fewer effective readings if they resemble each other."""
    centred = scores - scores.mean()
    if not centred.any():
        return float(not scores.any())
    count = len(scores) / float(_redundancy(_persistence(centred)))
    # Wallace's transformation of t to a normal deviate.
    freedom, ratio = max(count - 1, 1.0), float(scores.mean() ** 2 / np.mean(centred**2))
    normal = math.sqrt(freedom * math.log1p(ratio)) * (8 * freedom + 1) / (8 * freedom + 3)
    return _two_sided(normal)


def whiteness(scores: Array) -> Correlogram:
    """Equation 9b by Ljung and Box. Lags count readings: innovations are white at any spacing."""
    n, centred = len(scores), scores - scores.mean()
    lags = np.arange(1, min(_OWN_LAGS, 2 * (n // 10)) + 1)
    products = np.array([centred[lag:].dot(centred[:-lag]) for lag in lags])
    correlation = products / (centred.dot(centred) or 1.0)
    half = n * (n + 2) * float(np.sum(correlation**2 / (n - lags))) / 2
    p = math.exp(-half) * sum(half**k / math.factorial(k) for k in range(len(lags) // 2))
    return Correlogram(lags.astype(float), correlation, int(np.abs(correlation).argmax()), p)


def lag_edges(times: Array) -> Array:
    """Seconds into the past: eight usual spacings, then ever wider, to a fifth of the record."""
    edges = [0]
    while edges[-1] < len(times) / 5 and len(edges) < 32:
        edges.append(edges[-1] + max(edges[-1] // 4, 1))
    spacings = np.sort(np.diff(times))
    return np.array([edge * spacings[len(spacings) // 2] for edge in edges])


def past_means(times: Array, means: Array, moments: Array) -> Array:
    """An input's mean between neighbouring rows of ``moments`` ``[lags + 1, k]``, latest first.

    ``means`` describe the time up to each of ``times``. NaN where under half of it is known.
    """
    spans = np.diff(times, prepend=times[0]) * ~np.isnan(means)
    # One complex interpolation gives both the integral and the time that it covers.
    running = np.interp(moments, times, np.cumsum(spans * (np.nan_to_num(means) + 1j)))
    between = running[:-1] - running[1:]
    known = between.imag > (moments[:-1] - moments[1:]) / 2
    past: Array = between.real / np.where(known, between.imag, np.nan)
    return past


def independence(scores: Array, past: Array, lags: Array) -> Correlogram | None:
    """Equations 9c and 10 for an input's ``past`` ``[lags, k]``; None if it hardly ever changed.

    The sum of products is weighed against its own terms, so a few storms with large errors are no
    proof. Bartlett's factor allows for two slow series agreeing by chance, judged by the part of
    the scores that the input does not explain. Bonferroni's allows for the number of lags.
    """
    known = ~np.isnan(past)
    count, filled = known.sum(axis=1), np.where(known, past, 0.0)
    inputs = (filled - (filled.sum(axis=1) / np.maximum(count, 1))[:, None]) * known
    power = (inputs**2).sum(axis=1)
    usable = (count >= FEWEST) & (power > 1e-10 * (filled**2).sum(axis=1))
    centred = scores - scores.mean()
    if not (usable.any() and centred.any()):
        return None
    inputs, total = inputs[usable], inputs[usable] @ centred
    rest = centred - (total / power[usable])[:, None] * inputs
    variance = inputs**2 @ centred**2 * _redundancy(_persistence(rest) * _persistence(inputs))
    evidence = np.abs(total) / np.sqrt(np.maximum(variance, 1e-300))
    correlation = total / np.sqrt(np.maximum(power[usable] * (known[usable] @ centred**2), 1e-300))
    at = int(evidence.argmax())
    p = min(len(evidence) * _two_sided(evidence[at]), 1.0)
    return Correlogram(lags[usable], correlation, at, p)


def stationarity(values: Array, sds: Array) -> Move:
    """Criterion 1: a constant's estimate moves from i to j with the variance P_i - P_j."""
    points = np.linspace(0, len(values) - 1, _WAYPOINTS).astype(int)
    start, end = (points[side] for side in np.triu_indices(_WAYPOINTS, 1))
    variance = np.maximum(sds[start] ** 2 - sds[end] ** 2, 0.0) + (_SLACK * sds[end]) ** 2
    sizes = (values[end] - values[start]) / np.sqrt(np.maximum(variance, 1e-300))
    at = np.abs(sizes).argmax()
    p = min(len(sizes) * _two_sided(sizes[at]), 1.0)
    return Move(int(start[at]), int(end[at]), float(sizes[at]), p)


def _persistence(centred: Array) -> Array:
    """The correlation of neighbours along the last axis."""
    products = (centred[..., 1:] * centred[..., :-1]).sum(axis=-1)
    correlation: Array = products / np.maximum((centred**2).sum(axis=-1), 1e-300)
    return correlation


def _redundancy(persistence: Array) -> Array:
    """How many readings are worth one independent reading."""
    kept = np.clip(persistence, 0.0, 0.999)
    return (1 + kept) / (1 - kept)


def _two_sided(deviate: float) -> float:
    return math.erfc(abs(deviate) / math.sqrt(2))
