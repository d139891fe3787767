"""One stage of a model, presented to an estimator as a model of its own."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np
from numpy.typing import NDArray

from edge_estimator.models.protocol import NOTHING, Learnt, Model
from edge_estimator.models.terms import Array, Gaussian, Sensor, Step, Variable

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Part:
    """Where a stage's variables and sensors stand among the whole model's."""

    own: Indices
    earlier: Indices
    """The variables of the stages before it."""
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
    parts, earlier = [], np.empty(0, dtype=np.intp)
    for stage in model.stages:
        columns = [names.index(name) for name in stage.variables]
        taken = [i for i, s in enumerate(model.measuring) if s.quantity in stage.quantities]
        variables = [model.variables[i] for i in columns]
        sensors = [model.measuring[i] for i in taken]
        own, rows = np.array(columns, dtype=np.intp), np.array(taken, dtype=np.intp)
        parts.append(Part(own, earlier, rows, np.ix_(own, own), variables, sensors))
        earlier = np.concatenate([earlier, own])
    return parts


class Subsystem(Model):
    """A part's variables, with all others held at their present estimates in ``context``.

    The uncertainty of earlier stages enters, linearised, as extra process and sensor noise.
    """

    quantities = MappingProxyType({})

    def __init__(self, whole: Model, part: Part, context: Gaussian) -> None:
        self.whole, self.part, self.context = whole, part, context
        self.variables, self.measuring = part.variables, part.sensors
        self.outputs, self.parameters = whole.outputs, whole.parameters

    def allowing_for_earlier_stages(self) -> "Subsystem":
        """The same subsystem, its sensors as noisy as they seem while earlier stages are unsure."""
        if not len(self.part.earlier):
            return self
        _, H = self.whole.linearize_observe(self.context.mean)
        inherited = self._inherited(H[self.part.rows]).diagonal().tolist()
        wider = Subsystem(self.whole, self.part, self.context)
        wider.measuring = [
            Sensor(s.name, s.quantity, math.sqrt(s.noise * s.noise + abs(extra)), s.depth)
            for s, extra in zip(self.part.sensors, inherited, strict=True)
        ]
        return wider

    def prior(self, readings: Array) -> Gaussian:
        return Gaussian(self.context.mean[self.part.own], self.context.covariance[self.part.block])

    def advance(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Array:
        return self.whole.advance(self._embed(states), step, learnt).T[self.part.own].T

    def process_noise(self, state: Array, step: Step) -> Array:
        point = self.context.mean.copy()
        point[self.part.own] = state
        Q: Array = self.whole.process_noise(point, step)[self.part.block]
        if len(self.part.earlier):
            Q += self._inherited(self.whole.linearize_advance(point, step)[1][self.part.own])
        return Q

    def observe(self, states: Array, learnt: Learnt = NOTHING) -> Array:
        return self.whole.observe(self._embed(states), learnt).T[self.part.rows].T

    def derive(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Mapping[str, Array]:
        return self.whole.derive(self._embed(states), step, learnt)

    def _embed(self, states: Array) -> Array:
        columns = np.empty((len(self.context.mean), len(states)))
        columns[:] = self.context.mean[:, None]
        columns[self.part.own] = states.T
        return columns.T

    def _inherited(self, jacobian: Array) -> Array:
        """J P J' over the variables of earlier stages."""
        J = jacobian.copy()
        J[:, self.part.own] = 0.0  # later stages have no influence, so their columns are zero
        return J @ self.context.covariance @ J.T
