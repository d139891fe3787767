"""Fits the coefficients of Beck's equation 1, by least squares and by instrumental variables.

    x(k) = sum a_j x(k - j) + sum b_ij u_i(k - j) + c        y = x + v

x is the part of the response y that the inputs u explain, and the noise v is an autoregression.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from edge_estimator.analysis.correlation import whitening_filter
from edge_estimator.models.terms import Array

OWN = -1
"""The ``source`` of a term that is a past value of the response."""
HIGHEST_ORDER = 3
RIDGE = 1e-12
"""The prior's information, as a share of the record's. It keeps every system solvable."""
_NOISE_ORDER = 8
_MAX_GAP = 2
"""The longest gap in an input, in samples, that is filled by linear interpolation."""
_MAX_ITERATIONS = 40
_CONVERGED = 1e-2
"""The square of a step, in standard deviations, at which the iteration ends."""


class Term(NamedTuple):
    """The input numbered ``source``, or the response, ``lag`` samples ago."""

    source: int
    lag: int


@dataclass(frozen=True)
class Data:
    """A response ``[k]`` with gaps, and inputs ``[inputs, k]`` without, each less its mean."""

    y: Array
    u: Array
    lags: int
    """An input may act after 0 to ``lags - 1`` samples."""
    memory: int
    rows: NDArray[np.intp]
    """The samples that every model is fitted to: y is known there and ``memory`` samples back."""

    @classmethod
    def of(cls, response: Array, inputs: Sequence[Array], longest_lag: int) -> "Data":
        """Centre the series, and blank the response for as long as an input's outage may act."""
        k, u = np.arange(len(response)), []
        unknown = k < longest_lag
        for values in inputs:
            known = np.isfinite(values)
            u.append(np.interp(k, k[known], values[known]) - values[known].mean())
            outage = _recent(~known, _MAX_GAP) > _MAX_GAP
            unknown |= _recent(outage, longest_lag) > 0
        y = np.where(unknown, np.nan, response - np.nanmean(response))
        rows = {
            memory: np.flatnonzero(_recent(np.isfinite(y), memory) > memory)
            for memory in range(HIGHEST_ORDER, _NOISE_ORDER + 1)
        }
        memory = max(m for m in rows if len(rows[m]) >= 0.8 * len(rows[HIGHEST_ORDER]))
        return cls(y, np.array(u), longest_lag + 1, memory, rows[memory])

    @cached_property
    def start(self) -> int:
        """Return the first sample that the rows reach back to."""
        return int(self.rows[0]) - self.memory

    @cached_property
    def fitted(self) -> NDArray[np.intp]:
        """Return the rows and the samples before the first, which fix a fast mode's first state."""
        return np.concatenate([self.start + np.arange(self.memory), self.rows])

    def whitened(self, series: Array, whitener: Array) -> Array:
        """Filter ``[..., k]`` from ``start`` on, and return its values at the fitted samples."""
        # The zero selects SciPy's compiled filter over a Python loop of convolutions.
        filtered = lfilter(whitener, [1.0, 0.0], series[..., self.start :])
        return np.asarray(filtered[..., self.fitted - self.start])

    def columns(self, terms: Sequence[Term], own: Array) -> list[Array]:
        """Return each term's series, with ``own`` for the response."""
        return [delayed(own if source == OWN else self.u[source], lag) for source, lag in terms]


def delayed(series: Array, lag: int) -> Array:
    """Return ``series(k - lag)``, with zeros before the start."""
    return np.concatenate([np.zeros(lag), series[: len(series) - lag]])


@dataclass(frozen=True)
class Regression:
    """The estimates and their sd ``[stops, p]`` after the rows numbered ``stops``."""

    stops: NDArray[np.intp]
    estimates: Array
    sd: Array


def recursive(X: Array, target: Array, stops: int = 1) -> Regression:
    """Run recursive least squares in information form, solved at ``stops`` evenly spaced rows.

    R += x x' and f += x y for each row, and the estimate is R^-1 f. This gives what the gain form
    does from a vague prior, without its loss of precision.
    """
    scale = column_norms(X)
    blocks = np.array_split(np.column_stack([X / scale, target]), min(stops, len(X)))
    sums = np.cumsum([block.T @ block for block in blocks], axis=0)
    P = np.linalg.inv(sums[:, :-1, :-1] + RIDGE * np.eye(len(scale)))
    estimates = np.vecdot(P, sums[:, None, :-1, -1]) / scale
    residuals = target - X @ estimates[-1]
    variance = residuals @ residuals / (len(X) - len(scale))
    sd = np.sqrt(variance * np.abs(P.diagonal(axis1=1, axis2=2))) / scale
    return Regression(np.cumsum([len(block) for block in blocks]) - 1, estimates, sd)


def least_squares(data: Data, terms: Sequence[Term], stops: int = 1) -> Regression:
    """Fit the terms' coefficients, then a constant. Noise in the response's past biases them."""
    X = np.column_stack([*data.columns(terms, data.y), np.ones(len(data.y))])
    return recursive(X[data.rows], data.y[data.rows], stops)


