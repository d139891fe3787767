"""The coefficients of Beck's equation 1, by least squares and by instrumental variables.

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
"""The source of a term in the response's own past."""
HIGHEST_ORDER = 3
RIDGE = 1e-12
"""The prior's information, as a share of the record's. It keeps every system solvable."""
_NOISE_ORDER = 8
_BRIDGED = 2
"""The longest gap in an input, in samples, that a straight line may stand in for."""
_ITERATIONS = 40
_SETTLED = 1e-2
"""The square of a step, in standard deviations, at which the iteration ends."""


class Term(NamedTuple):
    """The input numbered ``source``, or the response, ``lag`` samples ago."""

    source: int
    lag: int


@dataclass(frozen=True)
class Data:
    """A response ``[k]`` with gaps, and inputs ``[inputs, k]`` without, about their means."""

    y: Array
    u: Array
    lags: int
    """An input may act after 0 to ``lags - 1`` samples."""
    memory: int
    rows: NDArray[np.intp]
    """The samples that every model is fitted to: y is known there and ``memory`` samples back."""

    @classmethod
    def of(cls, response: Array, inputs: Sequence[Array], longest_lag: int) -> "Data":
        """The response counts as unknown for as long as an input's outage may act on it."""
        k, u = np.arange(len(response)), []
        blind = k < longest_lag
        for values in inputs:
            known = np.isfinite(values)
            u.append(np.interp(k, k[known], values[known]) - values[known].mean())
            outage = _recent(~known, _BRIDGED) > _BRIDGED
            blind |= _recent(outage, longest_lag) > 0
        y = np.where(blind, np.nan, response - np.nanmean(response))
        rows = {
            memory: np.flatnonzero(_recent(np.isfinite(y), memory) > memory)
            for memory in range(HIGHEST_ORDER, _NOISE_ORDER + 1)
        }
        memory = max(m for m in rows if len(rows[m]) >= 0.8 * len(rows[HIGHEST_ORDER]))
        return cls(y, np.array(u), longest_lag + 1, memory, rows[memory])

    @cached_property
    def start(self) -> int:
        """The first sample that the rows reach back to."""
        return int(self.rows[0]) - self.memory

    @cached_property
    def fitted(self) -> NDArray[np.intp]:
        """The rows, and the samples that lead in: they pin down the first state of a fast mode."""
        return np.concatenate([self.start + np.arange(self.memory), self.rows])

    def whitened(self, series: Array, whitener: Array) -> Array:
        """``[..., k]`` filtered from the start on, in the fitted samples."""
        # The zero selects SciPy's compiled filter over a Python loop of convolutions.
        filtered = lfilter(whitener, [1.0, 0.0], series[..., self.start :])
        return np.asarray(filtered[..., self.fitted - self.start])

    def columns(self, terms: Sequence[Term], own: Array) -> list[Array]:
        """Each term's series, with ``own`` for the response."""
        return [delayed(own if source == OWN else self.u[source], lag) for source, lag in terms]


def delayed(series: Array, lag: int) -> Array:
    """``series(k - lag)``, with zeros before the start."""
    return np.concatenate([np.zeros(lag), series[: len(series) - lag]])


@dataclass(frozen=True)
class Regression:
    """The estimates and their sd ``[stops, p]`` after the rows numbered ``stops``."""

    stops: NDArray[np.intp]
    estimates: Array
    sd: Array


