"""Linear regression: recursively, and over the choice of each input's lags."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edge_estimator.models.terms import Array

WIDEST = 6
"""The most terms that one input gets."""
_VAGUE = 1e-12
"""The prior's information, as a share of the record's. It keeps every system solvable."""
_EXACT = 1e-9
"""A residual sum of squares below this share of the target's is rounding."""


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
    scale = _lengths(X)
    blocks = np.array_split(np.column_stack([X / scale, target]), min(stops, len(X)))
    sums = np.cumsum([block.T @ block for block in blocks], axis=0)
    P = np.linalg.inv(sums[:, :-1, :-1] + _VAGUE * np.eye(len(scale)))
    estimates = np.vecdot(P, sums[:, None, :-1, -1]) / scale
    residuals = target - X @ estimates[-1]
    variance = residuals @ residuals / (len(X) - len(scale))
    sd = np.sqrt(variance * np.abs(P.diagonal(axis1=1, axis2=2))) / scale
    return Regression(np.cumsum([len(block) for block in blocks]) - 1, estimates, sd)


def penalty(rows: int, coefficients: int, inputs: int, lags: int) -> float:
    """BIC's price for coefficients, plus that of picking each input's delay out of ``lags``."""
    return coefficients * math.log(rows) + 2 * inputs * math.log(lags)


def best_lags(fixed: Array, inputs: Sequence[Array], target: Array) -> list[range]:
    """For each input ``[rows, lags]``, the run of lags with the best BIC; empty if none helps.

    The columns of ``fixed`` are always in. Inputs take turns, each choosing given the others'
    choices, and of each round only the greatest gain is kept, so their order does not matter.
    """
    X = np.column_stack([fixed, *inputs, target])
    X /= _lengths(X)
    gram = X.T @ X + _VAGUE * np.eye(X.shape[1])
    lags, always = inputs[0].shape[1], fixed.shape[1]
    columns = np.arange(always, X.shape[1] - 1).reshape(len(inputs), lags)
    chosen, score = [range(0)] * len(inputs), math.inf
    while True:
        offers = []
        for at, own in enumerate(columns):
            others = [columns[i, run] for i, run in enumerate(chosen) if i != at and run]
            given, free = np.concatenate([np.arange(always), *others]), np.append(own, -1)
            cross = gram[np.ix_(given, free)]
            left = gram[np.ix_(free, free)] - cross.T @ np.linalg.solve(
                gram[np.ix_(given, given)], cross
            )
            cost, run = _best_run(left, len(X))
            offers.append((cost + penalty(len(X), len(given), len(others), lags), at, run))
        cost, at, run = min(offers, key=lambda offer: offer[0])
        if not cost < score - 1e-3:
            return chosen
        score, chosen[at] = cost, run


def _best_run(gram: Array, rows: int) -> tuple[float, range]:
    """The best adjacent columns for explaining the last, from the products of all of them."""
    lags, total = len(gram) - 1, gram[-1, -1]
    offers = [(rows * math.log(max(total, _EXACT)), range(0))]
    for width in range(1, min(WIDEST, lags) + 1):
        runs = np.arange(lags - width + 1)[:, None] + np.arange(width)
        blocks, cross = gram[runs[:, :, None], runs[:, None]], gram[runs, -1]
        left = total - np.vecdot(cross, np.linalg.solve(blocks, cross[..., None])[..., 0])
        first = int(left.argmin())
        cost = rows * math.log(max(left[first], _EXACT)) + penalty(rows, width, 1, lags)
        offers.append((cost, range(first, first + width)))
    return min(offers, key=lambda offer: offer[0])


def _lengths(X: Array) -> Array:
    lengths = np.linalg.norm(X, axis=0)
    return np.where(lengths > 0, lengths, 1.0)
