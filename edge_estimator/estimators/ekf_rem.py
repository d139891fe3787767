"""The extended Kalman filter with recursive expectation-maximisation, after Liu et al."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from edge_estimator.estimators.ekf import ExtendedKalmanFilter
from edge_estimator.estimators.numerics.kalman import Rows, ignore_fp_errors
from edge_estimator.estimators.numerics.linalg import finite
from edge_estimator.estimators.patterns import Named
from edge_estimator.estimators.protocol import Belief
from edge_estimator.models.options import Duration, Options
from edge_estimator.models.protocol import Model
from edge_estimator.models.terms import Array, Gaussian, Result, Step

_NO_READING = -1.0
"""The age of a belief that has had no reading yet."""


class RecursiveEMOptions(Options):
    time_constant: Annotated[Duration, Field(gt=0)] = 240_000.0
    """How long the inputs are averaged over. The default is a step size of 5e-4 for each 2 min."""
    warm_up: Annotated[Duration, Field(ge=0)] = 0.0
    """How long after the first reading corrections count as the prior's error, not as input."""
    learn: bool = True
    """False leaves the inputs at their first guess. From zero, that is the plain EKF."""
    m_step: Literal["robust", "plain"] = "robust"
    """The plain one is the paper's, which also takes a wrong first guess for an input."""
    inputs: dict[str, Any] = Field({})
    """The first guess of the inputs, as rates by variable name. Others start from zero."""


class RecursiveEM(ExtendedKalmanFilter):
    """An EKF that learns an unknown input on each balance from the corrections it keeps making.

    Besides the two moments, a belief holds:

    - ``inputs`` ``[n]``: rates, in each variable's unit per second;
    - ``clock``: seconds since the first reading, and seconds of input since the latest one;
    - ``added`` ``[n]``: the variance that predictions have added since the latest reading;
    - ``evidence`` ``[4, n]``: running means of the correction and of its variance, both per
      second, and of the share of process noise that readings leave; then those means' weight.
    """

    Options = RecursiveEMOptions

    def __init__(self, model: Model, options: RecursiveEMOptions) -> None:
        super().__init__(model, options)
        self.options = options
        self._balances = np.array([v.balance for v in model.variables], dtype=float)
        if not self._balances.any():
            raise ValueError('the model has no balance for an unknown input to act on; use "ekf"')
        self._published = [
            (index, f"unknown_input_{v.name}", f"{v.unit}/s")
            for index, v in enumerate(model.variables)
            if v.balance
        ]
        rates = {model.variables[index].name: unit for index, _, unit in self._published}
        names, self._first = [v.name for v in model.variables], np.zeros(len(model.variables))
        for row in Named(names, rates).amounts("inputs", options.inputs):
            self._first = np.where(np.isnan(row), self._first, row)
        units = np.array([v.unit for v in model.variables])
        same_unit = (units == units[:, None]) * self._balances
        self._same_unit_mean = same_unit / np.maximum(same_unit.sum(axis=1, keepdims=True), 1.0)

    def start(self, prior: Gaussian) -> Belief:
        n = len(prior.mean)
        return {
            **super().start(prior),
            "inputs": self._first,
            "clock": np.array([_NO_READING, 0.0]),
            "added": np.zeros(n),
            "evidence": np.zeros((4, n)),
        }

    @ignore_fp_errors
    def predict(self, belief: Belief, step: Step) -> Belief:
        """Predict f(x) + a dt, by equation 35."""
        mean, covariance, Q = self.propagate(belief, step)
        # The model cannot respond to an input within a step, so over a gap it must not pile up.
        span = min(step.dt, self.options.time_constant)
        age, exposure = belief["clock"].tolist()
        age = age if age == _NO_READING else age + step.dt
        growth = covariance.diagonal() - belief["covariance"].diagonal()
        return {
            **belief,
            **self.predicted(mean + span * belief["inputs"], covariance),
            "clock": np.array([age, exposure + span]),
            "added": belief["added"] + np.maximum(Q.diagonal(), growth),
        }

    def correct(self, belief: Belief, readings: Array, rows: Rows) -> tuple[Belief, Array, Array]:
        moments, expected, variance = super().correct(belief, readings, rows)
        age, exposure = belief["clock"].tolist()
        after = {
            **belief,
            **moments,
            "clock": np.array([max(age, 0.0), 0.0]),
            "added": np.zeros(len(self._balances)),
        }
        if self.options.learn and age > 0:
            after["inputs"], after["evidence"] = self._maximise(belief, after, age, exposure)
        return after, expected, variance

    def _maximise(
        self, before: Belief, after: Belief, age: float, exposure: float
    ) -> tuple[Array, Array]:
        """Return the inputs a + gamma (x+ - x-) / T of equation 42, and the new evidence.

        Here gamma = 1 - exp(-T / time_constant). Both means are inside the bounds, so a correction
        that a bound undoes does not change the inputs.

        A settled filter removes as much variance as its predictions add. While it removes more, it
        is mending its first guess, so the robust M-step takes only the share added / removed.
        """
        tau, added = self.options.time_constant, before["added"]
        gamma = -math.expm1(-exposure / tau)
        rate = gamma / exposure if exposure else 1 / tau
        inputs, correction = before["inputs"], rate * (after["mean"] - before["mean"])
        removed = before["covariance"].diagonal() - after["covariance"].diagonal()
        variance = np.maximum(np.abs(removed), added)
        if age - exposure >= self.options.warm_up:
            is_scaled = (added > 0) & (self.options.m_step == "robust")
            inputs = inputs + self._balances * np.where(is_scaled, added / variance, 1) * correction
        unobserved = np.fmin(1 - removed / variance, 1.0)  # fmin turns 0 / 0 into 1
        latest = [correction, rate * variance, gamma * unobserved, np.full(len(inputs), gamma)]
        return inputs, finite((1 - gamma) * before["evidence"] + latest)

    def extras(self, belief: Belief) -> Mapping[str, Result]:
        if not self.options.learn:
            return {}
        inputs, sd = belief["inputs"].tolist(), np.sqrt(self._variance(belief)).tolist()
        return {name: Result(inputs[i], sd[i], unit) for i, name, unit in self._published}

    def _variance(self, belief: Belief) -> Array:
        """Return the expected squared error ``[n]`` of the inputs, which the paper does not give.

        It sums the noise of the average, the part still to be learnt (corrections that keep one
        sign) and, as far as a variable is unobserved, the size of the inputs of the same unit.
        """
        tau, weight = self.options.time_constant, float(belief["evidence"][3, 0])
        pending, noise, unobserved = belief["evidence"][:3] / (weight or 1.0)
        typical = self._same_unit_mean @ (belief["inputs"] ** 2 + pending**2)
        # Until there is evidence, allow for an input too small to show within the state's error.
        unnoticed = max(1 - weight, 0.0) * np.abs(belief["covariance"].diagonal()) / tau**2
        variance: Array = noise / (2 * tau) + pending**2 + unobserved * typical + unnoticed
        return variance
