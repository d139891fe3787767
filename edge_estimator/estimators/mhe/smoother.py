"""The least-squares problem of a linearised window, solved by a Riccati recursion.

Its cost is linear in the window's length, and it inverts no covariance of the state, so these may
be singular. Everything is a deviation from the trajectory that was linearised about.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge_estimator.estimators.numerics.linalg import finite, joseph_update, solve
from edge_estimator.models.terms import Array

_ROUNDS = 8
"""How often bounds may be added, since keeping one can cross another."""
_GIVE = 1e-10
"""Bounds yield by this much to their force, so that repeated or conflicting ones have an answer."""
_SLACK = 1e-7
"""The standard deviations by which a bound may be crossed, and is left to clipping."""


class LinearTransition(NamedTuple):
    """From one sample to the next: x+ = F x + offset + noise of covariance Q."""

    F: Array
    offset: Array
    Q: Array


class LinearObservation(NamedTuple):
    """The readings of one sample, perhaps none: residual = H x + noise of these variances."""

    H: Array
    residual: Array
    noise: Array


class Gain(NamedTuple):
    """One sample's Kalman gain, and the covariances of its innovation and of the state after it."""

    K: Array
    S: Array
    P: Array


def _gain(P: Array, sight: LinearObservation) -> Gain:
    return Gain(*joseph_update(P, sight.H, sight.noise))


class Smoother:
    """The factors of a window of ``k`` samples, whose first state has a covariance ``arrival``."""

    def __init__(
        self, arrival: Array, links: Sequence[LinearTransition], sights: Sequence[LinearObservation]
    ) -> None:
        self._links, self._sights = links, sights
        self.gains = [_gain(arrival, sights[0])]
        for (F, _, Q), sight in zip(links, sights[1:], strict=True):
            self.gains.append(_gain(F.dot(self.gains[-1].P).dot(F.T) + Q, sight))

    def fit(self, first: Array) -> Array:
        """The most probable states ``[k, n]``, if the arrival cost is least at ``first``."""
        offsets = [first, *(link.offset for link in self._links)]
        residuals = [sight.residual for sight in self._sights]
        return self._sweep(offsets, residuals, np.zeros((len(offsets), len(first))))

    def respond(self, forces: Array) -> Array:
        """The fit's covariance times ``forces`` ``[k, n, c]``: how far each of c moves it."""
        nothing = [0.0] * len(forces)
        return self._sweep(nothing, nothing, forces)

    def _sweep(
        self, offsets: Sequence[Array | float], residuals: Sequence[Array | float], forces: Array
    ) -> Array:
        """A Kalman filter forwards, then the adjoint of Bryson and Frazier backwards."""
        states, innovations = np.zeros(forces.shape), []
        for k, (K, _, P) in enumerate(self.gains):
            x = states[k]
            if k:
                x += self._links[k - 1].F.dot(states[k - 1])
            x += offsets[k]
            innovations.append(residuals[k] - self._sights[k].H.dot(x))
            x += K.dot(innovations[k]) + P.dot(forces[k])
        adjoint = forces[-1]
        for k in range(len(self._links), 0, -1):
            K, S, _ = self.gains[k]
            pull = solve(S, innovations[k]) - K.T.dot(adjoint)
            adjoint = adjoint + self._sights[k].H.T.dot(pull)
            adjoint = self._links[k - 1].F.T.dot(adjoint)
            states[k - 1] += self.gains[k - 1].P.dot(adjoint)
            adjoint += forces[k - 1]
        return states


def confine(smoother: Smoother, free: Array, lower: Array, upper: Array) -> Array:
    """The best fit ``[k, n]`` between the limits ``[k, n]``, given the best one without them."""
    # Lower bounds, then upper ones, each as: side * x[place] >= limit.
    size, states = free.size, free.ravel()
    limits = np.concatenate([lower, -upper], axis=None)
    known, moves = np.empty(0, dtype=np.intp), np.empty((size, 0))
    for _ in range(_ROUNDS):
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
    """The f >= 0 that minimises f' C f / 2 - f' excess, by the method of Lawson and Hanson."""
    variance = covariance.diagonal()
    # No force moves a variable that is known exactly.
    scale = np.where(variance > 1e-200, variance, np.inf) ** -0.5
    C = covariance * scale * scale[:, None] + _GIVE * np.eye(len(scale))
    excess, forces, active = excess * scale, np.zeros(len(scale)), np.zeros(len(scale), dtype=bool)
    for _ in range(3 * len(scale)):
        left = np.where(active, 0.0, excess - C @ forces)
        if left.max() <= _SLACK:
            break
        active[left.argmax()] = True
        while True:
            trial = np.zeros(len(scale))
            trial[active] = np.linalg.solve(C[active][:, active], excess[active])
            if not len(pulling := (trial < 0).nonzero()[0]):
                break
            # Go as far as the first force that reaches zero, and let go of its bound.
            shares = forces[pulling] / (forces - trial)[pulling]
            forces += shares.min() * (trial - forces)
            active[pulling[shares.argmin()]] = False
        forces = trial
    scaled: Array = forces * scale
    return scaled
