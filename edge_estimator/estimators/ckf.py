"""The cubature Kalman filter."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_estimator.estimators.numerics.kalman import SigmaPointFilter
from edge_estimator.estimators.numerics.linalg import square_root
from edge_estimator.estimators.protocol import Belief
from edge_estimator.models.protocol import Model
from edge_estimator.models.terms import Array


def cubature_points(mean: Array, root: Array) -> Array:
    """Return ``[2n, n]``: the mean +/- sqrt(n) times each column of a covariance's root."""
    offsets = math.sqrt(len(mean)) * root.T
    return np.concatenate([mean + offsets, mean - offsets])


def cubature(images: Array) -> tuple[Array, Array]:
    """Return the mapped points' mean ``[k]``, and D ``[2n, k]`` with D'D their covariance."""
    # Subtract one point first, so that a value that all points share has exactly zero variance.
    offsets = images - images[0]
    shift = offsets.sum(axis=0) / len(images)
    return images[0] + shift, (offsets - shift) / math.sqrt(len(images))


def lasting_and_rest(model: Model) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the indices of a model's parameters and biases, and those of its other variables."""
    lasting = np.array([variable.lasting for variable in model.variables])
    return np.flatnonzero(lasting), np.flatnonzero(~lasting)


class CubatureKalmanFilter(SigmaPointFilter):
    """Uses 2n points of equal weight, sqrt(n) standard deviations from the mean.

    On a nonlinear model the result depends on the choice of root. This filter takes Cholesky's
    with the lasting variables first, which the two-stage filter has by construction.
    """

    def __init__(self, model: Model, options: Any) -> None:
        super().__init__(model, options)
        self._order = np.concatenate(lasting_and_rest(model))
        self._back = self._order.argsort()

    def draw(self, belief: Belief) -> Array:
        ordered = belief["covariance"].take(self._order, axis=0).take(self._order, axis=1)
        return cubature_points(belief["mean"], square_root(ordered)[self._back])

    def weigh(self, images: Array) -> tuple[Array, Array]:
        return cubature(images)
