"""A simulated season of maize, for which the caller decides when to irrigate."""

from collections.abc import Callable, Mapping
from datetime import date

import numpy as np

from edge_estimator.models.soil import Soil
from edge_estimator.models.soil.crops import midnight
from edge_estimator.models.soil.options import Hydraulics, SoilOptions
from edge_estimator.models.soil.weather.fao56 import makkink
from edge_estimator.models.terms import DAY, HOUR, Array, Sensor, Step
from edge_estimator.studies.simulation.soil import SummerWeather

SOILS = {
    "sand": (643, 0.375, 0.053, 3.52, 3.18),
    "loamy sand": (105, 0.390, 0.049, 3.47, 1.75),
    "sandy loam": (38, 0.387, 0.039, 2.67, 1.45),
    "loam": (12, 0.399, 0.061, 1.11, 1.47),
    "clay loam": (8.2, 0.442, 0.079, 1.58, 1.42),
    "clay": (14.8, 0.459, 0.098, 1.50, 1.25),
}
"""Rosetta's class means (Schaap, Leij and van Genuchten, 2001), with the conductivity in cm/day."""
DAYS, ROOTS, ALLOWED, DEPTHS = 150, 0.8, 0.55, {"upper": 0.2, "lower": 0.55}
RATE, LARGEST = 5.0, 30.0  # mm/h, mm
TIMER_DOSE, TIMER_DAYS = 12.0, 3
_CELLS, _NOISE = 40, 0.003

Rule = Callable[[Mapping[str, float]], float]
"""A function from an hour's readings to the mm that should now be applied."""


class MaizeField:
    """The truth: two layers unknown to the site, another crop curve, and probes that err."""

    def __init__(self, texture: str, seed: int, planted: date) -> None:
        self.texture = texture
        self._rng = rng = np.random.default_rng([seed, list(SOILS).index(texture)])
        table: dict[str, object] = {
            "layers": [self._layer(texture) | {"down_to": 0.35}, self._layer(texture)],
            "stage_days": tuple(np.array([30, 40, 50, 40]) * rng.uniform(0.85, 1.15, 4)),
            "basal_coefficients": (0.15, 1.15 * rng.uniform(0.88, 1.12), 0.3),
        }
        table |= {"cells": _CELLS, "depth": 2.0, "root_depth": ROOTS}
        options = SoilOptions.model_validate(table | {"crop": "maize", "planted": planted})
        probes = [Sensor(name, "water_content", _NOISE, depth) for name, depth in DEPTHS.items()]
        self._soil, self.start = Soil(options, probes), midnight(planted)
        self._weather = SummerWeather(self.start, self.start + DAYS * DAY, 0, rng)
        self._gain, self._offset = rng.uniform(0.8, 1.2, 2), rng.uniform(-0.02, 0.05, 2)
        # Field capacity is what is left three days after a soaking.
        soaked = self._soil.from_heads(np.full(_CELLS, -0.05))[None]
        self.full = self._soil.advance(soaked, Step(0.0, 3 * DAY, {"reference_et": 0.0}))
        self.wilted = self._soil.from_heads(np.full(_CELLS, -150.0))[None]
        self._state = self.full - rng.uniform(0, 0.4) * (self.full - self.wilted)
        self.time, self._owed = self.start, 0.0
        self.applied = 0.0
        """The mm of irrigation so far."""
        self.days_of_stress = 0.0
        """How long more than the allowed depletion has been gone."""

    def _layer(self, texture: str) -> dict[str, float]:
        conductivity, theta_s, theta_r, alpha, n = SOILS[texture]
        by = np.exp(self._rng.normal(0, (0.5, 0.2, 0.1)))
        values = (
            by[0] * conductivity / 100 / DAY,
            theta_s,
            theta_r,
            by[1] * alpha,
            1 + by[2] * (n - 1),
        )
        return dict(zip(Hydraulics._fields, map(float, values), strict=True))

    def irrigate(self, hours: float) -> None:
        """Open the valve for so long."""
        self._owed = RATE * hours

    def rain(self, start: float, end: float) -> float:
        """Return the mm that fall between two Unix times. The summer is a dry one."""
        return 0.3 * (self._weather.rain(end) - self._weather.rain(start))

    def advance(self, dt: float = HOUR) -> dict[str, float]:
        """Live through so many seconds, and return what the sensors read."""
        air, self.time = self._weather.at(self.time + dt / 2), self.time + dt
        given = min(self._owed, RATE * dt / HOUR)
        amounts = {
            "rain": self.rain(self.time - dt, self.time),
            "reference_et": 1300 * dt * makkink(air["solar_radiation"], air["air_temperature"]),
            "irrigation": given,
        }
        step = Step(self.time, dt, {name: mm / dt for name, mm in amounts.items()})
        self._state = self._soil.advance(self._state, step)
        missing, allowed = self.depletion()
        self._owed, self.applied = self._owed - given, self.applied + given
        self.days_of_stress += (missing > allowed) * dt / DAY
        read = self.probes(self._state) + self._rng.normal(0, _NOISE, 2)
        return amounts | dict(zip(DEPTHS, read.tolist(), strict=True))

    def follow(self, rule: Rule) -> None:
        """Live through the season, and give a rule's dose in any hour in which no water ran."""
        for _ in range(24 * DAYS):
            readings = self.advance()
            dose = rule(readings)
            if not readings["irrigation"]:
                self._owed = dose

    def probes(self, state: Array) -> Array:
        """Return what the probes read of a state, without their noise."""
        read: Array = self._gain * self._soil.observe(state)[0] + self._offset
        return read

    def depletion(self) -> tuple[float, float]:
        """Return the mm that are missing within the roots' reach, and the mm that may be."""
        roots = ROOTS * self._soil.options.growth(self.time).roots
        reached = 1000 * self._soil.grid.above(roots)
        missing, available = (self.full - self._state)[0], (self.full - self.wilted)[0]
        return float(reached @ missing), float(ALLOWED * reached @ available)


def perfect(field: MaizeField) -> Rule:
    """Return the rule that refills the root zone when nine tenths of what may go are gone."""

    def dose(_: Mapping[str, float]) -> float:
        missing, allowed = field.depletion()
        return min(missing, LARGEST) if missing >= 0.9 * allowed else 0.0

    return dose


def timer(field: MaizeField) -> Rule:
    """Return the rule that gives what the grown crop lacks in an average summer."""
    return lambda _: TIMER_DOSE * ((field.time - field.start) % (TIMER_DAYS * DAY) == 0)
