"""The filters' base classes, the Kalman gain, and the bounds on a state.

The Kalman update of a mean x and a covariance P, by readings y = h(x) + v with Jacobian H and
noise covariance R, is

    S = H P H' + R                            the covariance of the innovation y - h(x)
    K = P H' S^-1                             the gain
    x+ = x + K (y - h(x))
    P+ = (I - K H) P (I - K H)' + K R K'      Joseph's form of P - K S K', which resists rounding

``linalg.joseph_update`` computes S, K and P+ for filters that have H. The others take Pxy = P H'
and Pyy = H P H' from their points, and call ``kalman_gain``.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from edge_estimator.estimators.numerics.linalg import clipped, nearest_psd, solve, symmetric
from edge_estimator.estimators.protocol import Belief, Estimator, Update
from edge_estimator.models.protocol import Model, bounds, first_guess, sensor_variances
from edge_estimator.models.terms import Array, Gaussian, Step

Rows = NDArray[np.intp] | slice
"""An index that selects, from all ``m`` sensors, those that have a reading."""

Inflation = Annotated[float, Field(ge=1, le=4)]
"""The factor that widens each standard deviation after a correction."""

Copied = TypeVar("Copied")

ignore_fp_errors = np.errstate(all="ignore")
"""Silences NumPy's warnings in a method that checks its own result and raises StepError."""


def observed_rows(readings: Array) -> Rows | None:
    """Return an index of the sensors that have a reading, or None if none has."""
    rows = (readings == readings).nonzero()[0]
    if not len(rows):
        return None
    return slice(None) if len(rows) == len(readings) else rows


def kalman_gain(cross: Array, spread: Array, noise: Array) -> tuple[Array, Array]:
    """Return K = Pxy S^-1 ``[n, m]`` and the diagonal of S = Pyy + R.

    ``cross`` is Pyx ``[m, n]``, ``spread`` is Pyy ``[m, m]`` and ``noise`` is R's diagonal.
    """
    total = spread.copy()
    total.ravel()[:: len(total) + 1] += noise
    return solve(total, cross).T, total.diagonal()


@dataclass(frozen=True)
class Bounds:
    """The lower and upper limits ``[n]`` of a state, each a contiguous array."""

    lower: Array
    upper: Array

    @classmethod
    def of(cls, model: Model) -> Self:
        return cls(*np.array(bounds(model)))

    def clip(self, states: Array) -> Array:
        """Clip each variable of ``[..., n]`` to its limits."""
        return np.minimum(np.maximum(states, self.lower), self.upper)

    def project(self, mean: Array, covariance: Array) -> Array:
        """Move a corrected mean within the bounds, along with the variables correlated with it.

        Clipping alone would undo one variable's share of a correction and keep the others', so a
        reading beyond a bound would push those further at every step. Raises StepError.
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


class Inflater:
    """Widens a corrected state by a factor of at most ``most``.

    No variable gets wider than both the model's first guess and what it was before the correction,
    or one that no sensor sees would grow without limit.
    """

    def __init__(self, model: Model, most: float) -> None:
        self._most, self._first = most, np.diagonal(first_guess(model).covariance)

    def factors(self, before: Array, after: Array) -> Array:
        """Return the factor ``[n]`` for each sd, given the variances around the correction."""
        room = np.sqrt(np.maximum(before, self._first) / after)
        factors: Array = np.fmin(np.fmax(room, 1.0), self._most)  # NaN for no spread
        return factors


def copied(original: Copied, **changes: object) -> Copied:
    """Return a shallow copy with some attributes changed. It is much faster than building one."""
    copy = object.__new__(type(original))
    vars(copy).update(vars(original), **changes)
    return copy


class Filter(Estimator):
    """The base of estimators that keep to a model's bounds and take any subset of its sensors."""

    def __init__(self, model: Model, options: Any) -> None:
        self.model = model
        self.bounds = Bounds.of(model)
        self.noise = sensor_variances(model)

    def with_noise(self, variances: Array) -> Self:
        return copied(self, noise=variances)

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
        """Return the belief for predicted moments, with the mean clipped. Raises StepError."""
        inside = clipped(mean, self.bounds.lower, self.bounds.upper)
        return {"mean": inside, "covariance": symmetric(covariance)}

    def repair(self, belief: Belief) -> Belief:
        return {**belief, "covariance": nearest_psd(belief["covariance"])}


class SigmaPointFilter(GaussianFilter):
    """The base of filters that move a fixed set of points through the model, without Jacobians."""

    @abstractmethod
    def draw(self, belief: Belief) -> Array:
        """Return points ``[points, n]`` that have the belief's mean and covariance."""

    @abstractmethod
    def weigh(self, images: Array) -> tuple[Array, Array]:
        """Return the mapped points' mean ``[k]``, and D ``[2n, k]`` with D'D their covariance."""

    @ignore_fp_errors
    def predict(self, belief: Belief, step: Step) -> Belief:
        mean, X = self.weigh(self.model.advance(self.draw(belief), step))
        return self.predicted(mean, X.T.dot(X) + self.model.process_noise(belief["mean"], step))

    def correct(self, belief: Belief, readings: Array, rows: Rows) -> tuple[Belief, Array, Array]:
        """Take x + K (y - E h(x)), and P - K S K' as the sum of squares (X - Y K')^2 + K R K'."""
        # Draw new points, because the predicted ones lack the process noise.
        points, noise = self.draw(belief), self.noise[rows]
        _, X = self.weigh(points)
        expected, Y = self.weigh(self.model.observe(points)[:, rows])
        K, variance = kalman_gain(Y.T.dot(X), Y.T.dot(Y), noise)
        X -= Y.dot(K.T)
        P = symmetric(X.T.dot(X) + (K * noise).dot(K.T))
        mean = self.bounds.project(belief["mean"] + K.dot(readings[rows] - expected), P)
        return {"mean": mean, "covariance": P}, expected, variance
