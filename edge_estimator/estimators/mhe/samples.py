"""Samples as rows of numbers, since a belief can hold nothing else."""

import math
import zlib

import numpy as np

from edge_estimator.models.protocol import Model
from edge_estimator.models.terms import Array, Role, Step


class Layout:
    """A row is a step's time and length, every input of the model, then the readings.

    NaN stands for an input that is unknown and for a sensor that gave no reading.
    """

    def __init__(self, model: Model) -> None:
        driving = {k: q for k, q in model.quantities.items() if q.role is not Role.MEASURED}
        fed = {quantity.feeds or name for name, quantity in driving.items()}
        self._inputs = sorted(fed.union(model.derived_inputs))
        self._sensors = len(model.measuring)
        self.readings = slice(2 + len(self._inputs), None)
        columns = [*self._inputs, *((s.name, s.quantity, s.depth) for s in model.measuring)]
        self.key = f"samples_{zlib.crc32(repr(columns).encode()):08x}"
        """The rows' name in a belief. A checkpoint made for other sensors then does not fit."""

    def row(self, step: Step) -> Array:
        """A sample that has no readings yet."""
        if unknown := step.inputs.keys() - self._inputs:
            raise ValueError(f'the model has no quantity that feeds the input "{min(unknown)}"')
        inputs = [step.inputs.get(name, math.nan) for name in self._inputs]
        return np.array([step.time, step.dt, *inputs, *[math.nan] * self._sensors], dtype=float)

    def step(self, row: Array) -> Step:
        time, dt, *values = row.tolist()
        inputs = zip(self._inputs, values, strict=False)
        return Step(time, dt, {name: value for name, value in inputs if not math.isnan(value)})
