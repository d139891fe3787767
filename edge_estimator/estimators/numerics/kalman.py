"""The measurement update that the Kalman family shares, and its belief of two moments."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_estimator.estimators.numerics.bounds import Bounds
from edge_estimator.estimators.numerics.linalg import clipped, nearest_psd, solve, symmetric
from edge_estimator.estimators.protocol import Belief, Estimator, Update
from edge_estimator.models.protocol import Model, sensor_variances
from edge_estimator.models.terms import Array, Gaussian

Rows = NDArray[np.intp] | slice
"""Picks the sensors that have a reading out of all ``m``."""

ignore_fp_errors = np.errstate(all="ignore")
"""Decorates a step that checks its own result: an overflow is a StepError, not a warning too."""


def observed_rows(readings: Array) -> Rows | None:
    """The sensors that have a reading, or None if there are none."""
    rows = (readings == readings).nonzero()[0]
    if not len(rows):
        return None
    return slice(None) if len(rows) == len(readings) else rows


def make_update(
    belief: Belief, readings: Array, rows: Rows, expected: Array, variance: Array
) -> Update:
    """An update, given the mean and variance that the sensors in ``rows`` were expected to have."""
    if isinstance(rows, slice):
        return Update(belief, readings - expected, variance.copy())
    both = np.full((2, len(readings)), np.nan)
    both[0, rows] = readings[rows] - expected
    both[1, rows] = variance
    return Update(belief, both[0], both[1])


def unchanged(belief: Belief, readings: Array) -> Update:
    """The update by no readings."""
    return Update(belief, *np.full((2, len(readings)), np.nan))


def kalman_gain(cross: Array, spread: Array, noise: Array) -> tuple[Array, Array]:
    """K = Pxy S^-1 ``[n, m]`` and the diagonal of S = Pyy + R.

    ``cross`` is Pyx ``[m, n]``, ``spread`` is Pyy ``[m, m]`` and ``noise`` is R's diagonal.
    """
    total = spread.copy()
    total.ravel()[:: len(total) + 1] += noise
    return solve(total, cross).T, total.diagonal()


class GaussianFilter(Estimator):
    """The base of filters whose belief is a ``mean`` and a ``covariance``."""

    def __init__(self, model: Model, options: Any) -> None:
        self.model = model
        self.bounds = Bounds.of(model)
        self.noise = sensor_variances(model)

    def start(self, prior: Gaussian) -> Belief:
        covariance = nearest_psd(np.asarray(prior.covariance, dtype=float))
        return self.predicted(np.array(prior.mean), covariance)

    def moments(self, belief: Belief) -> Gaussian:
        return Gaussian(belief["mean"], belief["covariance"])

    def predicted(self, mean: Array, covariance: Array) -> dict[str, Array]:
        """The belief for two moments that a model produced. Raises StepError."""
        inside = clipped(mean, self.bounds.lower, self.bounds.upper)
        return {"mean": inside, "covariance": symmetric(covariance)}

    def corrected(self, mean: Array, covariance: Array) -> dict[str, Array]:
        """The belief for two moments that readings produced. Raises StepError."""
        covariance = symmetric(covariance)
        return {"mean": self.bounds.project(mean, covariance), "covariance": covariance}

    def uncorrected(self, belief: Belief, readings: Array) -> Update:
        """The update by no readings, which still repairs the covariance."""
        return unchanged({**belief, "covariance": nearest_psd(belief["covariance"])}, readings)
