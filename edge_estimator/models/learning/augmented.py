"""A model whose state also holds parameters, sensor biases and unknown inputs."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np

from edge_estimator.models.learning import unknowns
from edge_estimator.models.learning.options import Learning
from edge_estimator.models.learning.transform import ParameterTransform
from edge_estimator.models.protocol import (
    BIASES,
    NOTHING,
    Answer,
    Conditions,
    Learnt,
    Model,
    Values,
)
from edge_estimator.models.review import Evidence, Review
from edge_estimator.models.terms import DAY, Array, Gaussian, Output, Step


class Augmented(Model):
    """Extends a model's state x with parameters p, biases b, their daily cycles c and inputs a.

        x+ = f(x, p) + a dt        y = h(x, p) + b + c        p+ = p + t dt

    Each added variable evolves independently of x: it is constant, follows a random walk, reverts
    to its first guess, or rotates once a day. A parameter may also follow a trend t.
    """

    def __init__(self, inner: Model, learning: Learning) -> None:
        self.inner, self.measuring, self.memory = inner, inner.measuring, inner.memory
        self.quantities, self.derived_inputs = inner.quantities, inner.derived_inputs
        self.dated = inner.dated
        learnt = unknowns.parameters(inner, learning)
        inputs = unknowns.inputs(inner, learning.inputs)
        biases, cycles = unknowns.biases(inner, learning)
        self._trends = trends = unknowns.trends(learnt, learning)
        added = [*learnt, *trends, *biases, *cycles, *inputs]
        self.variables = [*inner.variables, *(a.variable for a in added)]
        self._n = n = len(inner.variables)
        self._published = {
            a.variable.name: n + k for k, a in enumerate(added) if a.variable.lasting
        }
        self.outputs = {
            **inner.outputs,
            **{a.variable.name: Output(a.unit, "parameters") for a in added if a.variable.lasting},
        }
        self._transform = ParameterTransform(learnt, n)
        self._learnt = slice(n, n + len(learnt))
        self._biases = slice(self._learnt.stop + len(trends), len(self.variables) - len(inputs))
        self._inputs = slice(self._biases.stop, None)

        self._onto_sensors = np.eye(len(inner.measuring))[[a.index for a in (*biases, *cycles)]]
        self._onto_sensors[len(biases) + 1 :: 2] = 0.0  # no sensor reads the quadrature part
        self._bias_jacobian = np.pad(self._onto_sensors.T, [(0, 0), (len(trends), len(inputs))])
        self._onto_state = np.eye(n)[[a.index for a in inputs]]

        self._start = np.array([a.start for a in added])
        self._reversion_rate = np.array([1 / a.time_constant for a in added])
        self._cycles = np.arange(
            len(added) - len(inputs) - len(cycles), len(added) - len(inputs), 2
        )
        """The first of each pair of added variables that rotates."""
        self._input_correlation = unknowns.input_correlation(inputs, learning.inputs)
        self._sd, self._drift = np.array([(a.sd, a.drift) for a in added]).reshape(-1, 2).T
        # Most steps are as long as the one before.
        self._dynamics = lru_cache(maxsize=1)(self._dynamics_over)

    def prior(self, readings: Array) -> Gaussian:
        inner = self.inner.prior(readings)
        covariance = self._stack_blocks(inner.covariance, self._covariance(self._sd))
        return Gaussian(np.concatenate([inner.mean, self._start]), covariance)

    def advance(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Array:
        moved = self.inner.advance(states[:, : self._n], step, self._transform(states))
        return self._advance_added(moved, states, step.dt)

    def linearize_advance(
        self, state: Array, step: Step, learnt: Learnt = NOTHING
    ) -> tuple[Array, Array]:
        n, (values, slopes) = self._n, self._transform.linearize(state)
        moved, inner = self.inner.linearize_advance(state[:n], step, values)
        F = self._stack_blocks(inner * slopes, self._dynamics(step.dt)[0])
        if len(self._onto_state):
            F[:n, self._inputs] = step.dt * self._onto_state.T
        return self._advance_added(moved, state, step.dt), F

    def process_noise(self, state: Array, step: Step) -> Array:
        inner = self.inner.process_noise(state[: self._n], step)
        return self._stack_blocks(inner, self._dynamics(step.dt)[2])

    def observe(self, states: Array, learnt: Learnt = NOTHING) -> Array:
        readings = self.inner.observe(states[:, : self._n], self._transform(states))
        return readings + states[:, self._biases] @ self._onto_sensors

    def linearize_observe(self, state: Array, learnt: Learnt = NOTHING) -> tuple[Array, Array]:
        values, slopes = self._transform.linearize(state)
        readings, inner = self.inner.linearize_observe(state[: self._n], values)
        H = inner * slopes
        if self._bias_jacobian.size:
            H = np.concatenate([H, self._bias_jacobian], axis=1)
            readings = readings + self._bias_jacobian.dot(state[self._learnt.stop :])
        return readings, H

    def derive(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Mapping[str, Array]:
        return self._derive_with(self.inner.derive, states, step)

    def derive_rest(
        self, states: Array, step: Step, learnt: Learnt = NOTHING
    ) -> Mapping[str, Array]:
        return self._derive_with(self.inner.derive_rest, states, step)

    def flows(self, state: Array, step: Step, learnt: Learnt = NOTHING) -> Mapping[str, float]:
        return self.inner.flows(state[: self._n], step, self._transform(state[None]))

    def review(self, evidence: Evidence) -> Review:
        return self.inner.review(evidence)

    def answer(self, values: Values, conditions: Conditions) -> Answer | None:
        return self.inner.answer(values, conditions)

    def _derive_with(
        self, derive: Callable[..., Mapping[str, Array]], states: Array, step: Step
    ) -> Mapping[str, Array]:
        known = values = self._transform(states)
        if len(self._onto_sensors):
            known = {**values, BIASES: states[:, self._biases].dot(self._onto_sensors)}
        own = {name: states[:, at] for name, at in self._published.items()}
        return {**derive(states[:, : self._n], step, known), **own, **values}

    def _dynamics_over(self, dt: float) -> tuple[Array, Array, Array]:
        """Return the added variables' transition matrix, offset and process noise over ``dt``."""
        angle = 2 * math.pi * dt / DAY
        cos, sin = math.cos(angle), math.sin(angle)
        rotation, now, later = np.eye(len(self._start)), self._cycles, self._cycles + 1
        rotation[now, now] = rotation[later, later] = cos
        rotation[now, later], rotation[later, now] = sin, -sin
        transition = rotation * np.exp(-dt * self._reversion_rate)
        for at, trend in enumerate(self._trends, self._learnt.stop - self._n):
            faded = max(dt * self._reversion_rate[trend.index], 1e-300)
            transition[trend.index, at] = -math.expm1(-faded) / faded * dt / DAY / trend.scale
        # A mean-reverting variable accumulates noise for at most half its time constant.
        rate = np.minimum(-2 * dt * self._reversion_rate, -1e-300)
        root = np.sqrt(dt * np.expm1(rate) / rate)
        noise = self._covariance(self._drift) / DAY * root * root[:, None]
        return transition, self._start - transition @ self._start, noise

    def _covariance(self, sd: Array) -> Array:
        """Return the covariance of added variables with these sds. Only the inputs correlate."""
        correlation, first = np.eye(len(sd)), len(sd) - len(self._input_correlation)
        correlation[first:, first:] = self._input_correlation
        return correlation * np.outer(sd, sd)

    def _advance_added(self, moved: Array, states: Array, dt: float) -> Array:
        """Return the whole next states, given the inner model's part ``moved``."""
        transition, offset, _ = self._dynamics(dt)
        if len(self._onto_state):
            moved = moved + dt * states[..., self._inputs].dot(self._onto_state)
        own = states[..., self._n :].dot(transition.T) + offset
        return np.concatenate([moved, own], axis=-1)

    def _stack_blocks(self, inner: Array, own: Array) -> Array:
        both = np.zeros((len(self.variables),) * 2)
        both[: self._n, : inner.shape[1]], both[self._n :, self._n :] = inner, own
        return both
