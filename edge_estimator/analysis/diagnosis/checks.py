"""Statistical tests of a trace's innovations and learnt constants, and their joint verdict.

Each test gives ``p``, the chance of its result under an adequate model. Every tail probability has
a closed form, which spares the daemon the memory that SciPy's distributions take.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from edge_estimator.analysis.diagnosis.history import Trace
from edge_estimator.models.terms import Array

_SETTLING = 0.1
"""The share of a trace that is left out, while the filter forgets its prior."""
_RESTART = 1.5
"""A constant's sd grows by this factor in one sample only when the estimator starts afresh."""
_MIN_READINGS = 30
"""The fewest readings for which the tests' approximations hold."""
_OWN_LAGS = 10
_WAYPOINTS = 9
_SLACK = 0.2
"""The share of its sd by which sampling or linearisation alone may move a parameter."""
_MATTERS = {"stationary": 0.0, "zero_mean": 0.4, "independent": 0.4, "white": 1.0}
"""The ``effect`` from which a test can fail. Real errors nearly always last from one reading to the
next, so that alone counts only once the published sd no longer covers it."""


class CorrelationTest(NamedTuple):
    """Correlations by lag, the index ``at`` of the strongest evidence, and the test's ``p``."""

    lags: Array
    correlation: Array
    at: int
    p: float


class Move(NamedTuple):
    """An estimate's least likely change: its first and last row, and its size in sd."""

    start: int
    end: int
    size: float
    p: float


@dataclass(frozen=True)
class Check:
    """One test of a sensor's innovations or of a parameter."""

    test: Literal["stationary", "zero_mean", "white", "independent"]
    subject: str
    size: float
    """A move or a mean in standard deviations, or a correlation."""
    p: float
    effect: float
    """The size of the error that the test could foretell, in the filter's standard deviations."""
    input: str | None = None
    correlogram: CorrelationTest | None = None
    rows: tuple[int, int] = (0, 0)
    """The rows of the trace between which a parameter moved."""

    @property
    def lag(self) -> float | None:
        """Return the lag in seconds behind an input, or in readings behind the sensor itself."""
        return float(self.correlogram.lags[self.correlogram.at]) if self.correlogram else None


@dataclass(frozen=True)
class Diagnosis:
    """All checks of a trace. Each ``p`` is Bonferroni-corrected, so ``level`` covers them all."""

    trace: Trace
    level: float
    checks: Sequence[Check]
    spreads: dict[str, float]
    """The standard deviation of each tested sensor's scores: 1 if the noise levels fit."""

    def fails(self, check: Check) -> bool:
        """Return whether a check is both significant and large enough to matter."""
        return check.p < self.level and check.effect >= _MATTERS[check.test]

    @property
    def failed(self) -> list[Check]:
        """Return the failed checks, the strongest evidence first."""
        return list(filter(self.fails, self.significant))

    @property
    def significant(self) -> list[Check]:
        """Return the checks that chance does not explain, however small their effect."""
        return sorted((c for c in self.checks if c.p < self.level), key=lambda check: check.p)

    @property
    def untested(self) -> list[str]:
        """Return the sensors that have too few readings to test."""
        return [name for name in self.trace.scores if name not in self.spreads]

    @property
    def verdict(self) -> Literal["adequate", "inadequate", "unknown"]:
        return "inadequate" if self.failed else "adequate" if self.spreads else "unknown"


def diagnose(trace: Trace, level: float = 0.05) -> Diagnosis:
    """Run every test. An adequate model fails in about ``level`` of all records, or fewer."""
    checks: list[Check] = []
    spreads = {}
    for name, column in trace.scores.items():
        rows = _settled(np.flatnonzero(~np.isnan(column)))
        if len(rows) >= _MIN_READINGS:
            scores = _winsorize(column[rows])
            checks += _check_sensor(trace, name, trace.times[rows], scores)
            spreads[name] = float(scores.std())
    for name in trace.constants:
        checks += _check_constant(trace, name)
    checks = [replace(check, p=min(check.p * len(checks), 1.0)) for check in checks]
    return Diagnosis(trace, level, checks, spreads)


def _check_sensor(trace: Trace, name: str, times: Array, scores: Array) -> Iterator[Check]:
    mean, spread = float(scores.mean()), float(scores.std())
    yield Check("zero_mean", name, mean, zero_mean(scores), abs(mean))
    own = whiteness(scores)
    size = float(own.correlation[own.at])
    yield Check("white", name, size, own.p, abs(size) * spread, correlogram=own)
    edges = _lag_edges(times)
    for key, means in trace.inputs.items():
        past = _past_means(trace.times, means, times - edges[:, None])
        if test := independence(scores, past, edges[:-1]):
            size = float(test.correlation[test.at])
            yield Check("independent", name, size, test.p, abs(size) * spread, key, test)


def _check_constant(trace: Trace, name: str) -> Iterator[Check]:
    values, sds = trace.constants[name]
    if (origin := trace.origins.get(name)) is not None:
        distance = np.where(values > origin, values - origin, np.nan)
        values, sds = np.log(distance), sds / distance
    rows = np.flatnonzero(sds > 0)
    restarts = np.flatnonzero(sds[rows[1:]] > _RESTART * sds[rows[:-1]])
    rows = _settled(rows[restarts[-1] + 1 :] if len(restarts) else rows)
    if len(rows) >= _MIN_READINGS:
        move = stationarity(values[rows], sds[rows])
        between = int(rows[move.start]), int(rows[move.end])
        yield Check("stationary", name, move.size, move.p, abs(move.size), rows=between)


def _settled(rows: np.ndarray) -> np.ndarray:
    return rows[int(_SETTLING * len(rows)) :]


