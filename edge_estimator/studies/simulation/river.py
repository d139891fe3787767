"""A simulated lowland river in summer, in which algae bloom when the sun shines.

It follows day and night and the weather between samples, which the model sees only as they are
read. Its algae's constants are invented, and their rates are not the model's.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from edge_estimator.models.river import water
from edge_estimator.models.river.options import RiverOptions
from edge_estimator.models.terms import DAY
from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.simulation.plant import Plant, Truth

_MAX_STEP = 1 / 48
"""The longest step of the integration, in days."""
_CORRELATION_DAYS = np.array([3.0, 10.0, 6.0, 6.0, 10.0])
"""The correlation times of cloud, flow, upstream BOD, upstream oxygen and temperature."""
_INOCULUM, _MAX_ALGAE = 1.0, 30.0
"""The mg/L of algae that come from upstream, and at which they stop growing."""
_HALF_LIGHT, _DEATH_RATE, _DISSOLUTION = 600.0, 0.7, 0.7
BLOOMING = 7.0
"""A growth rate per day, in full light, at which a sunny spell about doubles the BOD."""


class Reach(NamedTuple):
    """The reach's concentrations in mg/L, named as the model's results."""

    bod: float
    oxygen: float
    live_algae: float
    dead_algae: float


class RiverPlant(Plant):
    """Simulates the site's reach, with its volume, rates and drifts. Water stays about two days."""

    interval = DAY
    duration = 120 * DAY

    def __init__(self, site: SiteSettings, growth: float = BLOOMING) -> None:
        """A ``growth`` of zero gives a river without algae."""
        assert isinstance(site.model.options, RiverOptions)
        self._options, self._growth = site.model.options, growth
        self._inoculum = _INOCULUM if growth else 0.0
        self._sensors = {name: source.sensor.quantity for name, source in site.sources.items()}
        self._results = list(site.built_model.outputs)

    def run(self, times: Sequence[float], rng: np.random.Generator) -> Iterator[Truth]:
        reach, weather = Reach(2.5, 8.0, self._inoculum, self._inoculum), rng.standard_normal(5)
        now = times[0] / DAY
        inputs = self._inputs(now, weather)
        for time in times:
            steps = math.ceil(round((time / DAY - now) / _MAX_STEP, 6))
            dt, sunshine = (time / DAY - now) / max(steps, 1), []
            kept = np.exp(-dt / _CORRELATION_DAYS)
            for draw in rng.standard_normal((steps, 7)):
                now, weather = now + dt, kept * weather + np.sqrt(1 - kept**2) * draw[:5]
                inputs = self._inputs(now, weather)
                reach = self._advance(reach, inputs, dt, draw[5:].tolist())
                sunshine.append(inputs["solar_radiation"])
            mean_sun = float(np.mean(sunshine or inputs["solar_radiation"]))
            yield self._truth(time, reach, inputs | {"solar_radiation": mean_sun})

    def _inputs(self, day: float, weather: np.ndarray) -> dict[str, float]:
        """Return the inputs. Flow and temperature are as the model assumes, unless sensed."""
        clearness, flow, bod, oxygen, warmth = weather.tolist()
        sensed, elevation = self._sensors.values(), max(0.2 - 0.8 * math.cos(math.tau * day), 0.0)
        usual_flow = self._options.flow or self._options.volume / (2 * DAY)
        return {
            "solar_radiation": elevation * (500 + 400 * math.tanh(clearness)),
            "flow": usual_flow * math.exp(0.2 * flow * ("flow" in sensed)),
            "upstream_bod": 5.0 * math.exp(0.2 * bod),
            "upstream_oxygen": 8.5 + 0.5 * oxygen,
            "water_temperature": 18 + 2 * warmth if "water_temperature" in sensed else 20.0,
        }

    def _advance(
        self, reach: Reach, inputs: dict[str, float], dt: float, draws: list[float]
    ) -> Reach:
        options, (bod, oxygen, live, dead) = self._options, reach
        flushing = DAY * inputs["flow"] / options.volume
        light, temperature = inputs["solar_radiation"], inputs["water_temperature"]
        decay = options.decay_rate * water.decay_factor(temperature)
        reaeration = options.reaeration_rate * water.reaeration_factor(temperature)
        growth = self._growth * light / (light + _HALF_LIGHT) * live * (1 - live / _MAX_ALGAE)
        plants = options.photosynthesis * light / (light + options.half_light)
        from_air = reaeration * water.saturation(temperature, options.air_pressure)
        bod_gain = flushing * inputs["upstream_bod"] + options.source + _DISSOLUTION * dead
        oxygen_gain = flushing * inputs["upstream_oxygen"] + from_air + growth + plants
        oxygen_gain -= decay * bod + options.respiration
        return Reach(
            _relax(bod, bod_gain, flushing + decay, dt, options.bod_drift * draws[0]),
            _relax(oxygen, oxygen_gain, flushing + reaeration, dt, options.oxygen_drift * draws[1]),
            _relax(live, flushing * self._inoculum + growth, flushing + _DEATH_RATE, dt),
            _relax(dead, _DEATH_RATE * live, flushing + _DISSOLUTION, dt),
        )

    def _truth(self, time: float, reach: Reach, inputs: dict[str, float]) -> Truth:
        full = water.saturation(inputs["water_temperature"], self._options.air_pressure)
        gauges = max(list(self._sensors.values()).count("flow"), 1)
        true = reach._asdict() | inputs
        true |= {"oxygen_saturation": 100 * reach.oxygen / full, "flow": inputs["flow"] / gauges}
        readings = {name: true[quantity] for name, quantity in self._sensors.items()}
        return Truth(time, readings, {name: true[name] for name in self._results})


def _relax(value: float, gain: float, loss: float, dt: float, daily_noise: float = 0.0) -> float:
    """Integrate x' = gain - loss x over ``dt`` days, adding this step's share of a day's noise."""
    share = math.sqrt(math.expm1(-2 * loss * dt) / math.expm1(-2 * loss))
    return max(value + math.expm1(-loss * dt) * (value - gain / loss) + share * daily_noise, 0.0)
