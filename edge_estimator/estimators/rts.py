"""The backward step of Rauch, Tung and Striebel, as an affine map that can be composed.

From a filter's x and P at one sample, its Jacobian F, and its prediction x- and P- of the next,

    G = P F' P-^-1        xs = x + G (xs+ - x-)        Ps = P + G (Ps+ - P-) G'
"""

from typing import NamedTuple, Self

import numpy as np

from edge_estimator.models.terms import Array, Gaussian

_RIDGE = 1e-12
"""Added to the correlation matrix of P-, which is singular where variables move as one."""


class Backward(NamedTuple):
    """An earlier state given a later one x: its mean is gain x + offset, and its covariance."""

    gain: Array
    offset: Array
    covariance: Array

    @classmethod
    def over(cls, before: Gaussian, F: Array, predicted: Gaussian) -> Self:
        """Return the map back over one prediction."""
        variance = predicted.covariance.diagonal()
        scale = np.where(variance > 1e-200, variance, np.inf) ** -0.5
        correlation = predicted.covariance * scale * scale[:, None] + _RIDGE * np.eye(len(scale))
        cross = F @ before.covariance
        G = np.linalg.solve(correlation, scale[:, None] * cross).T * scale
        return cls(G, before.mean - G @ predicted.mean, before.covariance - G @ cross)

    @classmethod
    def cut(cls, before: Gaussian, size: int) -> Self:
        """Return the map from a later state of ``size`` variables that tells nothing."""
        return cls(np.zeros((len(before.mean), size)), before.mean, before.covariance)

    def __call__(self, later: Gaussian) -> Gaussian:
        G = self.gain
        return Gaussian(G @ later.mean + self.offset, G @ later.covariance @ G.T + self.covariance)

    def then(self, later: "Backward") -> "Backward":
        """Return the map back over this step and the one after it."""
        known = self(Gaussian(later.offset, later.covariance))
        return Backward(self.gain @ later.gain, known.mean, known.covariance)