def _winsorize(scores: Array) -> Array:
    """Clip scores at four times the spread of the middle 80%, so that no spike decides a test."""
    ordered, tenth = np.sort(scores), len(scores) // 10
    middle, spread = ordered[len(scores) // 2], (ordered[-tenth - 1] - ordered[tenth]) / 2.56
    return np.clip(scores, middle - 4 * spread, middle + 4 * spread) if spread else scores


def zero_mean(scores: Array) -> float:
    """Test equation 9a by Student's t, counting fewer readings if they are autocorrelated."""
    centred = scores - scores.mean()
    if not centred.any():
        return float(not scores.any())
    count = len(scores) / float(_redundancy(_autocorr(centred)))
    # Wallace's transformation of t to a normal deviate.
    freedom, ratio = max(count - 1, 1.0), float(scores.mean() ** 2 / np.mean(centred**2))
    normal = math.sqrt(freedom * math.log1p(ratio)) * (8 * freedom + 1) / (8 * freedom + 3)
    return _two_sided(normal)


def whiteness(scores: Array) -> CorrelationTest:
    """Test equation 9b by Ljung-Box, with lags in readings: whiteness holds at any spacing."""
    n, centred = len(scores), scores - scores.mean()
    lags = np.arange(1, min(_OWN_LAGS, 2 * (n // 10)) + 1)
    products = np.array([centred[lag:].dot(centred[:-lag]) for lag in lags])
    correlation = products / (centred.dot(centred) or 1.0)
    half = n * (n + 2) * float(np.sum(correlation**2 / (n - lags))) / 2
    p = math.exp(-half) * sum(half**k / math.factorial(k) for k in range(len(lags) // 2))
    return CorrelationTest(lags.astype(float), correlation, int(np.abs(correlation).argmax()), p)


def _lag_edges(times: Array) -> Array:
    """Return lag bins in seconds: eight usual spacings, then wider, to a fifth of the record."""
    edges = [0]
    while edges[-1] < len(times) / 5 and len(edges) < 32:
        edges.append(edges[-1] + max(edges[-1] // 4, 1))
    spacings = np.sort(np.diff(times))
    return np.array([edge * spacings[len(spacings) // 2] for edge in edges])


def _past_means(times: Array, means: Array, moments: Array) -> Array:
    """Return an input's mean between adjacent ``moments`` ``[lags + 1, k]``, latest first.

    ``means`` describe the time up to each of ``times``. A span under half known gives NaN.
    """
    spans = np.diff(times, prepend=times[0]) * ~np.isnan(means)
    # One complex interpolation gives both the integral and the time that it covers.
    running = np.interp(moments, times, np.cumsum(spans * (np.nan_to_num(means) + 1j)))
    between = running[:-1] - running[1:]
    known = between.imag > (moments[:-1] - moments[1:]) / 2
    past: Array = between.real / np.where(known, between.imag, np.nan)
    return past


def independence(scores: Array, past: Array, lags: Array) -> CorrelationTest | None:
    """Test equations 9c and 10 on an input's ``past`` ``[lags, k]``; None if it hardly changed.

    The variance of the sum of products comes from its own terms, so a few storms with large errors
    prove nothing. Bartlett's factor allows for two slow series agreeing by chance, judged by the
    part of the scores that the input does not explain. Bonferroni's allows for the number of lags.
    """
    known = ~np.isnan(past)
    count, filled = known.sum(axis=1), np.where(known, past, 0.0)
    inputs = (filled - (filled.sum(axis=1) / np.maximum(count, 1))[:, None]) * known
    power = (inputs**2).sum(axis=1)
    usable = (count >= _MIN_READINGS) & (power > 1e-10 * (filled**2).sum(axis=1))
    centred = scores - scores.mean()
    if not (usable.any() and centred.any()):
        return None
    inputs, total = inputs[usable], inputs[usable] @ centred
    rest = centred - (total / power[usable])[:, None] * inputs
    variance = inputs**2 @ centred**2 * _redundancy(_autocorr(rest) * _autocorr(inputs))
    evidence = np.abs(total) / np.sqrt(np.maximum(variance, 1e-300))
    correlation = total / np.sqrt(np.maximum(power[usable] * (known[usable] @ centred**2), 1e-300))
    at = int(evidence.argmax())
    p = min(len(evidence) * _two_sided(evidence[at]), 1.0)
    return CorrelationTest(lags[usable], correlation, at, p)


def stationarity(values: Array, sds: Array) -> Move:
    """Test criterion 1: a constant's estimate moves from i to j with the variance P_i - P_j."""
    points = np.linspace(0, len(values) - 1, _WAYPOINTS).astype(int)
    start, end = (points[side] for side in np.triu_indices(_WAYPOINTS, 1))
    variance = np.maximum(sds[start] ** 2 - sds[end] ** 2, 0.0) + (_SLACK * sds[end]) ** 2
    sizes = (values[end] - values[start]) / np.sqrt(np.maximum(variance, 1e-300))
    at = np.abs(sizes).argmax()
    p = min(len(sizes) * _two_sided(sizes[at]), 1.0)
    return Move(int(start[at]), int(end[at]), float(sizes[at]), p)


def _autocorr(centred: Array) -> Array:
    """Return the lag-one autocorrelation along the last axis."""
    products = (centred[..., 1:] * centred[..., :-1]).sum(axis=-1)
    correlation: Array = products / np.maximum((centred**2).sum(axis=-1), 1e-300)
    return correlation


def _redundancy(autocorrelation: Array) -> Array:
    """Return how many readings of this autocorrelation are worth one independent reading."""
    kept = np.clip(autocorrelation, 0.0, 0.999)
    return (1 + kept) / (1 - kept)


def _two_sided(deviate: float) -> float:
    return math.erfc(abs(deviate) / math.sqrt(2))
