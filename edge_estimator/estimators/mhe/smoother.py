"""Solves the least-squares problem of a linearised window, with and without bounds.

A Riccati recursion gives the unbounded fit. Its cost is linear in the window's length, and it
inverts no covariance of the state, so these may be singular. An active-set method on the dual
problem then enforces the bounds that the fit crosses; the others cost nothing. A bound's *force* is
its Lagrange multiplier. All states are deviations from the trajectory that was linearised about.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge_estimator.estimators.numerics.linalg import finite, joseph_update, solve
from edge_estimator.models.terms import Array

_MAX_ROUNDS = 8
"""The most rounds of adding bounds. Enforcing one bound can make the fit cross another."""
_RIDGE = 1e-10
"""The regularisation of the dual problem, which keeps repeated or conflicting bounds solvable."""
_SLACK = 1e-7
"""A bound that is crossed by fewer standard deviations than this is left to clipping."""


class LinearTransition(NamedTuple):
    """The step from one sample to the next: x+ = F x + offset + noise of covariance Q."""

    F: Array
    offset: Array
    Q: Array


class Gain(NamedTuple):
    """One sample's Kalman gain, and the covariances of its innovation and of the state after it."""

    K: Array
    S: Array
    P: Array


class LinearObservation(NamedTuple):
    """The readings of one sample, perhaps none: residual = H x + noise of these variances."""

    H: Array
    residual: Array
    noise: Array

    def gain(self, P: Array) -> Gain:
        return Gain(*joseph_update(P, self.H, self.noise))


class Smoother:
    """Factorises a window of ``k`` samples, whose first state has the covariance ``arrival``."""

    def __init__(
        self,
        arrival: Array,
        transitions: Sequence[LinearTransition],
        observations: Sequence[LinearObservation],
    ) -> None:
        self._transitions, self._observations = transitions, observations
        self.gains = [observations[0].gain(arrival)]
        for (F, _, Q), observation in zip(transitions, observations[1:], strict=True):
            self.gains.append(observation.gain(F.dot(self.gains[-1].P).dot(F.T) + Q))

    def fit(self, first: Array) -> Array:
        """Return the most probable states ``[k, n]``, if the arrival cost is least at ``first``."""
        offsets = [first, *(transition.offset for transition in self._transitions)]
        residuals = [observation.residual for observation in self._observations]
        return self._sweep(offsets, residuals, np.zeros((len(offsets), len(first))))

    def respond(self, forces: Array) -> Array:
        """Return the fit's covariance times ``forces`` ``[k, n, c]``: how far each moves it."""
        zeros = [0.0] * len(forces)
        return self._sweep(zeros, zeros, forces)

    def _sweep(
        self, offsets: Sequence[Array | float], residuals: Sequence[Array | float], forces: Array
    ) -> Array:
        """Run a Kalman filter forwards, then the adjoint of Bryson and Frazier backwards."""
        states, innovations = np.zeros(forces.shape), []
        for k, (K, _, P) in enumerate(self.gains):
            x = states[k]
            if k:
                x += self._transitions[k - 1].F.dot(states[k - 1])
            x += offsets[k]
            innovations.append(residuals[k] - self._observations[k].H.dot(x))
            x += K.dot(innovations[k]) + P.dot(forces[k])
        adjoint = forces[-1]
        for k in range(len(self._transitions), 0, -1):
            K, S, _ = self.gains[k]
            pull = solve(S, innovations[k]) - K.T.dot(adjoint)
            adjoint = adjoint + self._observations[k].H.T.dot(pull)
            adjoint = self._transitions[k - 1].F.T.dot(adjoint)
            states[k - 1] += self.gains[k - 1].P.dot(adjoint)
            adjoint += forces[k - 1]
        return states


def enforce_bounds(smoother: Smoother, free: Array, lower: Array, upper: Array) -> Array:
    """Return the best fit ``[k, n]`` within the limits ``[k, n]``, given the unbounded fit."""
    # Lower bounds, then upper ones, each as: side * x[place] >= limit.
    size, states = free.size, free.ravel()
    limits = np.concatenate([lower, -upper], axis=None)
    known, moves = np.empty(0, dtype=np.intp), np.empty((size, 0))
    for _ in range(_MAX_ROUNDS):
        crossed = np.concatenate([states, -states]) < limits
        crossed[known] = False
        if not len(new := crossed.nonzero()[0]):
            break
        forces = np.zeros((size, len(new)))
        forces[new % size, np.arange(len(new))] = np.where(new < size, 1.0, -1.0)
        response = finite(smoother.respond(forces.reshape(*free.shape, -1)))
        known, moves = np.append(known, new), np.hstack([moves, response.reshape(size, -1)])
        place, side = known % size, np.where(known < size, 1.0, -1.0)
        excess = limits[known] - side * free.ravel()[place]
        states = free.ravel() + moves @ _forces(side[:, None] * moves[place], excess)
    return states.reshape(free.shape)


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
