"""The two-stage cubature Kalman filter of Zhang, Xu and Wang. Equation numbers are theirs.

It departs from the printed text in these ways:

- U is (M12 + Q12)(M22 + Q22)^-1, as in equation 44. Theorem 1 has M11 + Q11, of the wrong shape.
- The gain is Pxz Pzz^-1, and M is one sum of outer products. Equations 48 and 39 are misprinted.
- P1 is updated in Joseph's form with the first stage's own gain. That equals what equation 45
  should say, and subtracts no covariances.
- Each stage is factorised alone. The paper factorises the joint covariance, which two stages exist
  to avoid.
"""

import math
from typing import Any

import numpy as np

from edge_estimator.estimators.ckf import cubature, cubature_points, lasting_and_rest
from edge_estimator.estimators.numerics.kalman import (
    Filter,
    Rows,
    ignore_fp_errors,
    kalman_gain,
)
from edge_estimator.estimators.numerics.linalg import finite, nearest_psd, solve, square_root
from edge_estimator.estimators.protocol import Belief
from edge_estimator.models.protocol import Model
from edge_estimator.models.terms import Array, Gaussian, Step


class TwoStageCubatureFilter(Filter):
    """Runs one filter of the state x as if the biases b were known, and another of the biases.

    The biases are the model's lasting variables. With x = x_free + V b, the two are uncorrelated,
    so no step forms or factorises their joint covariance. A belief holds:

    - ``mean`` ``[n + p]``, already blended, which makes the paper's Phi and Psi unnecessary;
    - ``free_covariance`` ``[n, n]``: P1, of the state given the biases;
    - ``bias_root`` ``[p, p]``: S2, where S2 S2' is P2, the covariance of the biases;
    - ``blending`` ``[n, p]``: U after a prediction, and V after an update.
    """

    def __init__(self, model: Model, options: Any) -> None:
        super().__init__(model, options)
        self._b, self._x = b, x = lasting_and_rest(model)
        self._xx, self._xb, self._bb = np.ix_(x, x), np.ix_(x, b), np.ix_(b, b)

    @ignore_fp_errors
    def start(self, prior: Gaussian) -> Belief:
        covariance = nearest_psd(np.asarray(prior.covariance, dtype=float))
        return self._decouple(prior.mean, np.zeros((0, len(covariance))), covariance)

    @ignore_fp_errors
    def predict(self, belief: Belief, step: Step) -> Belief:
        points = cubature_points(belief["mean"], self._root(belief))
        mean, deviations = cubature(self.model.advance(points, step))
        return self._decouple(mean, deviations, self.model.process_noise(belief["mean"], step))

    def correct(self, belief: Belief, readings: Array, rows: Rows) -> tuple[Belief, Array, Array]:
        """Apply equations 36, 38 and 45 to 51, with each covariance as a sum of squares."""
        root, p, noise = self._root(belief), len(self._b), self.noise[rows]
        S1, S2 = root[self._x, p:], belief["bias_root"]
        expected, Y = cubature(self.model.observe(cubature_points(belief["mean"], root))[:, rows])
        # Opposite points differ by the slope along a column of the root. What they have in
        # common is curvature, which acts on both stages as more noise.
        ahead, behind = Y.reshape(2, len(root), -1) / math.sqrt(2)
        slope, curvature = ahead - behind, ahead + behind
        Y1, Y2 = slope[p:], slope[:p]

        unexplained = curvature.T @ curvature
        given_biases = unexplained + Y1.T @ Y1
        K1, _ = kalman_gain((S1 @ Y1).T, given_biases, noise)
        P1 = _joseph(S1, Y1, K1, unexplained + np.diag(noise))

        cross = (S2 @ Y2).T
        K2, variance = kalman_gain(cross, given_biases + Y2.T @ Y2, noise)
        P2 = _joseph(S2, Y2, K2, given_biases + np.diag(noise))

        V = belief["blending"] - K1 @ _regress(cross, S2 @ S2.T)
        innovation, mean = readings[rows] - expected, belief["mean"].copy()
        bias_change = K2 @ innovation
        mean[self._b] += bias_change
        mean[self._x] += K1 @ innovation + V @ bias_change
        corrected = _belief(mean, P1, P2, V)
        if (self.bounds.clip(mean) != mean).any():
            corrected["mean"] = self.bounds.project(mean, self.moments(corrected).covariance)
        return corrected, expected, variance

    def repair(self, belief: Belief) -> Belief:
        return {**belief, "free_covariance": nearest_psd(belief["free_covariance"])}

    def moments(self, belief: Belief) -> Gaussian:
        """Return the mean, and the joint covariance T(V) diag(P1, P2) T(V)' of equation 22."""
        columns = self._bias_columns(belief)
        covariance = columns @ columns.T
        covariance[self._xx] += belief["free_covariance"]
        return Gaussian(belief["mean"], covariance)

    def _decouple(self, mean: Array, deviations: Array, Q: Array) -> Belief:
        """Return the belief whose joint covariance is D'D + Q, by equations 42 to 44."""
        X1, X2, Q12, Q22 = deviations[:, self._x], deviations[:, self._b], Q[self._xb], Q[self._bb]
        P2 = finite(X2.T @ X2 + Q22)
        U = _regress(X1.T @ X2 + Q12, P2)
        X1 -= X2 @ U.T
        P1 = X1.T @ X1 + Q[self._xx] + (U @ Q22 - 2 * Q12) @ U.T
        return _belief(self.bounds.clip(finite(mean)), P1, P2, U)

    def _root(self, belief: Belief) -> Array:
        """Return T(V) diag(S1, S2), a root of the joint covariance, the biases' columns first."""
        p = len(self._b)
        root = np.zeros((len(belief["mean"]),) * 2)
        root[:, :p] = self._bias_columns(belief)
        root[self._x, p:] = square_root(belief["free_covariance"])
        return root

    def _bias_columns(self, belief: Belief) -> Array:
        columns = np.empty((len(belief["mean"]), len(self._b)))
        columns[self._x] = belief["blending"] @ belief["bias_root"]
        columns[self._b] = belief["bias_root"]
        return columns


def _joseph(root: Array, slope: Array, gain: Array, noise: Array) -> Array:
    """Return (I - K H) P (I - K H)' + K R K', for P = S S' and a ``slope`` of (H S)'."""
    left = root - gain @ slope.T
    return left @ left.T + gain @ noise @ gain.T


def _regress(cross: Array, covariance: Array) -> Array:
    """Return Pab Pb^-1, in which a bias that is known exactly gets a coefficient of zero."""
    known = covariance.diagonal() <= 0
    return solve(covariance + np.diag(known), cross.T).T


def _belief(mean: Array, P1: Array, P2: Array, blending: Array) -> dict[str, Array]:
    parts = {
        "mean": mean,
        "free_covariance": (P1 + P1.T) / 2,
        "bias_root": square_root(P2),
        "blending": blending,
    }
    # In C order, as after loading: BLAS rounds differently for different layouts.
    return {key: finite(np.ascontiguousarray(part)) for key, part in parts.items()}
