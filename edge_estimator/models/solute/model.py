"""The solute model: a spill or a leak seen from wells, or a tracer seen by probes in a column."""

import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType

import numpy as np
from scipy.special import exprel

from edge_estimator.models.protocol import NOTHING, Learnt, Model
from edge_estimator.models.solute.options import SoluteOptions, WellOptions
from edge_estimator.models.solute.transport import Flow, inflow, puff, superpose
from edge_estimator.models.terms import (
    DAY,
    Array,
    Gaussian,
    Output,
    Quantity,
    Sensor,
    Step,
    Variable,
)

_MIN_AGE = 1e-12
"""The least age in days, since a release has no width at an age of zero."""
_MIN_DISTANCE = 0.001
"""The least distance in m from the source, where the concentration is infinite."""
_SOURCE_ERROR = 0.01
"""How far off the source may be, as a share of its distance from the nearest sensor."""
_FURTHEST, _MOST_SOURCE = 1e6, 100.0
"""No plume reaches so many m, and no source is so many times what was stated."""
_WANDER = 0.01
"""The share of the dispersion by which the plume as a whole strays from its course."""


class Solute(Model):
    """Models a plume by its age, and how far its oldest part has travelled on each axis.

    The concentration at any place follows from those and the parameters. With so few variables the
    cubature points stay near the mean; a grid's hundreds would spread them to unphysical values.
    """

    Options = SoluteOptions
    SensorOptions = WellOptions
    quantities = MappingProxyType(
        {"concentration": Quantity("mg/L", noise=0.1, limits=(-1e3, 1e6))}
    )
    recommended = MappingProxyType({"kind": "ckf"})
    recommended_learning = MappingProxyType({"parameters": ["velocity_x", "dispersion_x"]})
    late_window = 7200.0
    stale_after = 3 * DAY
    memory = 3650 * DAY

    def __init__(self, options: SoluteOptions, sensors: Sequence[Sensor]) -> None:
        self.options, self.measuring = options, list(sensors)
        places = np.array([_offset_from_source(sensor, options) for sensor in sensors])
        self._x, self._y = places[:, :1], places[:, 1:]
        self._distances = np.hypot(*places.T)
        self._axes = "x" if options.is_column else "xy"
        self.variables = [
            Variable("age", "d", balance=False),
            *(Variable(f"travelled_{axis}", "m") for axis in self._axes),
        ]
        noise = max(sensor.noise for sensor in sensors)
        self.dated = options.released is not None
        self.parameters = options.parameters(float(self._distances.max()), noise)
        self.outputs = {
            f"{result}_{axis}": Output("m", possible=(-_FURTHEST, _FURTHEST))
            for result in ("travelled", "spread")
            for axis in self._axes
        }
        if not options.is_column:
            days = 1.0 if options.mass else options.duration or 10 * self.memory / DAY
            released = getattr(options, options.strength) * days / 1000
            self.outputs["dissolved_mass"] = Output("kg", possible=(0.0, _MOST_SOURCE * released))

    def prior(self, readings: Array) -> Gaussian:
        sd = np.array([0.0, *[_SOURCE_ERROR * self._distances.min()] * len(self._axes)])
        return Gaussian(np.zeros(len(sd)), np.diag(sd**2))

    def advance(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Array:
        moved = states.copy()
        moved[:, 0] = self._age_after(states[:, 0], step)
        for column, axis in enumerate(self._axes, 1):
            velocity = self._value(f"velocity_{axis}", learnt)
            moved[:, column] += velocity * (moved[:, 0] - states[:, 0])
        return moved

    def process_noise(self, state: Array, step: Step) -> Array:
        days = abs(float(self._age_after(state[:1], step)[0] - state[0]))
        dispersions = [self.parameters[f"dispersion_{axis}"].value for axis in self._axes]
        return np.diag([0.0, *(_WANDER * 2 * D * days for D in dispersions)])

    def observe(self, states: Array, learnt: Learnt = NOTHING) -> Array:
        def value(name: str) -> Array:
            return self._value(name, learnt)[:, None, None]

        options, across = self.options, self._axes[-1]
        age = np.maximum(states[:, :1, None], _MIN_AGE)
        flow = Flow(
            states[:, 1:2, None] / age,
            np.zeros_like(age) if options.is_column else states[:, 2:, None] / age,
            value("dispersion_x"),
            value(f"dispersion_{across}"),
            value("decay_rate"),
        )
        if options.mass:
            share = puff(flow, self._x, self._y, age)
        else:
            response = inflow if options.is_column else puff
            share = superpose(response, flow, self._x, self._y, self._youngest(age), age)
        water = options.porosity * options.thickness if options.thickness else 1.0
        readings: Array = value("background") + value(options.strength) / water * share
        return readings[..., 0]

    def derive(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Mapping[str, Array]:
        age = np.maximum(states[:, 0], 0.0)
        results = {f"travelled_{axis}": states[:, i] for i, axis in enumerate(self._axes, 1)}
        for axis in self._axes:
            results[f"spread_{axis}"] = np.sqrt(2 * self._value(f"dispersion_{axis}", learnt) * age)
        if not self.options.is_column:
            results["dissolved_mass"] = self._dissolved(age, learnt) / 1000
        return results

    def _dissolved(self, age: Array, learnt: Learnt) -> Array:
        """Return the grams that have been released and have not decayed."""
        strength, k = self._value(self.options.strength, learnt), self._value("decay_rate", learnt)
        if self.options.mass:
            return strength * np.exp(-k * age)
        youngest = self._youngest(age)
        return strength * np.exp(-k * youngest) * (age - youngest) * exprel(-k * (age - youngest))

    def _age_after(self, age: Array, step: Step) -> Array:
        if self.options.released is None:
            return age + step.dt / DAY
        return np.full_like(age, max(step.time - self.options.released, 0.0) / DAY)

    def _youngest(self, age: Array) -> Array:
        """Return the days since the release ended, or zero."""
        return np.maximum(age - (self.options.duration or math.inf), 0.0)

    def _value(self, name: str, learnt: Learnt) -> Array:
        """Return a parameter: ``[batch]`` if it is learnt, and otherwise ``[1]``."""
        return learnt[name] if name in learnt else np.array([self.parameters[name].value])


def _offset_from_source(sensor: Sensor, options: SoluteOptions) -> tuple[float, float]:
    """Return a sensor's x and y, in m from the source."""
    if options.is_column:
        if sensor.depth is None or sensor.location:
            raise ValueError(
                f"sensor {sensor.name} is in a column; give its distance from the inlet as "
                'depth = "10 cm", and no position'
            )
        x, y = sensor.depth, 0.0
    elif not sensor.location:
        raise ValueError(f'sensor {sensor.name} is in a well; add position = ["30 m", "-2 m"]')
    else:
        x, y = sensor.location[0] - options.source[0], sensor.location[1] - options.source[1]
    if math.hypot(x, y) < _MIN_DISTANCE:
        raise ValueError(f"sensor {sensor.name} is at the source itself; move or remove it")
    return x, y
