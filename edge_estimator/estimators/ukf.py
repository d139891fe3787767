"""The unscented Kalman filter, for additive noise.

The default spread is the n + kappa = 3 of Lendek et al. Their centre weight is negative for more
than three variables and can make a covariance indefinite, so covariances are taken about the centre
point instead: the scaled transform with alpha = beta = 1. The paper prints the update as
P + K S K', where the term must be subtracted.
"""

import math
from typing import Annotated

from pydantic import Field

from edge_estimator.estimators.numerics.kalman import SigmaPointFilter
from edge_estimator.estimators.numerics.linalg import square_root
from edge_estimator.estimators.numerics.moments import sigma_points, unscented
from edge_estimator.estimators.protocol import Belief
from edge_estimator.models.options import Options
from edge_estimator.models.protocol import Model
from edge_estimator.models.terms import Array


class UnscentedOptions(Options):
    spread: Annotated[float, Field(ge=0.01, le=10)] = math.sqrt(3)
    """How many standard deviations the sigma points lie from the mean."""


class UnscentedKalmanFilter(SigmaPointFilter):
    """Uses 2n + 1 sigma points, at a distance from the mean that does not depend on n."""

    Options = UnscentedOptions

    def __init__(self, model: Model, options: UnscentedOptions) -> None:
        super().__init__(model, options)
        self.spread = options.spread

    def draw(self, belief: Belief) -> Array:
        return sigma_points(belief["mean"], square_root(belief["covariance"]), self.spread)

    def weigh(self, images: Array) -> tuple[Array, Array]:
        return unscented(images, self.spread)
