"""The unscented Kalman filter."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from edge_estimator.estimators.linalg import square_root
from edge_estimator.estimators.protocol import Belief
from edge_estimator.estimators.sigma import SigmaPointFilter
from edge_estimator.models.options import Options
from edge_estimator.models.protocol import Model
from edge_estimator.models.terms import Array


class UnscentedOptions(Options):
    spread: Annotated[float, Field(ge=0.01, le=10)] = math.sqrt(3)
    """How many standard deviations the sigma points lie from the mean."""


def sigma_points(mean: Array, covariance: Array, spread: float) -> Array:
    """The mean, then the points ``spread`` standard deviations to either side: ``[2n + 1, n]``."""
    offsets = spread * square_root(covariance).T
    return np.concatenate([mean[None], mean + offsets, mean - offsets])


def unscented(images: Array, spread: float) -> tuple[Array, Array]:
    """The mean ``[k]`` of mapped sigma points, and D ``[2n, k]`` whose D'D is their covariance.

    The covariance is taken about the centre point. That point's weight, which is negative for
    n > spread^2, then drops out, and the result cannot be indefinite.
    """
    root_weight = math.sqrt(0.5) / spread
    deviations = (images[1:] - images[0]) * root_weight
    return images[0] + root_weight * np.add.reduce(deviations), deviations


class UnscentedKalmanFilter(SigmaPointFilter):
    """2n + 1 points, at a distance from the mean that does not depend on n."""

    Options = UnscentedOptions

    def __init__(self, model: Model, options: UnscentedOptions) -> None:
        super().__init__(model, options)
        self.spread = options.spread

    def draw(self, belief: Belief) -> Array:
        return sigma_points(belief["mean"], belief["covariance"], self.spread)

    def weigh(self, images: Array) -> tuple[Array, Array]:
        return unscented(images, self.spread)
