"""The least-squares problem of a linearised window, solved by a Riccati recursion.

Its cost is linear in the window's length, and it inverts no covariance of the state, so these may
be singular. Everything is a deviation from the trajectory that was linearised about.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge_estimator.estimators.linalg import solve
from edge_estimator.models.terms import Array


class Link(NamedTuple):
    """From one sample to the next: x+ = F x + offset + noise of covariance Q."""

    F: Array
    offset: Array
    Q: Array


class Sight(NamedTuple):
    """The readings of one sample, perhaps none: residual = H x + noise of these variances."""

    H: Array
    residual: Array
    noise: Array


class Gain(NamedTuple):
    """One sample's Kalman gain K, its H' S^-1, and the covariance after its readings."""

    K: Array
    pull: Array
    P: Array


def condition(P: Array, sight: Sight) -> Gain:
    """Joseph's form of the Kalman update, as in the EKF."""
    H, _, noise = sight
    if not len(H):
        return Gain(H.T, H.T, P)
    cross = H.dot(P)
    S = cross.dot(H.T)
    S.ravel()[:: len(S) + 1] += noise
    pull = solve(S, H).T
    K = P.dot(pull)
    P = P - K.dot(cross)
    P -= (P.dot(H.T) - K * noise).dot(K.T)
    return Gain(K, pull, (P + P.T) * 0.5)


class Smoother:
    """The factors of a window of ``k`` samples, whose first state has a covariance ``arrival``."""

    def __init__(self, arrival: Array, links: Sequence[Link], sights: Sequence[Sight]) -> None:
        self._links, self._sights = links, sights
        self.gains = [condition(arrival, sights[0])]
        for (F, _, Q), sight in zip(links, sights[1:], strict=True):
            self.gains.append(condition(F.dot(self.gains[-1].P).dot(F.T) + Q, sight))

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
            K, pull, _ = self.gains[k]
            adjoint = adjoint + pull.dot(innovations[k]) - self._sights[k].H.T.dot(K.T.dot(adjoint))
            adjoint = self._links[k - 1].F.T.dot(adjoint)
            states[k - 1] += self.gains[k - 1].P.dot(adjoint)
            adjoint += forces[k - 1]
        return states