@dataclass(frozen=True)
class Fit:
    """A model: ``theta`` has each term's coefficient, the initial state, and last the constant."""

    data: Data
    terms: Sequence[Term]
    theta: Array

    @cached_property
    def coefficients(self) -> dict[Term, float]:
        return dict(zip(self.terms, self.theta.tolist(), strict=False))

    @cached_property
    def denominator(self) -> Array:
        """Return ``[1, -a_1, ..., -a_n]``."""
        lags = range(1, _order(self.terms) + 1)
        return np.array([1.0, *(-self.coefficients.get(Term(OWN, lag), 0.0) for lag in lags)])

    @cached_property
    def slowest(self) -> float:
        """Return the largest pole's magnitude: the share of a disturbance left after a sample."""
        return float(np.abs(np.roots(self.denominator)).max(initial=0.0))

    @cached_property
    def simulated(self) -> Array:
        """Return x, simulated from the inputs alone."""
        forcing = self.theta @ self._columns(np.zeros(len(self.data.y)))
        return np.asarray(lfilter([1.0], self.denominator, forcing))

    @cached_property
    def noise(self) -> Array:
        return np.asarray(self.data.y - self.simulated)

    @cached_property
    def whitener(self) -> Array:
        return whitening_filter(self.noise[self.data.start :], self.data.memory)

    def errors(self, whitener: Array) -> Array:
        """Return the errors of prediction one sample ahead."""
        return self.data.whitened(np.nan_to_num(self.noise), whitener)

    def prefiltered(self, series: Array) -> Array:
        """Filter ``[p, k]`` by the whitener and the model's dynamics, and return ``[rows, p]``."""
        return self.data.whitened(lfilter([1.0], self.denominator, series), self.whitener).T

    @cached_property
    def instruments(self) -> Array:
        """Return the regressors, with x in place of y so that they are free of its noise."""
        return self.prefiltered(self._columns(self.simulated))

    def corrections(self, stops: int = 1) -> Regression:
        """Return what a recursive pass over the record would add to ``theta``."""
        return recursive(self.instruments, self.errors(self.whitener), stops)

    @cached_property
    def score(self) -> float:
        """Return the BIC. Lower is better."""
        errors, inputs = self.errors(self.whitener), {t.source for t in self.terms} - {OWN}
        variance = max(np.mean(errors**2), 1e-12 * np.nanvar(self.data.y))
        size = len(self.theta) + len(self.whitener)
        return len(errors) * math.log(variance) + penalty(
            len(errors), size, len(inputs), self.data.lags
        )

    def _columns(self, own: Array) -> Array:
        """Return the terms' series, impulses that set the initial state, and a row of ones."""
        impulses = np.eye(_order(self.terms), len(own), self.data.start)
        return np.vstack([*self.data.columns(self.terms, own), impulses, np.ones(len(own))])


def instrumental(data: Data, guess: Mapping[Term, float]) -> Fit:
    """Fit by refined instrumental variables, in symmetric form, from guessed coefficients.

    Each pass takes its instruments and prefilter from the one before, until the errors are
    uncorrelated with the instruments. A step is halved until it lowers the errors.
    """
    terms = sorted(guess)
    fit = Fit(data, terms, np.array([*map(guess.get, terms), *np.zeros(_order(terms) + 1)]))
    if fit.slowest > 1:
        shrink = [fit.slowest**-term.lag if term.source == OWN else 1 for term in terms]
        fit = Fit(data, terms, fit.theta * np.append(shrink, np.ones(_order(terms) + 1)))
    # An integrator, such as a tank that only fills, has a pole at 1. Its estimate may exceed that.
    bound = 1 + 2 / len(data.y)
    for _ in range(_MAX_ITERATIONS):
        step, before = fit.corrections().estimates[-1], np.sum(fit.errors(fit.whitener) ** 2)
        if np.sum((fit.instruments @ step) ** 2) <= _CONVERGED * before / len(data.rows):
            break
        for share in 0.5 ** np.arange(12):
            trial = Fit(data, terms, fit.theta + share * step)
            if trial.slowest < bound and np.sum(trial.errors(fit.whitener) ** 2) < before:
                fit = trial
                break
        else:
            break
    return fit


def penalty(rows: int, coefficients: int, inputs: int, lags: int) -> float:
    """Return BIC's penalty for the coefficients, and for picking each delay out of ``lags``."""
    return coefficients * math.log(rows) + 2 * inputs * math.log(lags)


def column_norms(X: Array) -> Array:
    lengths = np.linalg.norm(X, axis=0)
    return np.where(lengths > 0, lengths, 1.0)


def _order(terms: Sequence[Term]) -> int:
    return max((lag for source, lag in terms if source == OWN), default=0)


def _recent(flags: NDArray[np.bool_], back: int) -> Array:
    """Count the flags among each sample and the ``back`` samples before it."""
    return np.convolve(flags, np.ones(back + 1))[: len(flags)]
