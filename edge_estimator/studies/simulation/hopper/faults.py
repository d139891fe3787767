"""What a real ship's instruments add to the truth. The sizes are estimates, fitted to no log."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge_estimator.models.terms import HOUR, Sensor

_TIDE = 12.42 * HOUR
_WAVES = 12


class MeterFault(NamedTuple):
    """A pipe meter's errors. A density meter's apply to what it reads above the water."""

    gain: float = 1.0
    bend: float = 0.0
    """How much the gain changes from no signal to a working one."""
    creep: float = 0.0
    """How much it changes in an hour, as the pipe wears."""
    zero: float = 0.0

    def reads(self, signal: float, working: float, age: float) -> float:
        gain = self.gain + self.bend * (signal / working - 1)
        return self.zero + signal * (gain + self.creep * min(age / HOUR, 24))


class Disturbance(NamedTuple):
    """What moves the gauges at one time, beside the load."""

    sinkage: float = 0.0
    """The m by which heave and squat deepen the draughts."""
    pitch: float = 0.0
    """The slope by the stern, of trim and waves together."""
    slosh: float = 0.0
    """The m by which the surface stands high under the level gauges."""
    stores: float = 0.0
    """The kg by which the empty ship is heavier than configured."""
    water: float = 0.0
    """The kg/m3 by which the water is denser than configured."""


class Faults:
    """Draws one ship's faults. Without a generator, it has none."""

    def __init__(self, meters: Sequence[Sensor], rng: np.random.Generator | None = None) -> None:
        self.meters = {meter.name: MeterFault() for meter in meters}
        self.delay, self._faulty = 0.0, rng is not None
        """The seconds that mixture takes from the meters to the hopper."""
        if rng is None:
            return
        leaning = dict(zip((False, True), rng.choice([-1, 1], 2).tolist(), strict=True))
        for meter in meters:
            density = meter.quantity == "inflow_density"
            error = leaning[density] * rng.uniform(0.01, 0.06)
            bend, creep, zero = rng.normal(0, (0.01, 0.0005, 6.0 * density)).tolist()
            self.meters[meter.name] = MeterFault(1 + error, bend, creep, zero)
        self.delay = rng.uniform(8, 25)
        self._stores, self._fuel = rng.normal(0, 80e3), rng.uniform(800, 2000) / HOUR
        self._tide, self._salt = rng.uniform(0, 2 * math.pi), rng.uniform(1, 5)
        self._squat, self._weather = rng.uniform(0.05, 0.12), rng.uniform(0, 2 * math.pi)
        self._frequencies = 2 * math.pi / (rng.uniform(6, 12) * rng.lognormal(0, 0.15, _WAVES))
        self._phases = rng.uniform(0, 2 * math.pi, (3, _WAVES))

    def at(self, age: float, speed: float, laden: float) -> Disturbance:
        """Return the disturbance, given the shares of the full speed and of a full load."""
        if not self._faulty:
            return Disturbance()
        sea = 1 + 0.6 * math.sin(self._weather + age / (0.8 * HOUR))
        waves = np.sin(self._frequencies * age + self._phases).sum(axis=1)
        heave, pitch, slosh = (sea * waves * math.sqrt(2 / _WAVES)).tolist()
        return Disturbance(
            sinkage=0.02 * heave + self._squat * speed**2,
            pitch=0.0003 * pitch + 0.011 * (1 - 0.8 * laden),
            slosh=0.03 * slosh,
            stores=self._stores - self._fuel * (age % (240 * HOUR)),
            water=self._salt * math.sin(self._tide + 2 * math.pi * age / _TIDE),
        )
