"""The unscented Kalman filter."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from edge_estimator.estimators.kalman import GaussianFilter, kalman_gain, present, quietly, report
from edge_estimator.estimators.linalg import square_root
from edge_estimator.estimators.protocol import Belief, Update
from edge_estimator.models.options import Options
from edge_estimator.models.protocol import Model
from edge_estimator.models.terms import Array, Step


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
    return images[0] + root_weight * deviations.sum(axis=0), deviations


class UnscentedKalmanFilter(GaussianFilter):
    """Moves 2n + 1 sigma points through the model in one call; it needs no Jacobians."""

    Options = UnscentedOptions

    def __init__(self, model: Model, options: UnscentedOptions) -> None:
        super().__init__(model, options)
        self.spread = options.spread

    @quietly
    def predict(self, belief: Belief, step: Step) -> Belief:
        points = sigma_points(belief["mean"], belief["covariance"], self.spread)
        mean, X = unscented(self.model.advance(points, step), self.spread)
        return self.predicted(mean, X.T @ X + self.model.process_noise(belief["mean"], step))

    @quietly
    def update(self, belief: Belief, readings: Array) -> Update:
        """x + K (y - E h(x)), and P - K S K' as the sum of squares (X - Y K')^2 + K R K'."""
        if (rows := present(readings)) is None:
            return self.uncorrected(belief, readings)
        # Points drawn afresh carry the process noise, which the predicted ones lack.
        mean, noise = belief["mean"], self.noise[rows]
        points = sigma_points(mean, belief["covariance"], self.spread)
        X = (points[1:] - mean) * (math.sqrt(0.5) / self.spread)
        expected, Y = unscented(self.model.observe(points)[:, rows], self.spread)
        K, variance = kalman_gain(Y.T @ X, Y.T @ Y, noise)
        X -= Y @ K.T
        covariance = X.T @ X + (K * noise) @ K.T
        corrected = self.corrected(mean + K @ (readings[rows] - expected), covariance)
        return report(corrected, readings, rows, expected, variance)
