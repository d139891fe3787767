"""The hopper's gauges, which read its volume and its mass."""

import math
from collections.abc import Mapping, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from edge_estimator.models.hopper.options import HopperOptions, Rows
from edge_estimator.models.hopper.sensors.quantities import WEIGHING
from edge_estimator.models.terms import Array, Sensor

_NEEDS = {
    "displacement": ("empty_ship",),
    "draught": ("empty_ship", "displacement_table"),
    "hopper_level": ("hopper_table",),
}
_EXAMPLES = {
    "empty_ship": ("the empty ship's mass", '"9800 t"'),
    "hopper_table": ("a table of levels and volumes", '[["0 m", "0 m3"], ["12 m", "11400 m3"]]'),
    "displacement_table": (
        "a table of draughts and displacements",
        '[["3 m", "8400 t"], ["10 m", "29700 t"]]',
    ),
}


class Table:
    """Converts between a height and an amount by linear interpolation, continued at both ends."""

    def __init__(self, rows: Rows) -> None:
        self._heights, self._amounts = np.array(rows).T
        self._slopes = np.diff(self._heights) / np.diff(self._amounts)
        self._sign = np.sign(self._slopes[0])
        self.per_metre = float(np.ptp(self._amounts) / np.ptp(self._heights))

    def height(self, amount: Array) -> tuple[Array, Array]:
        """Return the height, and its derivative by the amount."""
        row = self._amounts[1:-1].searchsorted(amount)
        slope = self._slopes[row]
        return self._heights[row] + slope * (amount - self._amounts[row]), slope

    def amount(self, height: float) -> float:
        row = (self._sign * self._heights[1:-1]).searchsorted(self._sign * height)
        return float(self._amounts[row] + (height - self._heights[row]) / self._slopes[row])


class Gauge(NamedTuple):
    """Reads the hopper's volume, or its mass plus ``tare``, perhaps as a height in a table."""

    name: str
    weighs: bool
    tare: float
    table: Table | None


class Scatter(NamedTuple):
    """The sd of the volume in m3, and of the mass and the solids in kg, by one set of readings."""

    volume: float
    mass: float
    solids: float


class Gauges:
    """Predicts and inverts the readings of the gauges of volume (sounding) and mass (weighing)."""

    def __init__(self, options: HopperOptions, sensors: Sequence[Sensor]) -> None:
        if not sensors:
            raise ValueError(
                "the hopper needs a sensor of hopper_volume, hopper_level, hopper_mass, "
                "displacement or draught; add one"
            )
        self._options, self.sensors = options, sensors
        self.all = [_gauge(options, sensor) for sensor in sensors]
        self.weighing = [gauge.name for gauge in self.all if gauge.weighs]
        self.sounding = [gauge.name for gauge in self.all if not gauge.weighs]
        self.by_level = any(gauge.table and not gauge.weighs for gauge in self.all)
        self._tare = np.array([gauge.tare for gauge in self.all])
        self._tabled = [(row, gauge.table) for row, gauge in enumerate(self.all) if gauge.table]
        self.calm = self.scatter({sensor.name: sensor.noise for sensor in sensors})
        """The scatter with no swell."""

    def scatter(self, noise: Mapping[str, float]) -> Scatter:
        """Return the scatter of the best gauges, given each one's noise in its own unit."""
        volumes, masses = list[float](), list[float]()
        for name, weighs, _, table in self.all:
            (masses if weighs else volumes).append(noise[name] * (table.per_metre if table else 1))
        water = self._options.water_density
        volume = min(volumes or [mass / water for mass in masses])
        mass = min(masses, default=water * volume)
        return Scatter(volume, mass, math.hypot(mass, water * volume) / self._options.buoyancy)

    def read(self, volume: Array, mass: Array) -> Array:
        """Return the readings ``[batch, m]``."""
        readings = np.empty((len(self.all), len(volume)))
        for row, (_, weighs, tare, table) in enumerate(self.all):
            amount = mass + tare if weighs else volume
            readings[row] = table.height(amount)[0] if table else amount
        return readings.T

    def linearize(self, state: Array, by_mass: Sequence[float]) -> tuple[Array, Array]:
        """Return the readings and their Jacobian, given the mass's. ``state[0]`` is the volume."""
        by_volume = [1.0] + [0.0] * (len(by_mass) - 1)
        H = np.array([by_mass if gauge.weighs else by_volume for gauge in self.all])
        readings = H[:, : len(state)].dot(state) + self._tare
        for row, table in self._tabled:
            readings[row], slope = table.height(readings[row])
            H[row] *= slope
        return readings, H

    def contents(self, readings: Mapping[str, float]) -> tuple[float | None, float | None]:
        """Return the volume and the mass that the readings show, or None where there are none."""
        volumes, masses = list[float](), list[float]()
        for name, weighs, tare, table in self.all:
            if not math.isnan(value := readings.get(name, math.nan)):
                amount = table.amount(value) if table else value
                (masses if weighs else volumes).append(amount - tare)
        return median(volumes) if volumes else None, median(masses) if masses else None

    def offsets(self, mass: float, of_ship: float, of_contents: float) -> dict[str, float]:
        """Return what extra kg of the ship and of its contents add to readings, near ``mass``."""
        offsets = {}
        for name, weighs, tare, table in self.all:
            if weighs and (extra := of_contents + (of_ship if tare else 0.0)):
                heights = table.height(tare + np.array([mass + extra, mass]))[0] if table else None
                offsets[name] = extra if heights is None else float(heights[0] - heights[1])
        return offsets


def _gauge(options: HopperOptions, sensor: Sensor) -> Gauge:
    needs = _NEEDS.get(sensor.quantity, ())
    for option in needs:
        if not getattr(options, option):
            what, example = _EXAMPLES[option]
            raise ValueError(f"a {sensor.quantity} needs {what}; add {option} = {example}")
    tare = (options.empty_ship or 0.0) if "empty_ship" in needs else 0.0
    table = next((Table(getattr(options, name)) for name in needs if name.endswith("table")), None)
    return Gauge(sensor.name, sensor.quantity in WEIGHING, tare, table)
