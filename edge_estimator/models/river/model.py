"""The river model, which treats a reach as one stirred tank."""

import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType

import numpy as np
from scipy.linalg import expm

from edge_estimator.models.protocol import NOTHING, Learnt, Model
from edge_estimator.models.river import water
from edge_estimator.models.river.options import RiverOptions
from edge_estimator.models.terms import (
    DAY,
    Array,
    Gaussian,
    Output,
    Quantity,
    Role,
    Sensor,
    Step,
    Variable,
)

BOD, OXYGEN, LIVE, DEAD, ONE = range(5)
_NAMES = "bod", "oxygen", "live_algae", "dead_algae"
_FIRST_GUESS, _FIRST_SD = np.array([2.0, 9.0, 1.0, 1.0]), np.array([5.0, 5.0, 2.0, 2.0])
_USUAL_LIGHT = 150.0
"""The sunlight in W/m2, averaged over day and night, to use while the light sensor is silent."""
_SILENT_FACTOR = 3.0
"""The factor by which a balance is less certain while one of its inputs is silent."""
_CROWDING_STEP = 10800.0
"""The longest time, in seconds, for which the algae's crowding is held constant."""
_MOST = dict(zip(_NAMES, (2000.0, 40.0, 1e4, 1e4), strict=True))
"""In mg/L: raw sewage, water saturated with pure oxygen, and a scum of algae."""
_MAX_NOISE = {"bod": 50.0, "oxygen": 5.0}


