"""Keeping a mean inside a model's bounds."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from edge_estimator.estimators.numerics.linalg import clipped
from edge_estimator.models.protocol import Model, bounds
from edge_estimator.models.terms import Array


@dataclass(frozen=True)
class Bounds:
    """The lower and upper limits ``[n]`` of a state, each contiguous."""

    lower: Array
    upper: Array

    @classmethod
    def of(cls, model: Model) -> Self:
        return cls(*np.array(bounds(model)))

    def clip(self, states: Array) -> Array:
        """Cut each variable of ``[..., n]`` off at its limits."""
        return np.minimum(np.maximum(states, self.lower), self.upper)

    def project(self, mean: Array, covariance: Array) -> Array:
        """Bring a corrected mean inside, taking along the variables that correlate with it.

        Clipping alone would refuse one variable's share of a correction and leave the others
        theirs, so a reading beyond a bound would push them further at every step.
        Raises StepError.
        """
        inside = clipped(mean, self.lower, self.upper)
        for _ in range(len(mean)):
            if inside is mean:
                break
            excess, variance = mean - inside, covariance.diagonal()
            pull = np.divide(excess, variance, out=np.zeros(len(mean)), where=variance > 0)
            worst = (pull * excess).argmax()
            mean = mean - pull[worst] * covariance[worst]
            mean[worst] = inside[worst]
            inside = clipped(mean, self.lower, self.upper)
        return inside
