"""Every test on every sensor, input and constant of a trace, and the verdict of them all."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from edge_estimator.analysis.diagnosis import statistics
from edge_estimator.analysis.diagnosis.history import Trace
from edge_estimator.analysis.diagnosis.statistics import FEWEST, Correlogram
from edge_estimator.models.terms import Array

_SETTLING = 0.1
"""The share of a trace that is left out, while the filter forgets its first guess."""
_RESTART = 1.5
"""A constant's sd grows by this factor in one sample only when the estimator starts afresh."""


@dataclass(frozen=True)
class Check:
    """One test of a sensor's innovations or of a parameter."""

    test: Literal["stationary", "zero_mean", "white", "independent"]
    subject: str
    size: float
    """A move or a mean in standard deviations, or a correlation."""
    p: float
    input: str | None = None
    correlogram: Correlogram | None = None
    rows: tuple[int, int] = (0, 0)
    """Between which a parameter moved."""

    @property
    def lag(self) -> float | None:
        """In seconds behind an input, or in readings behind the sensor itself."""
        return float(self.correlogram.lags[self.correlogram.at]) if self.correlogram else None


@dataclass(frozen=True)
class Diagnosis:
    """Each check's ``p`` allows for the number of checks, so ``level`` bounds all false alarms."""

    trace: Trace
    level: float
    checks: Sequence[Check]
    spreads: dict[str, float]
    """The standard deviation of each tested sensor's scores: 1 if the noise levels fit."""

    @property
    def failed(self) -> list[Check]:
        """The strongest evidence first."""
        return sorted((c for c in self.checks if c.p < self.level), key=lambda check: check.p)

    @property
    def untested(self) -> list[str]:
        """The sensors with too few readings."""
        return [name for name in self.trace.scores if name not in self.spreads]

    @property
    def verdict(self) -> Literal["adequate", "inadequate", "unknown"]:
        return "inadequate" if self.failed else "adequate" if self.spreads else "unknown"


def diagnose(trace: Trace, level: float = 0.05) -> Diagnosis:
    """An adequate model is called inadequate in about ``level`` of all records, or fewer."""
    checks: list[Check] = []
    spreads = {}
    for name, column in trace.scores.items():
        rows = _settled(np.flatnonzero(~np.isnan(column)))
        if len(rows) >= FEWEST:
            scores = statistics.tamed(column[rows])
            checks += _check_sensor(trace, name, trace.times[rows], scores)
            spreads[name] = float(scores.std())
    for name in trace.constants:
        checks += _check_constant(trace, name)
    checks = [replace(check, p=min(check.p * len(checks), 1.0)) for check in checks]
    return Diagnosis(trace, level, checks, spreads)


def _check_sensor(trace: Trace, name: str, times: Array, scores: Array) -> Iterator[Check]:
    yield Check("zero_mean", name, float(scores.mean()), statistics.zero_mean(scores))
    own = statistics.whiteness(scores)
    yield Check("white", name, float(own.correlation[own.at]), own.p, correlogram=own)
    edges = statistics.lag_edges(times)
    for key, means in trace.inputs.items():
        past = statistics.past_means(trace.times, means, times - edges[:, None])
        if link := statistics.independence(scores, past, edges[:-1]):
            yield Check("independent", name, float(link.correlation[link.at]), link.p, key, link)


def _check_constant(trace: Trace, name: str) -> Iterator[Check]:
    values, sds = trace.constants[name]
    if (origin := trace.origins.get(name)) is not None:
        distance = np.where(values > origin, values - origin, np.nan)
        values, sds = np.log(distance), sds / distance
    rows = np.flatnonzero(sds > 0)
    restarts = np.flatnonzero(sds[rows[1:]] > _RESTART * sds[rows[:-1]])
    rows = _settled(rows[restarts[-1] + 1 :] if len(restarts) else rows)
    if len(rows) >= FEWEST:
        move = statistics.stationarity(values[rows], sds[rows])
        between = int(rows[move.start]), int(rows[move.end])
        yield Check("stationary", name, move.size, move.p, rows=between)


def _settled(rows: np.ndarray) -> np.ndarray:
    return rows[int(_SETTLING * len(rows)) :]
