"""The extended Kalman filter.

Products are written with ``dot``, which on small matrices takes half the time of ``@``.
"""

from edge_estimator.estimators.kalman import GaussianFilter, kalman_gain, present, quietly, report
from edge_estimator.estimators.linalg import definite
from edge_estimator.estimators.protocol import Belief, Update
from edge_estimator.models.terms import Array, Step


class ExtendedKalmanFilter(GaussianFilter):
    """Moves the mean through the model and the covariance through its Jacobians."""

    @quietly
    def predict(self, belief: Belief, step: Step) -> Belief:
        mean, covariance, _ = self.propagate(belief, step)
        return self.predicted(mean, covariance)

    def propagate(self, belief: Belief, step: Step) -> tuple[Array, Array, Array]:
        """f(x), F P F' + Q and Q, before any bounds."""
        mean, F = self.model.linearize_advance(belief["mean"], step)
        Q = self.model.process_noise(belief["mean"], step)
        return mean, F.dot(belief["covariance"]).dot(F.T) + Q, Q

    @quietly
    def update(self, belief: Belief, readings: Array) -> Update:
        """x + K (y - h(x)), and Joseph's form (I - K H) P (I - K H)' + K R K'."""
        if (rows := present(readings)) is None:
            return self.uncorrected(belief, readings)
        mean, P, noise = belief["mean"], definite(belief["covariance"]), self.noise[rows]
        expected, H = self.model.linearize_observe(mean)
        expected, H = expected[rows], H[rows]
        cross = H.dot(P)
        K, variance = kalman_gain(cross, cross.dot(H.T), noise)
        # The same form, multiplied out from the left so that no product is [n, n] by [n, n].
        P = P - K.dot(cross)
        P -= (P.dot(H.T) - K * noise).dot(K.T)
        corrected = self.corrected(mean + K.dot(readings[rows] - expected), P)
        return report(corrected, readings, rows, expected, variance)