def recursive(X: Array, target: Array, stops: int = 1) -> Regression:
    """Recursive least squares in information form, solved at ``stops`` evenly spaced rows.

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
    """The terms' coefficients, then a constant. Noise in the response's past biases them."""
    X = np.column_stack([*data.columns(terms, data.y), np.ones(len(data.y))])
    return recursive(X[data.rows], data.y[data.rows], stops)


@dataclass(frozen=True)
class Fit:
    """``theta`` has each term's coefficient, the state at the start, and last the constant."""

    data: Data
    terms: Sequence[Term]
    theta: Array

    @cached_property
    def coefficients(self) -> dict[Term, float]:
        return dict(zip(self.terms, self.theta.tolist(), strict=False))

    @cached_property
    def denominator(self) -> Array:
        """``[1, -a_1, ..., -a_n]``."""
        lags = range(1, _order(self.terms) + 1)
        return np.array([1.0, *(-self.coefficients.get(Term(OWN, lag), 0.0) for lag in lags)])

    @cached_property
    def slowest(self) -> float:
        """The share of a disturbance that the slowest mode keeps from one sample to the next."""
        return float(np.abs(np.roots(self.denominator)).max(initial=0.0))

    @cached_property
    def simulated(self) -> Array:
        """x, from the inputs alone."""
        forcing = self.theta @ self._columns(np.zeros(len(self.data.y)))
        return np.asarray(lfilter([1.0], self.denominator, forcing))

    @cached_property
    def noise(self) -> Array:
        return np.asarray(self.data.y - self.simulated)

    @cached_property
    def whitener(self) -> Array:
        return whitening_filter(self.noise[self.data.start :], self.data.memory)

    def errors(self, whitener: Array) -> Array:
        """The errors of prediction one sample ahead."""
        return self.data.whitened(np.nan_to_num(self.noise), whitener)

    def prefiltered(self, series: Array) -> Array:
        """``[p, k]`` through the whitener and the model's own dynamics, as ``[rows, p]``."""
        return self.data.whitened(lfilter([1.0], self.denominator, series), self.whitener).T

    @cached_property
    def instruments(self) -> Array:
        """The regressors, with x in place of y so that they are free of its noise."""
        return self.prefiltered(self._columns(self.simulated))

    def corrections(self, stops: int = 1) -> Regression:
        """What a recursive pass over the record would add to ``theta``."""
        return recursive(self.instruments, self.errors(self.whitener), stops)

    @cached_property
    def score(self) -> float:
        """The BIC; lower is better."""
        errors, inputs = self.errors(self.whitener), {t.source for t in self.terms} - {OWN}
        variance = max(np.mean(errors**2), 1e-12 * np.nanvar(self.data.y))
        size = len(self.theta) + len(self.whitener)
        return len(errors) * math.log(variance) + penalty(
            len(errors), size, len(inputs), self.data.lags
        )

    def _columns(self, own: Array) -> Array:
        """The terms, impulses that set the state at the start, and ones."""
        impulses = np.eye(_order(self.terms), len(own), self.data.start)
        return np.vstack([*self.data.columns(self.terms, own), impulses, np.ones(len(own))])


def instrumental(data: Data, guess: Mapping[Term, float]) -> Fit:
    """Refined instrumental variables, in symmetric form, from a guess at each coefficient.

    Each pass takes its instruments and prefilter from the one before, until the errors are
    uncorrelated with the instruments. A step is halved until it lowers the errors.
    """
    terms = sorted(guess)
    fit = Fit(data, terms, np.array([*map(guess.get, terms), *np.zeros(_order(terms) + 1)]))
    if fit.slowest > 1:
        shrink = [fit.slowest**-term.lag if term.source == OWN else 1 for term in terms]
        fit = Fit(data, terms, fit.theta * np.append(shrink, np.ones(_order(terms) + 1)))
    # A tank that only fills lies at 1, and its estimate on either side.
    bound = 1 + 2 / len(data.y)
    for _ in range(_ITERATIONS):
        step, before = fit.corrections().estimates[-1], np.sum(fit.errors(fit.whitener) ** 2)
        if np.sum((fit.instruments @ step) ** 2) <= _SETTLED * before / len(data.rows):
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
    """BIC's price for coefficients, plus that of picking each input's delay out of ``lags``."""
    return coefficients * math.log(rows) + 2 * inputs * math.log(lags)


def column_norms(X: Array) -> Array:
    lengths = np.linalg.norm(X, axis=0)
    return np.where(lengths > 0, lengths, 1.0)


def _order(terms: Sequence[Term]) -> int:
    return max((lag for source, lag in terms if source == OWN), default=0)


def _recent(flags: NDArray[np.bool_], back: int) -> Array:
    """How many of each sample and the ``back`` before it are flagged."""
    return np.convolve(flags, np.ones(back + 1))[: len(flags)]
