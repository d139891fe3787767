"""The least-squares problem of a linearised window, solved by a Riccati recursion.

Its cost is linear in the window's length, and it inverts no covariance of the state, so these may
be singular. Everything is a deviation from the trajectory that was linearised about.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge_estimator.estimators.numerics.linalg import joseph_update, solve
from edge_estimator.models.terms import Array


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
