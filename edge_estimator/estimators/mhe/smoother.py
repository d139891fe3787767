"""Solves the least-squares problem of a linearised window, without its bounds.

A Riccati recursion gives the fit. Its cost is linear in the window's length, and it inverts no
covariance of the state, so these may be singular. All states are deviations from the trajectory
that was linearised about.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge_estimator.estimators.numerics.linalg import joseph_update, solve
from edge_estimator.models.terms import Array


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
