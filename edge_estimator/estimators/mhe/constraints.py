"""The bounds of a window's states, disturbances and residuals: equations 18 and 19 of Bo et al.

An active-set method on the dual problem enforces the bounds that the free fit crosses; the others
cost nothing. A bound's *force* is its Lagrange multiplier.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from edge_estimator.estimators.mhe.smoother import LinearObservation, LinearTransition, Smoother
from edge_estimator.estimators.numerics.kalman import Bounds
from edge_estimator.estimators.numerics.linalg import finite
from edge_estimator.estimators.patterns import Named
from edge_estimator.models.options import Options
from edge_estimator.models.terms import Array

_MAX_ROUNDS = 8
"""The most rounds of adding bounds. Enforcing one bound can make the fit cross another."""
_RIDGE = 1e-10
"""The regularisation of the dual problem, which keeps repeated or conflicting bounds solvable."""
_SLACK = 1e-7
"""A bound that is crossed by fewer standard deviations than this is left to clipping."""


class Limits(Options):
    """A pair of bounds. They are converted once the model gives their unit."""

    lower: Any = None
    upper: Any = None


def read_limits(
    option: str, given: Mapping[str, Limits], named: Named, widest: Bounds | None = None
) -> Bounds:
    """Return the ``widest`` bounds of a vector, narrowed by an option. Raises ValueError."""
    names, units = named.names, named.units
    lower = named.amounts(option, {pattern: limits.lower for pattern, limits in given.items()})
    upper = named.amounts(option, {pattern: limits.upper for pattern, limits in given.items()})
    widest = widest or Bounds(np.full(len(names), -np.inf), np.full(len(names), np.inf))
    bounds = Bounds(np.fmax.reduce([widest.lower, *lower]), np.fmin.reduce([widest.upper, *upper]))
    for at in (bounds.lower >= bounds.upper).nonzero()[0].tolist():
        if names[at] in units and given:
            raise ValueError(
                f"{option}: {names[at]} has no range left; put lower below upper, within "
                f"{widest.lower[at]:g} to {widest.upper[at]:g} {units[names[at]]}"
            )
    return bounds


class Constraints:
    """Bounds on linear terms of a window's deviations x ``[k, n]``, with the states first.

    A further term at sample j has the form: lower <= now x(j) + before x(j - 1) <= upper.
    """

    def __init__(self, bounds: Bounds, states: Array) -> None:
        self._lower = [(bounds.lower - states).ravel()]
        self._upper = [(bounds.upper - states).ravel()]
        self._terms: list[tuple[int, Array, Array]] = []

    def on_disturbance(self, at: int, step: LinearTransition, rates: Bounds, dt: float) -> None:
        """Bound w = x(j) - F x(j - 1) - offset, for the variables that have process noise."""
        rows = (step.Q.diagonal() > 0) & (np.isfinite(rates.lower) | np.isfinite(rates.upper))
        self._terms.append((at, np.eye(len(rows))[rows], -step.F[rows]))
        self._lower.append(dt * rates.lower[rows] + step.offset[rows])
        self._upper.append(dt * rates.upper[rows] + step.offset[rows])

    def on_residual(self, at: int, sample: LinearObservation, bounds: Bounds) -> None:
        """Bound v = residual - H x(j), by the ``bounds`` of the sensors that were read."""
        self._terms.append((at, -sample.H, np.zeros_like(sample.H)))
        self._lower.append(bounds.lower - sample.residual)
        self._upper.append(bounds.upper - sample.residual)

    def enforce(self, smoother: Smoother, free: Array) -> Array:
        """Return the best fit ``[k, n]`` within the bounds, given the fit without them."""
        # Lower bounds, then upper ones, each as: side * term[place] >= limit.
        limits = np.concatenate([*self._lower, -np.concatenate(self._upper)])
        unbounded = terms = self._of(free)
        size, known, moves = len(terms), np.empty(0, dtype=np.intp), np.empty((len(terms), 0))
        for _ in range(_MAX_ROUNDS):
            crossed = np.concatenate([terms, -terms]) < limits
            crossed[known] = False
            if not len(new := crossed.nonzero()[0]):
                break
            forces = np.zeros((size, len(new)))
            forces[new % size, np.arange(len(new))] = np.where(new < size, 1.0, -1.0)
            response = finite(smoother.respond(self._on_states(forces, free.shape)))
            known, moves = np.append(known, new), np.hstack([moves, self._of(response)])
            place, side = known % size, np.where(known < size, 1.0, -1.0)
            excess = limits[known] - side * unbounded[place]
            terms = unbounded + moves @ _forces(side[:, None] * moves[place], excess)
        return terms[: free.size].reshape(free.shape)

    def _of(self, x: Array) -> Array:
        """Return all terms ``[t, ...]`` of deviations ``[k, n, ...]``."""
        further = (now @ x[at] + before @ x[at - 1] for at, now, before in self._terms)
        return np.concatenate([x.reshape(-1, *x.shape[2:]), *further])

    def _on_states(self, forces: Array, shape: tuple[int, ...]) -> Array:
        """Return the forces ``[k, n, c]`` on the states, given those ``[t, c]`` on the terms."""
        end = shape[0] * shape[1]
        moved = forces[:end].reshape(*shape, -1).copy()
        for at, now, before in self._terms:
            own, end = forces[end : end + len(now)], end + len(now)
            moved[at] += now.T @ own
            moved[at - 1] += before.T @ own
        return moved


def _forces(covariance: Array, excess: Array) -> Array:
    """Return the f >= 0 that minimises f' C f / 2 - f' excess, by Lawson and Hanson's method."""
    variance = covariance.diagonal()
    # No force moves a variable that is known exactly.
    scale = np.where(variance > 1e-200, variance, np.inf) ** -0.5
    C = covariance * scale * scale[:, None] + _RIDGE * np.eye(len(scale))
    excess, forces, active = excess * scale, np.zeros(len(scale)), np.zeros(len(scale), dtype=bool)
    for _ in range(3 * len(scale)):
        left = np.where(active, 0.0, excess - C @ forces)
        if left.max() <= _SLACK:
            break
        active[left.argmax()] = True
        while True:
            trial = np.zeros(len(scale))
            trial[active] = np.linalg.solve(C[active][:, active], excess[active])
            if not len(negative := (trial < 0).nonzero()[0]):
                break
            # Go as far as the first force that reaches zero, and release its bound.
            shares = forces[negative] / (forces - trial)[negative]
            forces += shares.min() * (trial - forces)
            active[negative[shares.argmin()]] = False
        forces = trial
    scaled: Array = forces * scale
    return scaled
