"""A model whose state also holds parameters, sensor biases and unknown inputs."""

from collections.abc import Mapping

import numpy as np

from edge_estimator.models.learning import unknowns
from edge_estimator.models.learning.options import Learning
from edge_estimator.models.protocol import BIASES, NOTHING, Learnt, Model
from edge_estimator.models.review import Evidence, Review
from edge_estimator.models.terms import Array, Gaussian, Output, Step

_DAY = 86400.0


class Augmented(Model):
    """The state is the inner model's x, then the parameters p, the biases b and the inputs a.

        x+ = f(x, p) + a dt        y = h(x, p) + b

    All that is added is lasting, and moves on its own: it stays, walks, or returns to its start.
    """

    def __init__(self, inner: Model, learning: Learning) -> None:
        self.inner, self.measuring, self.memory = inner, inner.measuring, inner.memory
        self.quantities, self.derived_inputs = inner.quantities, inner.derived_inputs
        learnt, biases = unknowns.parameters(inner, learning), unknowns.biases(inner, learning)
        inputs = unknowns.inputs(inner, learning.inputs)
        added = [*learnt, *biases, *inputs]
        self.variables = [*inner.variables, *(a.variable for a in added)]
        self.outputs = {
            **inner.outputs,
            **{a.variable.name: Output(a.unit, "parameters") for a in added},
        }
        self._names = [a.variable.name for a in added]
        self._n = n = len(inner.variables)
        self._learnt = slice(n, n + len(learnt))
        self._biases = slice(self._learnt.stop, self._learnt.stop + len(biases))
        self._inputs = slice(self._biases.stop, None)

        self._lowest = np.array([a.variable.lower for a in learnt])
        self._highest = np.array([a.variable.upper for a in learnt])
        self._logarithmic = np.array([a.origin is not None for a in learnt], dtype=bool)
        self._origin = np.array([a.origin or 0.0 for a in learnt])
        self._scale = np.array([a.scale for a in learnt])
        self._onto_sensors = np.eye(len(inner.measuring))[[a.index for a in biases]]
        self._onto_state = np.eye(n)[[a.index for a in inputs]]

        self._start = np.array([a.start for a in added])
        self._fading = np.array([1 / a.time_constant for a in added])
        correlation, first = np.eye(len(added)), len(added) - len(inputs)
        correlation[first:, first:] = unknowns.smoothness(inputs, learning.inputs)
        sd, drift = np.array([(a.sd, a.drift) for a in added]).T
        self._first_covariance = correlation * np.outer(sd, sd)
        self._covariance_a_second = correlation * np.outer(drift, drift) / _DAY

    def prior(self, readings: Array) -> Gaussian:
        inner = self.inner.prior(readings)
        covariance = self._beside(inner.covariance, self._first_covariance)
        return Gaussian(np.concatenate([inner.mean, self._start]), covariance)

    def advance(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Array:
        moved = self.inner.advance(states[:, : self._n], step, self._values(states)[0])
        return self._finish(moved, states, step)

    def linearize_advance(
        self, state: Array, step: Step, learnt: Learnt = NOTHING
    ) -> tuple[Array, Array]:
        n, (values, slopes) = self._n, self._values(state[None])
        moved, inner = self.inner.linearize_advance(state[:n], step, values)
        F = np.diag(np.concatenate([np.zeros(n), np.exp(-step.dt * self._fading)]))
        F[:n, : self._learnt.stop] = inner
        F[:n, self._learnt] *= slopes
        F[:n, self._inputs] = step.dt * self._onto_state.T
        return self._finish(moved[None], state[None], step)[0], F

    def process_noise(self, state: Array, step: Step) -> Array:
        # What returns to its start takes up noise for at most half its time constant.
        rate = np.maximum(2 * self._fading * step.dt, 1e-300)
        root = np.sqrt(step.dt * -np.expm1(-rate) / rate)
        own = self._covariance_a_second * root * root[:, None]
        return self._beside(self.inner.process_noise(state[: self._n], step), own)

    def observe(self, states: Array, learnt: Learnt = NOTHING) -> Array:
        readings = self.inner.observe(states[:, : self._n], self._values(states)[0])
        return readings + states[:, self._biases] @ self._onto_sensors

    def linearize_observe(self, state: Array, learnt: Learnt = NOTHING) -> tuple[Array, Array]:
        values, slopes = self._values(state[None])
        readings, inner = self.inner.linearize_observe(state[: self._n], values)
        H = np.zeros((len(readings), len(state)))
        H[:, : self._learnt.stop] = inner
        H[:, self._learnt] *= slopes
        H[:, self._biases] = self._onto_sensors.T
        return readings + state[self._biases] @ self._onto_sensors, H

    def derive(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Mapping[str, Array]:
        values = self._values(states)[0]
        known = {**values, BIASES: states[:, self._biases] @ self._onto_sensors}
        own = dict(zip(self._names, states[:, self._n :].T, strict=True))
        return {**self.inner.derive(states[:, : self._n], step, known), **own, **values}

    def review(self, evidence: Evidence) -> Review:
        return self.inner.review(evidence)

    def _values(self, states: Array) -> tuple[Learnt, Array]:
        """The parameters ``[batch]`` by name, and their slopes ``[batch, p]`` by the state."""
        within = np.minimum(np.maximum(states[:, self._learnt], self._lowest), self._highest)
        slopes = np.where(self._logarithmic, np.exp(within * self._logarithmic), self._scale)
        values = np.where(self._logarithmic, self._origin + slopes, within * self._scale)
        return dict(zip(self._names, values.T, strict=False)), slopes

    def _finish(self, moved: Array, states: Array, step: Step) -> Array:
        own = states[:, self._n :]
        own = own + np.expm1(-step.dt * self._fading) * (own - self._start)
        return np.hstack([moved + step.dt * states[:, self._inputs] @ self._onto_state, own])

    def _beside(self, inner: Array, own: Array) -> Array:
        both = np.zeros((len(self.variables),) * 2)
        both[: self._n, : self._n], both[self._n :, self._n :] = inner, own
        return both
