"""A simulated field with weather and irrigation, whose soil differs from the site's model."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from edge_estimator.models.protocol import NOTHING, Learnt, first_guess
from edge_estimator.models.soil import Soil
from edge_estimator.models.soil.options import SoilOptions
from edge_estimator.models.soil.weather.fao56 import makkink
from edge_estimator.models.terms import DAY, HOUR, Array, Step
from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.simulation.plant import Plant, Truth

_MAX_STEP = 900.0
_WATERING_EVERY, _WATERING_RATE = 4 * DAY, 5 / HOUR  # 15 mm in three hours


class SummerWeather:
    """Simulates days of varying cloud, with a shower on one in three and always on the second."""

    def __init__(self, start: float, end: float, longitude: float, rng: np.random.Generator):
        self._start, self._solar_shift = start, longitude / 360 * DAY
        days = int((end - start) // DAY) + 2
        self._days = start + DAY * np.arange(days)
        draws = rng.random((days, 5))
        wet = (draws[:, 0] < 1 / 3) | (np.arange(days) == 1)
        self._clearness = np.where(wet, 0.3, 0.65) + 0.35 * draws[:, 1]
        self._shower_start = self._days + 18 * HOUR * draws[:, 2]
        self._shower_length = HOUR * (1 + 4 * draws[:, 3])
        self._shower_depth = wet * (4 + 16 * draws[:, 4])

    def at(self, time: float) -> dict[str, float]:
        """Return the radiation, temperatures, humidity and wind at a Unix time."""
        clearness = float(np.interp(time, self._days, self._clearness))
        angle = 2 * math.pi * ((time + self._solar_shift) / DAY - 0.5)
        warmth = clearness * math.cos(angle - 0.7)
        return {
            "solar_radiation": 900 * clearness * max(0.2 + 0.8 * math.cos(angle), 0.0),
            "air_temperature": 18 + 8 * warmth,
            "soil_temperature": 17 + 3 * clearness * math.cos(angle - 1.4),
            "relative_humidity": 90 - 30 * clearness - 22 * warmth,
            "wind_speed": 2.5 + 1.5 * warmth,
        }

    def rain(self, time: float) -> float:
        """Return the mm that have fallen since the start."""
        share = np.clip((time - self._shower_start) / self._shower_length, 0, 1)
        return float(share @ self._shower_depth)

    def irrigation(self, time: float) -> float:
        """Return the mm applied since the start: a watering on the third day of every four."""
        rounds, into = divmod(time - self._start, _WATERING_EVERY)
        return _WATERING_RATE * (rounds * 3 * HOUR + min(max(into - 2.5 * DAY, 0), 3 * HOUR))


class SoilPlant(Plant):
    """Simulates the site's column with a slower, finer soil and a crop that uses more water.

    The field is irrigated if the site meters irrigation; several meters share the water equally.
    """

    interval = 900.0
    duration = 10 * DAY

    def __init__(self, site: SiteSettings) -> None:
        self._sources = site.sources
        self._soil = soil_of(site)
        self._meters = sum(s.quantity.feeds == "irrigation" for s in self._sources.values())
        believed = {name: known.value for name, known in self._soil.parameters.items()}
        actual = {
            "saturated_conductivity": 0.7 * believed["saturated_conductivity"],
            "alpha": 0.9 * believed["alpha"],
            "n": 1 + 0.95 * (believed["n"] - 1),
            "crop_coefficient": 1.2 * believed["crop_coefficient"],
        }
        self._actual = {name: np.array([value]) for name, value in actual.items()}

    def run(self, times: Sequence[float], rng: np.random.Generator) -> Iterator[Truth]:
        if not len(times):
            return
        soil, last = self._soil, times[0]
        weather = SummerWeather(last, times[-1], soil.options.longitude or 0.0, rng)
        guess = first_guess(soil).mean[None]
        heads = soil.derive(guess, Step(last, 0.0))["pressure_head"][0]
        state = soil.from_heads(heads, self._actual)[None]
        totals = dict.fromkeys(("rain", "irrigation", "reference_et"), 0.0)
        for time in times:
            amounts, levels = dict.fromkeys(totals, 0.0), weather.at(time)
            steps = list(self._steps(weather, last, time))
            for step in steps:
                state = soil.advance(state, step, self._actual)
                for name in amounts:
                    amounts[name] += step.inputs[name] * step.dt
            if steps:
                levels = {k: sum(step.inputs[k] for step in steps) / len(steps) for k in levels}
            totals = {name: totals[name] + amounts[name] for name in totals}
            hours, last = (time - last) / HOUR, time
            quantities = levels | amounts | {f"{k}_total": v for k, v in totals.items()}
            quantities |= {f"{k}_rate": v / hours if hours else 0.0 for k, v in amounts.items()}
            yield self._truth(time, state, quantities)

    def _steps(self, weather: SummerWeather, start: float, end: float) -> Iterator[Step]:
        edges = np.linspace(start, end, math.ceil((end - start) / _MAX_STEP) + 1).tolist()
        for before, after in pairwise(edges):
            dt, levels = after - before, weather.at((before + after) / 2)
            watered = weather.irrigation(after) - weather.irrigation(before) if self._meters else 0
            rates = {
                "rain": (weather.rain(after) - weather.rain(before)) / dt,
                "irrigation": watered / dt,
                "reference_et": 1000
                * makkink(levels["solar_radiation"], levels["air_temperature"]),
            }
            yield Step(after, dt, levels | rates)

    def _truth(self, time: float, state: Array, quantities: Mapping[str, float]) -> Truth:
        soil = self._soil
        probes = soil.observe(state, self._actual)[0].tolist()
        readings = dict(zip((sensor.name for sensor in soil.measuring), probes, strict=True))
        for name, source in self._sources.items():
            if source.quantity.drives:
                meters = self._meters if source.quantity.feeds == "irrigation" else 1
                readings[name] = quantities[source.sensor.quantity] / meters
        return Truth(time, readings, true_values(soil, state, self._actual))


def soil_of(site: SiteSettings, **changes: float) -> Soil:
    """Return a site's own column and sensors, with some of the model's options changed."""
    if not isinstance(options := site.model.options, SoilOptions):
        raise ValueError(f'a soil plant needs a soil model, and this one is "{site.model.kind}"')
    return Soil(options.model_copy(update=changes), [s.sensor for s in site.sources.values()])


def true_values(soil: Soil, state: Array, learnt: Learnt = NOTHING) -> dict[str, float]:
    """Return what the ``values`` of an estimate should be for a state ``[1, n]``."""
    results = soil.derive(state, Step(0.0, 0.0), learnt)
    return {k: float(v[0]) for k, v in results.items() if soil.outputs[k].section == "values"}
