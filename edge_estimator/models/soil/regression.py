"""Learns how each moisture probe answers time and rain, to stand in for it while it is silent.

Cracks, stones and roots make a probe differ from any column of soil. So its change over six hours
is fitted by ridge regression to six terms: the time, the time by its wetness, new water, that by
its wetness, and the water that soaks in over 12 and over 96 hours. Without this, the outage score
of docs/results/field-soil.md is 0.79 over the 14 stations.
"""

import math
from collections.abc import Mapping, Sequence
from operator import add, mul
from typing import Any, NamedTuple

import numpy as np

from edge_estimator.models.review import FilterStep, Guess, Noted, Notes, Prediction, Review
from edge_estimator.models.terms import DAY, HOUR, Gaussian, Sensor, Step

_TERMS, _SPAN, _RIDGE = 6, 6 * HOUR, 0.15
_FAST, _SLOW = 12 * HOUR, 96 * HOUR
_DOSE, _WETNESS = 10.0, 0.05
"""The mm and the m3/m3 in which the terms are counted. Water beyond a dose counts ever less."""
_FIT_MEMORY, _ERROR_MEMORY, _MEAN_MEMORY = 200 * DAY, 60 * DAY, 30 * DAY
_FIRST_VARIANCE, _DAYS_IN_A_DOSE = 1e-4, 10.0
"""The error grows with the days, and with each dose of water as in so many days."""
_BELOW, _ABOVE = 0.02, 0.05
"""How far a guess may go beyond the readings so far, in m3/m3."""
_WEIGHT, _SHRUNK, _FADING = 0.7, 0.75, 60 * DAY
"""A guess's weight against the filter, the share of its change that is kept, and its lifetime."""
_YOUNG = 2 * DAY
"""A regression that has seen only so long has half that weight."""
_VARIANCE_LEFT = 0.35
"""The share of the regression's variance that is left once it is blended with the filter."""


class _Fit(Noted):
    """One probe's regression."""

    reading: float
    level: float
    """The last reading, moved on by the regression since."""
    anchor: float
    """The reading at which ``terms`` began to add up."""
    mean: float
    lowest: float
    highest: float
    known = span = unread = exposure = span_exposure = 0.0
    terms = weights = moments = [0.0] * _TERMS
    products = [0.0] * _TERMS**2
    squares, exposures = _FIRST_VARIANCE, 1.0

    def advance(self, dt: float, new: float, fast: float, slow: float, unread: bool) -> None:
        days, wetness = dt / DAY, (self.level - self.mean) / _WETNESS
        terms = days, wetness * days, new, wetness * new, fast, slow
        if unread:
            level = self.level + sum(map(mul, self.weights, terms))
            self.level = min(max(level, self.lowest - _BELOW), self.highest + _ABOVE)
        self.terms, exposure = list(map(add, self.terms, terms)), days + _DAYS_IN_A_DOSE * new
        self.span, self.unread = self.span + dt, self.unread + dt
        self.exposure, self.span_exposure = self.exposure + exposure, self.span_exposure + exposure

    def read(self, reading: float) -> None:
        self.known = min(self.known + self.unread, _MEAN_MEMORY)
        self.mean += (reading - self.mean) * min(min(self.unread, DAY) / (self.known or 1.0), 1.0)
        self.lowest, self.highest = min(self.lowest, reading), max(self.highest, reading)
        self.reading = self.level = reading
        self.unread = self.exposure = 0.0
        if self.span >= _SPAN:
            self._refit(reading - self.anchor)
            self.anchor, self.span, self.span_exposure = reading, 0.0, 0.0
            self.terms = _Fit.terms

    def _refit(self, change: float) -> None:
        x, kept = np.array(self.terms), math.exp(-self.span / _ERROR_MEMORY)
        self.squares = kept * self.squares + float(change - x.dot(self.weights)) ** 2
        self.exposures = kept * self.exposures + self.span_exposure
        kept, weighted = math.exp(-self.span / _FIT_MEMORY), _SPAN / self.span * x
        products = kept * np.array(self.products) + (weighted[:, None] * x).ravel()
        moments = kept * np.array(self.moments) + weighted * change
        self.products, self.moments = products.tolist(), moments.tolist()
        products[:: _TERMS + 1] += _RIDGE
        self.weights = np.linalg.solve(products.reshape(_TERMS, _TERMS), moments).tolist()

    def guess(self) -> Guess:
        value = self.reading + _SHRUNK * (self.level - self.reading)
        sd = math.sqrt(_VARIANCE_LEFT * self.exposure * self.squares / self.exposures)
        weight = _WEIGHT * self.known / (self.known + _YOUNG) * math.exp(-self.unread / _FADING)
        return Guess(value, sd, weight)


def review_probes(
    probes: Sequence[Sensor], step: Step, readings: Mapping[str, float], notes: Notes
) -> tuple[dict[str, Guess], Notes]:
    """Return a guess for each moisture probe that gave no usable reading, and the next notes."""
    water = step.dt * (step.inputs.get("rain", 0.0) + step.inputs.get("irrigation", 0.0)) / _DOSE
    fast_kept, slow_kept = math.exp(-step.dt / _FAST), math.exp(-step.dt / _SLOW)
    before = fast_kept * notes.get("fast", 0.0)
    fast, slow = before + water, slow_kept * notes.get("slow", 0.0) + water
    new = math.log1p(fast) - math.log1p(before)
    soaked = (1 - fast_kept) * math.log1p(fast), (1 - slow_kept) * math.log1p(slow)
    guesses, fits = {}, dict[str, Any]()
    for probe in probes:
        key, reading = _key(probe), readings.get(probe.name)
        if old := notes.get("fits", {}).get(key):
            (fit := _Fit(old)).advance(step.dt, new, *soaked, unread=reading is None)
        elif reading is not None and probe.quantity == "water_content":
            fit = _Fit(dict.fromkeys(("anchor", "mean", "lowest", "highest"), reading))
        else:
            continue
        if reading is None:
            guesses[probe.name] = fit.guess()
        else:
            fit.read(reading)
        fits[key] = vars(fit)
    return guesses, {"fast": fast, "slow": slow, "fits": fits}


class Regressions(NamedTuple):
    """The guesses as an ``OwnFilter``, in which each is a random walk that a reading pins down."""

    probes: Sequence[Sensor]
    step: Step
    before: Notes
    after: Notes

    def last_step(self) -> FilterStep:
        unread = review_probes(self.probes, self.step, {}, self.before)[1]
        before, predicted, after = map(self._guessed, (self.before, unread, self.after))
        return FilterStep([Prediction(before, np.eye(len(self.probes)), predicted)], after)

    def revise(self, review: Review, state: Gaussian) -> Review:
        sds = np.sqrt(np.abs(state.covariance.diagonal())).tolist()
        guesses = {
            probe.name: Guess(value, sd, review.guesses[probe.name].weight)
            for probe, value, sd in zip(self.probes, state.mean.tolist(), sds, strict=True)
            if probe.name in review.guesses
        }
        return review._replace(guesses=guesses)

    def _guessed(self, notes: Notes) -> Gaussian:
        fits = (notes.get("fits", {}).get(_key(probe)) for probe in self.probes)
        values, sds = np.array([_Fit(fit).guess()[:2] if fit else (0.0, 0.0) for fit in fits]).T
        return Gaussian(values, np.diag(sds**2))


def _key(probe: Sensor) -> str:
    return f"{probe.name} {probe.depth}"
