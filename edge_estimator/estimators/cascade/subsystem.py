"""One stage of a model, presented to an estimator as a model of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np
from numpy.typing import NDArray

from edge_estimator.models.protocol import NOTHING, Learnt, Model
from edge_estimator.models.terms import Array, Gaussian, Sensor, Step, Variable

Indices = NDArray[np.intp] | slice


@dataclass(frozen=True)
class Part:
    """Where a stage's variables and sensors stand among the whole model's."""

    own: Indices
    others: Indices
    earlier: Array | None
    """One for each variable of the stages before it, zero for the others; None for the first."""
    rows: Indices
    block: tuple[Indices, ...]
    """Picks its own part of an ``[n, n]`` matrix."""
    variables: Sequence[Variable]
    sensors: Sequence[Sensor]


def partition(model: Model) -> list[Part]:
    """The parts of a model. Raises ValueError unless its stages cover it exactly once."""
    names = [variable.name for variable in model.variables]
    if sorted(name for stage in model.stages for name in stage.variables) != sorted(names):
        raise ValueError("the model's stages must name each of its variables exactly once")
    for sensor in model.measuring:
        if sum(sensor.quantity in stage.quantities for stage in model.stages) != 1:
            raise ValueError(f'exactly one of the model\'s stages must take "{sensor.quantity}"')
    parts, earlier = list[Part](), np.zeros(len(names))
    for stage in model.stages:
        columns = [names.index(name) for name in stage.variables]
        taken = [i for i, s in enumerate(model.measuring) if s.quantity in stage.quantities]
        variables = [model.variables[i] for i in columns]
        sensors = [model.measuring[i] for i in taken]
        own, before = _picking(columns), earlier.copy() if parts else None
        block = (own, own) if isinstance(own, slice) else np.ix_(own, own)
        others = _picking([i for i in range(len(names)) if i not in columns])
        parts.append(Part(own, others, before, _picking(taken), block, variables, sensors))
        earlier[own] = 1.0
    return parts


def _picking(places: list[int]) -> Indices:
    """A slice where one will do, since it copies nothing."""
    if places and places == list(range(places[0], places[-1] + 1)):
        return slice(places[0], places[-1] + 1)
    return np.array(places, dtype=np.intp)


class Subsystem(Model):
    """A part's variables, with all others held at their present estimates in ``context``.

    The uncertainty of earlier stages enters, linearised, as extra process and sensor noise. For a
    prediction, ``noise`` is the whole model's process noise at the context's mean.
    """

    quantities = MappingProxyType({})

    def __init__(
        self, whole: Model, part: Part, context: Gaussian, noise: Array | None = None
    ) -> None:
        self.whole, self.part, self.context, self._noise = whole, part, context, noise
        self.variables, self.measuring = part.variables, part.sensors
        self.outputs, self.parameters = whole.outputs, whole.parameters

    def inherited_sensor_noise(self) -> Array:
        """The variances by which its sensors seem noisier while earlier stages are unsure."""
        _, H = self.whole.linearize_observe(self.context.mean)
        return np.abs(self._inherited(H[self.part.rows]).diagonal())

    def prior(self, readings: Array) -> Gaussian:
        return Gaussian(self.context.mean[self.part.own], self.context.covariance[self.part.block])

    def advance(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Array:
        return self.whole.advance(self._embed(states), step, learnt).T[self.part.own].T

    def process_noise(self, state: Array, step: Step) -> Array:
        assert self._noise is not None
        Q: Array = self._noise[self.part.block]
        if self.part.earlier is not None:
            _, F = self.whole.linearize_advance(self.context.mean, step)
            return Q + self._inherited(F[self.part.own])
        return Q

    def observe(self, states: Array, learnt: Learnt = NOTHING) -> Array:
        return self.whole.observe(self._embed(states), learnt).T[self.part.rows].T

    def derive(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Mapping[str, Array]:
        return self.whole.derive(self._embed(states), step, learnt)

    def _embed(self, states: Array) -> Array:
        columns = np.empty((len(self.context.mean), len(states)))
        columns[self.part.others] = self.context.mean[self.part.others, None]
        columns[self.part.own] = states.T
        return columns.T

    def _inherited(self, jacobian: Array) -> Array:
        """J P J' over the variables of earlier stages."""
        assert self.part.earlier is not None
        J = jacobian * self.part.earlier
        return np.asarray(J.dot(self.context.covariance).dot(J.T))
