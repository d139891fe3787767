"""Selects a black box's terms: its order, each input's delay and lags, then equation 14."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from edge_estimator.analysis.black_box.fit import (
    HIGHEST_ORDER,
    OWN,
    RIDGE,
    Data,
    Fit,
    Term,
    column_norms,
    delayed,
    instrumental,
    least_squares,
    penalty,
)
from edge_estimator.models.terms import Array

DOUBTFUL = 0.5
"""A term whose sd is this share of its estimate may well be zero, though equation 14 keeps it."""
MAX_TERMS = 6
"""The most terms that one input gets."""
_EXACT = 1e-9
"""A residual sum of squares below this share of the target's is rounding."""


@dataclass(frozen=True)
class Selection:
    """The best model of each order, and the best of those after pruning."""

    orders: Mapping[int, Fit]
    fit: Fit
    pruned: Mapping[Term, tuple[float, float]]
    """The estimate and sd at which a term was dropped."""


def select(data: Data) -> Selection:
    """Search by BIC, then drop the worst term and refit for as long as one has sd >= |estimate|."""
    orders: dict[int, Fit] = {}
    for order in range(HIGHEST_ORDER + 1):
        own = [Term(OWN, lag) for lag in range(1, order + 1)]
        guesses = [_first_guess(data, own)]
        if order - 1 in orders:
            guesses.append(dict.fromkeys(own, 0.0) | orders[order - 1].coefficients)
        fits = [_improved(instrumental(data, guess)) for guess in guesses]
        # Without an input, the noise model already covers the response's own past.
        if fits := [fit for fit in fits if not order or len(fit.terms) > order]:
            orders[order] = min(fits, key=lambda fit: fit.score)

    fit, pruned = min(orders.values(), key=lambda fit: fit.score), {}
    while fit.terms:
        estimates, sd = fit.coefficients, deviations(fit)
        worst = min(fit.terms, key=lambda term: abs(estimates[term]) / (sd[term] or 1e-300))
        if sd[worst] < abs(estimates[worst]):
            break
        pruned[worst] = estimates[worst], sd[worst]
        fit = instrumental(data, {t: value for t, value in estimates.items() if t != worst})
    return Selection(orders, fit, pruned)


def deviations(fit: Fit) -> dict[Term, float]:
    """Return the standard deviation of each coefficient."""
    return dict(zip(fit.terms, fit.corrections().sd[-1].tolist(), strict=False))


def lags_of(fit: Fit, source: int) -> list[int]:
    """Return the lags at which a source acts, in order. An input's first lag is its delay."""
    return [term.lag for term in fit.terms if term.source == source]


def _first_guess(data: Data, own: Sequence[Term]) -> dict[Term, float]:
    """Return the lags and coefficients that least squares finds."""
    fixed = np.column_stack([*data.columns(own, data.y), np.ones(len(data.y))])[data.rows]
    inputs = [
        data.u[source, data.rows[:, None] - range(data.lags)] for source in range(len(data.u))
    ]
    terms = [*own, *_terms(_best_lags(fixed, inputs, data.y[data.rows]))]
    return dict(zip(terms, least_squares(data, terms).estimates[-1].tolist(), strict=False))


def _improved(fit: Fit) -> Fit:
    """Choose the lags again on prefiltered series, where noise cannot look like another term."""
    data = fit.data
    while True:
        driven = [at for at, term in enumerate(fit.terms) if term.source != OWN]
        target = fit.errors(fit.whitener) + fit.instruments[:, driven] @ fit.theta[driven]
        inputs = [
            fit.prefiltered(np.array([delayed(u, lag) for lag in range(data.lags)])) for u in data.u
        ]
        chosen = _terms(_best_lags(np.delete(fit.instruments, driven, axis=1), inputs, target))
        terms = [*(term for term in fit.terms if term.source == OWN), *chosen]
        if terms == fit.terms:
            return fit
        trial = instrumental(data, {term: fit.coefficients.get(term, 0.0) for term in terms})
        if trial.score >= fit.score:
            return fit
        fit = trial


def _terms(runs: Sequence[range]) -> list[Term]:
    return [Term(source, lag) for source, run in enumerate(runs) for lag in run]


def _best_lags(fixed: Array, inputs: Sequence[Array], target: Array) -> list[range]:
    """Return, for each input ``[rows, lags]``, the run of lags with the best BIC, perhaps empty.

    The columns of ``fixed`` are always included. In each round every input picks its best run given
    the others', and only the greatest improvement is kept, so the inputs' order does not matter.
    """
    X = np.column_stack([fixed, *inputs, target])
    X /= column_norms(X)
    gram = X.T @ X + RIDGE * np.eye(X.shape[1])
    lags, always = inputs[0].shape[1], fixed.shape[1]
    columns = np.arange(always, X.shape[1] - 1).reshape(len(inputs), lags)
    chosen, score = [range(0)] * len(inputs), math.inf
    while True:
        candidates = []
        for at, own in enumerate(columns):
            others = [columns[i, run] for i, run in enumerate(chosen) if i != at and run]
            given, free = np.concatenate([np.arange(always), *others]), np.append(own, -1)
            cross = gram[np.ix_(given, free)]
            left = gram[np.ix_(free, free)] - cross.T @ np.linalg.solve(
                gram[np.ix_(given, given)], cross
            )
            cost, run = _best_run(left, len(X))
            candidates.append((cost + penalty(len(X), len(given), len(others), lags), at, run))
        cost, at, run = min(candidates, key=lambda candidate: candidate[0])
        if not cost < score - 1e-3:
            return chosen
        score, chosen[at] = cost, run


def _best_run(gram: Array, rows: int) -> tuple[float, range]:
    """Return the cost and range of the adjacent columns that best explain the last in ``gram``."""
    lags, total = len(gram) - 1, gram[-1, -1]
    candidates = [(rows * math.log(max(total, _EXACT)), range(0))]
    for width in range(1, min(MAX_TERMS, lags) + 1):
        runs = np.arange(lags - width + 1)[:, None] + np.arange(width)
        blocks, cross = gram[runs[:, :, None], runs[:, None]], gram[runs, -1]
        left = total - np.vecdot(cross, np.linalg.solve(blocks, cross[..., None])[..., 0])
        first = int(left.argmin())
        cost = rows * math.log(max(left[first], _EXACT)) + penalty(rows, width, 1, lags)
        candidates.append((cost, range(first, first + width)))
    return min(candidates, key=lambda candidate: candidate[0])
