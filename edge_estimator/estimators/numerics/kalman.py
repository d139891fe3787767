"""The measurement update that the Kalman family shares, and its belief of two moments."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from edge_estimator.estimators.numerics.linalg import clipped, nearest_psd, solve, symmetric
from edge_estimator.estimators.protocol import Belief, Estimator, Update
from edge_estimator.models.protocol import Model, bounds, sensor_variances
from edge_estimator.models.terms import Array, Gaussian, Step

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


def kalman_gain(cross: Array, spread: Array, noise: Array) -> tuple[Array, Array]:
    """K = Pxy S^-1 ``[n, m]`` and the diagonal of S = Pyy + R.

    ``cross`` is Pyx ``[m, n]``, ``spread`` is Pyy ``[m, m]`` and ``noise`` is R's diagonal.
    """
    total = spread.copy()
    total.ravel()[:: len(total) + 1] += noise
    return solve(total, cross).T, total.diagonal()


@dataclass(frozen=True)
class Bounds:
    """The lower and upper limits ``[n]`` of a state, each contiguous."""

    lower: Array
    upper: Array

    @classmethod
    def of(cls, model: Model) -> Self:
        return cls(*np.array(bounds(model)))

    def clip(self, states: Array) -> Array:
        """Cut each variable of ``[..., n]`` off at its limits."""
        return np.minimum(np.maximum(states, self.lower), self.upper)

    def project(self, mean: Array, covariance: Array) -> Array:
        """Bring a corrected mean inside, taking along the variables that correlate with it.

        Clipping alone would refuse one variable's share of a correction and leave the others
        theirs, so a reading beyond a bound would push them further at every step.
        Raises StepError.
        """
        inside = clipped(mean, self.lower, self.upper)
        for _ in range(len(mean)):
            if inside is mean:
                break
            excess, variance = mean - inside, covariance.diagonal()
            pull = np.divide(excess, variance, out=np.zeros(len(mean)), where=variance > 0)
            worst = (pull * excess).argmax()
            mean = mean - pull[worst] * covariance[worst]
            mean[worst] = inside[worst]
            inside = clipped(mean, self.lower, self.upper)
        return inside


class Filter(Estimator):
    """The base of estimators that keep to a model's bounds and take any subset of its sensors."""

    def __init__(self, model: Model, options: Any) -> None:
        self.model = model
        self.bounds = Bounds.of(model)
        self.noise = sensor_variances(model)

    @ignore_fp_errors
    def update(self, belief: Belief, readings: Array) -> Update:
        if (rows := observed_rows(readings)) is None:
            return Update(self.repair(belief), *np.full((2, len(readings)), np.nan))
        corrected, expected, variance = self.correct(belief, readings, rows)
        if isinstance(rows, slice):
            return Update(corrected, readings - expected, variance.copy())
        both = np.full((2, len(readings)), np.nan)
        both[0, rows] = readings[rows] - expected
        both[1, rows] = variance
        return Update(corrected, both[0], both[1])

    def correct(self, belief: Belief, readings: Array, rows: Rows) -> tuple[Belief, Array, Array]:
        """Return the belief corrected by the sensors in ``rows``, of which there is at least one.

        Also return the mean and the variance that their readings were expected to have.
        """
        raise NotImplementedError

    def repair(self, belief: Belief) -> Belief:
        """Return the belief after an update without readings, which only repairs covariances."""
        return belief


class GaussianFilter(Filter):
    """The base of filters whose belief is a ``mean`` and a ``covariance``."""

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

    def repair(self, belief: Belief) -> Belief:
        return {**belief, "covariance": nearest_psd(belief["covariance"])}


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

    def correct(self, belief: Belief, readings: Array, rows: Rows) -> tuple[Belief, Array, Array]:
        """x + K (y - E h(x)), and P - K S K' as the sum of squares (X - Y K')^2 + K R K'."""
        # Points drawn afresh carry the process noise, which the predicted ones lack.
        points, noise = self.draw(belief), self.noise[rows]
        _, X = self.weigh(points)
        expected, Y = self.weigh(self.model.observe(points)[:, rows])
        K, variance = kalman_gain(Y.T.dot(X), Y.T.dot(Y), noise)
        X -= Y.dot(K.T)
        covariance = X.T.dot(X) + (K * noise).dot(K.T)
        corrected = self.corrected(belief["mean"] + K.dot(readings[rows] - expected), covariance)
        return corrected, expected, variance
