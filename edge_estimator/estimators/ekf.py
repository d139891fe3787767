"""The extended Kalman filter.

Products are written with ``dot``, which on small matrices takes half the time of ``@``.
"""

from edge_estimator.estimators.numerics.kalman import GaussianFilter, Rows, ignore_fp_errors
from edge_estimator.estimators.numerics.linalg import joseph_update, nearest_psd
from edge_estimator.estimators.protocol import Belief
from edge_estimator.models.terms import Array, Step


class ExtendedKalmanFilter(GaussianFilter):
    """Moves the mean through the model and the covariance through its Jacobians."""

    @ignore_fp_errors
    def predict(self, belief: Belief, step: Step) -> Belief:
        mean, covariance, _ = self.propagate(belief, step)
        return self.predicted(mean, covariance)

    def propagate(self, belief: Belief, step: Step) -> tuple[Array, Array, Array]:
        """Return f(x), F P F' + Q and Q, without applying the bounds."""
        mean, F = self.model.linearize_advance(belief["mean"], step)
        Q = self.model.process_noise(belief["mean"], step)
        covariance = F.dot(belief["covariance"]).dot(F.T)
        covariance += Q
        return mean, covariance, Q

    def correct(self, belief: Belief, readings: Array, rows: Rows) -> tuple[Belief, Array, Array]:
        """Take x + K (y - h(x)), and update the covariance in Joseph's form."""
        expected, H = self.model.linearize_observe(mean := belief["mean"])
        if not isinstance(rows, slice):
            expected, H = expected[rows], H[rows]
        K, S, P = joseph_update(nearest_psd(belief["covariance"]), H, self.noise[rows])
        mean = self.bounds.project(mean + K.dot(readings[rows] - expected), P)
        return {"mean": mean, "covariance": P}, expected, S.diagonal()
