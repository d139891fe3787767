"""The Kalman filter on a fixed set of points, whichever rule places and weighs them."""

from abc import abstractmethod

from edge_estimator.estimators.numerics.kalman import (
    GaussianFilter,
    ignore_fp_errors,
    kalman_gain,
    make_update,
    observed_rows,
)
from edge_estimator.estimators.protocol import Belief, Update
from edge_estimator.models.terms import Array, Step


class SigmaPointFilter(GaussianFilter):
    """Moves all its points through the model in one call, and needs no Jacobians."""

    @abstractmethod
    def draw(self, belief: Belief) -> Array:
        """Points ``[points, n]`` that have the belief's mean and covariance."""

    @abstractmethod
    def weigh(self, images: Array) -> tuple[Array, Array]:
        """The mean ``[k]`` of mapped points, and D ``[2n, k]`` whose D'D is their covariance."""

    @ignore_fp_errors
    def predict(self, belief: Belief, step: Step) -> Belief:
        mean, X = self.weigh(self.model.advance(self.draw(belief), step))
        return self.predicted(mean, X.T.dot(X) + self.model.process_noise(belief["mean"], step))

    @ignore_fp_errors
    def update(self, belief: Belief, readings: Array) -> Update:
        """x + K (y - E h(x)), and P - K S K' as the sum of squares (X - Y K')^2 + K R K'."""
        if (rows := observed_rows(readings)) is None:
            return self.uncorrected(belief, readings)
        # Points drawn afresh carry the process noise, which the predicted ones lack.
        points, noise = self.draw(belief), self.noise[rows]
        _, X = self.weigh(points)
        expected, Y = self.weigh(self.model.observe(points)[:, rows])
        K, variance = kalman_gain(Y.T.dot(X), Y.T.dot(Y), noise)
        X -= Y.dot(K.T)
        covariance = X.T.dot(X) + (K * noise).dot(K.T)
        corrected = self.corrected(belief["mean"] + K.dot(readings[rows] - expected), covariance)
        return make_update(corrected, readings, rows, expected, variance)
