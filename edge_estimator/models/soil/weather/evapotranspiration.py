"""Reference evapotranspiration from whatever a site measures."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from edge_estimator.models.review import Evidence, Notes
from edge_estimator.models.soil.options import SoilOptions
from edge_estimator.models.soil.weather import fao56
from edge_estimator.models.terms import DAY, HOUR, Sensor, Step

_RECORDED = ("air_temperature", "solar_radiation")
_ENOUGH_HOURS = 20
"""With fewer hours than this, the trailing day may lack its dawn or its afternoon."""
_TYPICAL_WIND, _TYPICAL_SPAN, _TYPICAL_CLEARNESS = 2.0, 12.0, 0.7
_WARMEST_DAY = 200  # of the northern year
_GLOBAL_MEAN_SUN = 340.0
"""The mean W/m2 above the atmosphere. With it, the seasons come from the temperature alone."""


def reference_rate(inputs: Mapping[str, float], fallback: float) -> float:
    """Return the m/s from one step alone: as given, else by Makkink, else ``fallback``."""
    if "reference_et" in inputs:
        return max(inputs["reference_et"], 0.0) / 1000
    if "solar_radiation" in inputs and "air_temperature" in inputs:
        return fao56.makkink(inputs["solar_radiation"], inputs["air_temperature"])
    return fallback


class _Day(NamedTuple):
    """The air of the trailing day, in degC. ``lowest`` is None if the extremes were not seen."""

    mean: float
    span: float = _TYPICAL_SPAN
    lowest: float | None = None


class ReferenceET:
    """Computes reference evapotranspiration by the best formula that a step's inputs allow.

    The notes hold the temperature and the sunshine at each of the last 24 hours.
    """

    def __init__(self, options: SoilOptions, sensors: Sequence[Sensor]) -> None:
        self._options = options
        self._recorded = [key for key in _RECORDED if any(s.quantity == key for s in sensors)]
        self._gamma = fao56.psychrometric(options.elevation)
        self._clear_sky = 0.75 + 2e-5 * options.elevation
        self._to_two_metres = 4.87 / math.log(67.8 * options.wind_height - 5.42)

    def review(self, evidence: Evidence, notes: Notes) -> tuple[float, Notes]:
        """Return the rate over the step in mm/s, and the notes for the next one."""
        step, inputs = evidence.step, evidence.step.inputs
        notes = self._remember(step, notes)
        if "reference_et" in inputs:
            return max(inputs["reference_et"], 0.0), notes
        if "air_temperature" not in inputs:
            return self.usual(step.time - step.dt / 2), notes
        return 1000 * max(self._from_weather(step, notes), 0.0), notes

    def usual(self, time: float) -> float:
        """Return the mm/s at a Unix time as configured, or else as is usual at the latitude."""
        options, latitude = self._options, self._options.latitude
        if latitude is None or "reference_et" in options.model_fields_set:
            return 1000 * options.reference_et
        # Over land, the mean falls and the seasons grow away from the equator.
        summer = math.cos(math.tau * (time / DAY % fao56.YEAR - _WARMEST_DAY) / fao56.YEAR)
        temperature = 27 - 0.007 * latitude**2 + 0.24 * latitude * summer
        above = fao56.extraterrestrial(latitude, None, time + DAY / 2, DAY)
        return 1000 * max(fao56.hargreaves(above, temperature, _TYPICAL_SPAN), 0.0)

    def _remember(self, step: Step, notes: Notes) -> Notes:
        # Starting half way keeps the jitter of hourly samples from skipping or doubling an hour.
        hours, age = divmod(notes.get("age", HOUR / 2) + step.dt, HOUR)
        passed = min(int(hours), 24)
        kept = {
            key: [*notes.get(key, ()), *[step.inputs.get(key)] * passed][-24:]
            for key in self._recorded
        }
        return {"age": age, **kept}

    def _from_weather(self, step: Step, notes: Notes) -> float:
        inputs, latitude = step.inputs, self._options.latitude
        temperature, radiation = inputs["air_temperature"], inputs.get("solar_radiation")
        day, daily = _trailing_day(notes, temperature), step.dt > DAY / 2
        vapour = _vapour(inputs, day)
        if radiation is not None:
            if vapour is None:
                return fao56.makkink(radiation, temperature, self._gamma)
            clearness = self._clearness(step, notes)
        elif latitude is None:
            return fao56.hargreaves(_GLOBAL_MEAN_SUN, day.mean, day.span)
        else:
            above = fao56.extraterrestrial(latitude, self._options.longitude, step.time, step.dt)
            if vapour is None or "relative_humidity" not in inputs:
                return fao56.hargreaves(above, day.mean, day.span)
            # Clouds narrow the day's span of temperature (FAO-56, equation 50).
            clearness = min(0.16 * math.sqrt(day.span) / self._clear_sky, 1.0)
            radiation = clearness * self._clear_sky * above
            daily = daily or self._options.longitude is None
        wind = _TYPICAL_WIND
        if "wind_speed" in inputs:
            wind = inputs["wind_speed"] * self._to_two_metres
        net = fao56.net_radiation(max(radiation, 0.0), temperature, vapour, clearness)
        return fao56.penman_monteith(net, temperature, vapour, wind, self._gamma, daily=daily)

    def _clearness(self, step: Step, notes: Notes) -> float:
        """Return the trailing day's clearness, which holds at night and needs no time of day."""
        hours = _known(notes, "solar_radiation")
        if self._options.latitude is None or len(hours) < _ENOUGH_HOURS:
            return _TYPICAL_CLEARNESS
        above = fao56.extraterrestrial(self._options.latitude, None, step.time, DAY)
        clear = self._clear_sky * above
        return sum(hours) / len(hours) / clear if clear > 0 else _TYPICAL_CLEARNESS


def _known(notes: Notes, key: str) -> list[float]:
    return [value for value in notes.get(key, ()) if value is not None]


def _trailing_day(notes: Notes, now: float) -> _Day:
    hours = _known(notes, "air_temperature") or [now]
    # A sensor that reports once a day leaves one or two values, and neither is an extreme.
    if len(hours) < _ENOUGH_HOURS or len(set(hours)) <= 2:
        return _Day(sum(hours) / len(hours))
    lowest, highest = min(hours), max(hours)
    return _Day((lowest + highest) / 2, highest - lowest, lowest)


def _vapour(inputs: Mapping[str, float], day: _Day) -> float | None:
    """Return the vapour pressure in kPa: measured, else with dew at the day's low (FAO-56, 48)."""
    temperature = inputs["air_temperature"]
    if "relative_humidity" in inputs:
        return fao56.saturation(temperature) * min(inputs["relative_humidity"] / 100, 1.0)
    return None if day.lowest is None else fao56.saturation(min(day.lowest, temperature))
