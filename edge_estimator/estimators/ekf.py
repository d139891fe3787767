"""The extended Kalman filter.

Products are written with ``dot``, which on small matrices takes half the time of ``@``.
"""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, StrictInt

from edge_estimator.estimators.numerics.curvature import curvature
from edge_estimator.estimators.numerics.kalman import (
    GaussianFilter,
    Inflater,
    Inflation,
    Rows,
    ignore_fp_errors,
)
from edge_estimator.estimators.numerics.linalg import joseph_update, nearest_psd, square_root
from edge_estimator.estimators.protocol import Belief
from edge_estimator.models.options import Options
from edge_estimator.models.protocol import Model
from edge_estimator.models.terms import Array, Gaussian, Step

_FAR, _CLOSE = 25.0, 0.1
"""Squared differences in readings, over their noise: worth checking the tangent for, and nil."""
_SHARP = 2.0
"""A reading is also worth that check if its innovation has so many times its own variance."""
_HALVINGS = 20


class ExtendedOptions(Options):
    iterations: Annotated[StrictInt, Field(ge=1, le=100)] = 1
    """The most times that an update is made, each time linearised at the result of the last."""
    second_order: bool = True
    """Whether iterations also take up sharp readings, and allow for the sensors' curvature."""
    inflation: Inflation = 1.0


class ExtendedKalmanFilter(GaussianFilter):
    """Moves the mean through the model and the covariance through its Jacobians."""

    Options: ClassVar[type[Options]] = ExtendedOptions

    def __init__(self, model: Model, options: Any) -> None:
        super().__init__(model, options)
        own = options if isinstance(options, ExtendedOptions) else ExtendedOptions()
        self._iterations, self._second_order = own.iterations, own.second_order
        self._inflater = Inflater(model, own.inflation) if own.inflation > 1 else None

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

    def with_moments(self, belief: Belief, moments: Gaussian) -> Belief:
        return {**belief, **self.predicted(moments.mean, moments.covariance)}

    def correct(self, belief: Belief, readings: Array, rows: Rows) -> tuple[Belief, Array, Array]:
        """Take x + K (y - h(x)), and update the covariance in Joseph's form."""
        start, y, R = belief["mean"], readings[rows], self.noise[rows]
        expected, H = self._linearize(start, rows)
        K, S, P = joseph_update(before := nearest_psd(belief["covariance"]), H, R)
        mean = self.bounds.project(start + K.dot(innovation := y - expected), P)
        if self._iterations > 1 and (
            _size(innovation, R) > _FAR
            or (self._second_order and (S.diagonal() > _SHARP * R).any())
        ):
            mean, P = self._iterate(start, before, y, rows, mean, P)
        if self._inflater:
            factors = self._inflater.factors(before.diagonal(), P.diagonal())
            P = P * (factors * factors[:, None])
        return {"mean": mean, "covariance": P}, expected, S.diagonal()

    def _iterate(
        self, start: Array, before: Array, y: Array, rows: Rows, target: Array, P: Array
    ) -> tuple[Array, Array]:
        """Repeat an update that gave ``target`` and ``P``, for as long as its tangent misleads.

            x(i+1) = x + K(i) (y - h(x(i)) + H(i) (x(i) - x))

        This is Gauss-Newton. A step that overshoots, and so fits the readings worse, is halved.
        Once the tangent holds, h and R may also allow for the curvature across the doubt that is
        left, as in the posterior linearisation of Garcia-Fernandez et al. (2015).
        """
        point, R, is_near = start, self.noise[rows], False
        h, H = self._linearize(point, rows)
        for _ in range(self._iterations - 1):
            reached, slope = self._linearize(target, rows)
            predicted, added = h + H.dot(target - point), np.zeros_like(R)
            is_near = is_near or _size(reached - predicted, R) < _CLOSE
            if is_near and self._second_order:
                shift, spread = curvature(self.model.observe, target, square_root(P))
                reached, added = reached + shift[rows], spread.diagonal()[rows]
            if is_near and _size(reached - predicted, R) < _CLOSE:
                return target, P
            for _ in range(0 if is_near else _HALVINGS):
                if _size(y - reached, R) <= max(_size(y - h, R), _FAR):
                    break
                target = (point + target) / 2
                reached, slope = self._linearize(target, rows)
            point, h, H = target, reached, slope
            K, _, P = joseph_update(before, H, R + added)
            target = self.bounds.project(start + K.dot(y - h + H.dot(point - start)), P)
        return point, P

    def _linearize(self, state: Array, rows: Rows) -> tuple[Array, Array]:
        expected, H = self.model.linearize_observe(state)
        return (expected, H) if isinstance(rows, slice) else (expected[rows], H[rows])


def _size(difference: Array, variances: Array) -> float:
    return float(difference.dot(difference / variances))
