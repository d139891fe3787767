"""The hopper's gauges, which read its volume and its mass."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from edge_estimator.models.hopper.options import HopperOptions, Rows
from edge_estimator.models.hopper.sensors.quantities import WEIGHING
from edge_estimator.models.terms import Array, Sensor


class HopperTable:
    """Converts between level and volume by linear interpolation, extrapolating at both ends."""

    def __init__(self, rows: Rows) -> None:
        self._levels, self._volumes = np.array(rows).T
        self._slopes = np.diff(self._levels) / np.diff(self._volumes)
        self._sign = np.sign(self._slopes[0])

    def level(self, volume: Array) -> tuple[Array, Array]:
        """Return the level, and its derivative by the volume."""
        row = self._volumes[1:-1].searchsorted(volume)
        slope = self._slopes[row]
        return self._levels[row] + slope * (volume - self._volumes[row]), slope

    def volume(self, level: float) -> float:
        row = (self._sign * self._levels[1:-1]).searchsorted(self._sign * level)
        return float(self._volumes[row] + (level - self._levels[row]) / self._slopes[row])


class Gauges:
    """Predicts and inverts the readings of the gauges of volume (sounding) and mass (weighing).

    ``solids_noise`` is the sd, in kg, of the solids aboard as one set of readings gives them.
    """

    def __init__(self, options: HopperOptions, sensors: Sequence[Sensor]) -> None:
        quantities = [sensor.quantity for sensor in sensors]
        if not sensors:
            raise ValueError(
                "the hopper needs a sensor of hopper_volume, hopper_level, hopper_mass or "
                "displacement; add one"
            )
        if "displacement" in quantities and options.empty_ship is None:
            raise ValueError(
                'a displacement needs the empty ship\'s mass; add empty_ship = "9800 t"'
            )
        if "hopper_level" in quantities and not options.hopper_table:
            raise ValueError(
                "a hopper_level needs a table of levels and volumes; add hopper_table = "
                '[["0 m", "0 m3"], ["12 m", "11400 m3"]]'
            )
        self.sensors = sensors
        self.weighing = [s.name for s in sensors if s.quantity in WEIGHING]
        self.sounding = [s.name for s in sensors if s.quantity not in WEIGHING]
        self.table = HopperTable(options.hopper_table) if "hopper_level" in quantities else None
        empty_ship = options.empty_ship or 0.0
        self._weighs = np.array([[quantity in WEIGHING] for quantity in quantities])
        self._tare = np.array([empty_ship * (q == "displacement") for q in quantities])
        self._levels = [row for row, q in enumerate(quantities) if q == "hopper_level"]

        rows = options.hopper_table
        area = abs((rows[-1][1] - rows[0][1]) / (rows[-1][0] - rows[0][0])) if rows else 0.0
        scale = {"hopper_volume": 1.0, "hopper_level": area}
        volumes = [s.noise * scale[s.quantity] for s in sensors if s.quantity in scale]
        masses = [s.noise for s in sensors if s.quantity in WEIGHING]
        water = options.water_density
        self.volume_noise = min(volumes or [mass / water for mass in masses])
        mass_noise = min(masses, default=water * self.volume_noise)
        self.solids_noise = math.hypot(mass_noise, water * self.volume_noise) / options.buoyancy

    def read(self, volume: Array, mass: Array) -> Array:
        """Return the readings ``[batch, m]``."""
        readings = np.empty((len(self.sensors), len(volume)))
        for row, sensor in enumerate(self.sensors):
            readings[row] = mass + self._tare[row] if sensor.quantity in WEIGHING else volume
        if self.table:
            readings[self._levels] = self.table.level(volume)[0]
        return readings.T

    def linearize(self, state: Array, by_mass: Sequence[float]) -> tuple[Array, Array]:
        """Return the readings and their Jacobian, given the mass's. ``state[0]`` is the volume."""
        H = np.where(self._weighs, by_mass, [1.0] + [0.0] * (len(by_mass) - 1))
        readings = H[:, : len(state)].dot(state) + self._tare
        if self.table:
            readings[self._levels], H[self._levels, 0] = self.table.level(state[0])
        return readings, H

    def contents(self, readings: Mapping[str, float]) -> tuple[float | None, float | None]:
        """Return the volume and the mass that the readings show, or None where there are none."""
        volumes, masses = [], []
        for sensor, tare in zip(self.sensors, self._tare.tolist(), strict=True):
            if math.isnan(value := readings.get(sensor.name, math.nan)):
                continue
            if sensor.quantity in WEIGHING:
                masses.append(value - tare)
            elif self.table and sensor.quantity == "hopper_level":
                volumes.append(self.table.volume(value))
            else:
                volumes.append(value)
        return _mean(volumes), _mean(masses)


def _mean(values: Sequence[float]) -> float | None:
    return sum(values) / len(values) if values else None