class River(Model):
    """Models oxygen demand L, oxygen C, and live and dead algae A and D, flushed at q = Q / V.

        L' = q (L_up - L) - k1 L + s + kd D
        C' = q (C_up - C) - k1 L + ka (C_sat - C) + p f + g A - r
        A' = q (A_up - A) + g A - m A         g = mu f (1 - A / A_max)
        D' = -q D + m A - kd D                f = I / (I + I_half)

    Without algae the first line is Beck's equation 36, and with s = 0 his equation 35. Algae count
    as the oxygen that their decay will take, which is what their growth gave off. Apart from
    crowding the equations are linear in the state, so a step is a matrix exponential.
    """

    Options = RiverOptions
    quantities = MappingProxyType(
        {
            "bod": Quantity("mg/L", noise=0.4**0.5, limits=(-5.0, 2000.0)),
            "oxygen": Quantity("mg/L", noise=0.1, limits=(-1.0, 40.0)),
            "upstream_bod": Quantity("mg/L", Role.HELD, limits=(-5.0, 2000.0), valid_for=2 * DAY),
            "upstream_oxygen": Quantity("mg/L", Role.HELD, limits=(-1.0, 40.0), valid_for=DAY),
            "flow": Quantity("m3/s", Role.HELD, limits=(0.0, 1e6), additive=True),
            "water_temperature": Quantity("degC", Role.HELD, limits=(-2.0, 45.0)),
            "solar_radiation": Quantity("W/m2", Role.MEAN, limits=(-50.0, 2000.0), valid_for=10800),
        }
    )
    recommended_learning = MappingProxyType(
        {"parameters": {"decay_rate": {}, "source": {"drift": "0.224 mg/L/d"}}}
    )
    late_window = 7200.0
    stale_after = 3 * DAY

    def __init__(self, options: RiverOptions, sensors: Sequence[Sensor]) -> None:
        super().__init__(options, sensors)
        self.options, self._sensed = options, {sensor.quantity for sensor in sensors}
        _check_sensors(options, self._sensed, self.measuring)
        oxygen = "oxygen" in self._sensed
        self._kept = np.flatnonzero([True, oxygen, options.algae, options.algae])
        names = [_NAMES[index] for index in self._kept]
        self.variables = [Variable(name, "mg/L", lower=0.0) for name in names]
        self.outputs = {name: Output("mg/L", possible=(0.0, _MOST[name])) for name in names}
        if oxygen:
            self.outputs["oxygen_saturation"] = Output("%")
        self.parameters = options.parameters(oxygen, "solar_radiation" in self._sensed)
        self._observed = [names.index(sensor.quantity) for sensor in self.measuring]

    def prior(self, readings: Array) -> Gaussian:
        mean = _FIRST_GUESS[self._kept]
        for index, reading in zip(self._observed, readings.tolist(), strict=True):
            if not np.isnan(reading):
                mean[index] = max(reading, 0.0)
        return Gaussian(mean, np.diag(_FIRST_SD[self._kept] ** 2))

    def advance(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Array:
        rows = np.append(self._kept, ONE)
        parts = math.ceil(step.dt / _CROWDING_STEP) if self.options.algae else 1
        for _ in range(parts):
            rates = self._rates(states, step, learnt)[:, rows[:, None], rows]
            transition = expm(rates * (step.dt / parts / DAY))
            states = (transition[:, :-1, :-1] @ states[..., None])[..., 0] + transition[:, :-1, -1]
        return states

    def process_noise(self, state: Array, step: Step) -> Array:
        """Return noise that reaches ``drift`` in a day, and decays as fast as its variable."""
        options, silent = self.options, self._sensed - step.inputs.keys()
        drift = np.array([options.bod_drift, options.oxygen_drift, *[options.algae_drift] * 2])
        drift[BOD] *= _SILENT_FACTOR if "upstream_bod" in silent else 1.0
        drift[OXYGEN] *= _SILENT_FACTOR if silent & {"upstream_oxygen", "solar_radiation"} else 1.0
        drift[LIVE] *= _SILENT_FACTOR if "solar_radiation" in silent else 1.0
        fading = 2 * np.minimum(self._rates(state[None], step, NOTHING)[0].diagonal()[:ONE], -1e-9)
        variance = drift**2 * np.expm1(fading * step.dt / DAY) / np.expm1(fading)
        return np.diag(variance[self._kept])

    def observe(self, states: Array, learnt: Learnt = NOTHING) -> Array:
        return states[:, self._observed]

    def derive(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Mapping[str, Array]:
        results = {v.name: column for v, column in zip(self.variables, states.T, strict=True)}
        if "oxygen" in results:
            full = water.saturation(_temperature(step), self.options.air_pressure)
            results["oxygen_saturation"] = 100 * results["oxygen"] / full
        return results

    def _rates(self, states: Array, step: Step, learnt: Learnt) -> Array:
        """Return M ``[batch, 5, 5]``, per day, in x' = M x for x = (L, C, A, D, 1)."""

        def value(name: str) -> Array | float:
            return learnt.get(name, getattr(self.options, name))

        inputs, temperature = step.inputs, _temperature(step)
        flushing = DAY * inputs.get("flow", self.options.flow) / value("volume")
        light = max(inputs.get("solar_radiation", _USUAL_LIGHT), 0.0)
        lit = light / (light + value("half_light"))
        decay = value("decay_rate") * water.decay_factor(temperature)
        reaeration = value("reaeration_rate") * water.reaeration_factor(temperature)
        from_air = reaeration * water.saturation(temperature, self.options.air_pressure)
        live = np.abs(states[:, -2]) if self.options.algae else 0.0
        growth = value("algal_growth_rate") * lit * (1 - live / value("algal_capacity"))
        death, dissolution = value("algal_death_rate"), value("dissolution_rate")

        M = np.zeros((max(map(np.size, [live, *learnt.values()])), 5, 5))
        M[:, BOD, BOD], M[:, BOD, DEAD], M[:, BOD, ONE] = -decay, dissolution, value("source")
        M[:, OXYGEN, BOD], M[:, OXYGEN, OXYGEN], M[:, OXYGEN, LIVE] = -decay, -reaeration, growth
        M[:, OXYGEN, ONE] = from_air + value("photosynthesis") * lit - value("respiration")
        M[:, LIVE, LIVE] = growth - flushing - death
        M[:, LIVE, ONE] = flushing * value("upstream_algae")
        M[:, DEAD, LIVE], M[:, DEAD, DEAD] = death, -flushing - dissolution
        # Water of unknown quality is taken to be like the reach's own, so it changes nothing.
        for row, name in (BOD, "upstream_bod"), (OXYGEN, "upstream_oxygen"):
            if name in inputs:
                M[:, row, row] -= flushing
                M[:, row, ONE] += flushing * max(inputs[name], 0.0)
        return M


def _temperature(step: Step) -> float:
    return step.inputs.get("water_temperature", water.REFERENCE_TEMPERATURE)


def _check_sensors(options: RiverOptions, sensed: set[str], measuring: Sequence[Sensor]) -> None:
    if not sensed & {"bod", "oxygen"}:
        raise ValueError("the river needs a sensor of bod or oxygen; add one")
    if "oxygen" in sensed and "water_temperature" not in sensed:
        raise ValueError("oxygen's saturation needs a sensor of water_temperature; add one")
    if "upstream_oxygen" in sensed and "oxygen" not in sensed:
        raise ValueError("upstream_oxygen needs a sensor of oxygen; add one")
    if (options.algae or options.photosynthesis) and "solar_radiation" not in sensed:
        raise ValueError("algae and photosynthesis need a sensor of solar_radiation; add one")
    if sensed & {"upstream_bod", "upstream_oxygen"} and not ("flow" in sensed or options.flow):
        raise ValueError('an upstream sensor needs a flow; add a sensor or flow = "1 m3/s"')
    for sensor in measuring:
        if sensor.noise > _MAX_NOISE[sensor.quantity]:
            raise ValueError(
                f"the noise of {sensor.name} comes to {sensor.noise:g} mg/L; a bare number is in "
                'SI, so write the unit, like "0.3 mg/L"'
            )
