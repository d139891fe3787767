"""The demo's simulated field and ship, and the sites that estimate them."""

from collections.abc import Iterator
from datetime import date, datetime
from typing import Any

import numpy as np

from edge_estimator.ingest.reading import SECOND, iso
from edge_estimator.models.terms import DAY, HOUR
from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.simulation.hopper.trips import TripPlant
from edge_estimator.studies.simulation.instruments import Measurement, measure
from edge_estimator.studies.simulation.season import DEPTHS, LARGEST, RATE, ROOTS, MaizeField

FIELD_TOPIC, FORECAST_TOPIC, SHIP_TOPIC = "demo/field", "demo/forecast", "demo/ship"
FAILING_PROBE = "upper"
_TEXTURE, _SEED = "sandy loam", 2
"""Of the closed-loop benchmark's five fields of this soil, the one nearest to their mean result."""
_FAILS_AFTER, _FADES_IN = 74 * DAY + 14 * HOUR, DAY
_FORECAST_DAYS, _FORECAST_ERROR = 7, 0.4

SHIP = SiteSettings.model_validate(
    {
        "model": {"kind": "hopper", "sailing_time": "37 min"},
        "sensors": {
            name: {"quantity": name, "topic": SHIP_TOPIC}
            for name in ("hopper_volume", "hopper_mass", "inflow", "inflow_density")
        },
    }
)


class DemoField(MaizeField):
    """A field with a forecast that errs, and a probe whose signal fades away in midsummer."""

    def __init__(self, planted: date) -> None:
        super().__init__(_TEXTURE, _SEED, planted)
        self.planted, self.fails = planted, self.start + _FAILS_AFTER
        self.mended = False
        self._forecaster = np.random.default_rng(0)

    def site(self) -> SiteSettings:
        """Return the site, which is told only what a grower would know."""
        system = {"rate": f"{RATE} mm/h", "largest_dose": f"{LARGEST} mm"}
        crop = {"crop": "maize", "planted": self.planted, "root_depth": ROOTS}
        sensors: dict[str, dict[str, Any]] = {
            **{n: {"quantity": "water_content", "depth": depth} for n, depth in DEPTHS.items()},
            **{name: {"quantity": name} for name in ("rain", "irrigation", "reference_et")},
        }
        sensors = {name: keys | {"topic": FIELD_TOPIC} for name, keys in sensors.items()}
        forecast = {"quantity": "rain_forecast", "records": "days", "field": "rain"}
        return SiteSettings.model_validate(
            {
                "model": {"kind": "soil", "texture": self.texture, "irrigation": system, **crop},
                "sensors": sensors | {"forecast": forecast | {"topic": FORECAST_TOPIC}},
            }
        )

    def record(self, dt: float) -> dict[str, Any]:
        """Live through so many seconds, and return the logger's record of them."""
        readings = self.advance(dt)
        if self.time > self.fails and not self.mended:
            readings[FAILING_PROBE] *= max(1 - (self.time - self.fails) / _FADES_IN, 0.0)
        return {"time": stamp(self.time), **{k: round(v, 5) for k, v in readings.items()}}

    def forecast(self) -> dict[str, Any]:
        """Return a forecast of the coming days' rain, which is right about the days only."""
        starts = (self.time + DAY * np.arange(_FORECAST_DAYS)).tolist()
        errors = self._forecaster.lognormal(0.0, _FORECAST_ERROR, _FORECAST_DAYS).tolist()
        days = [
            {"time": stamp(start), "rain": round(error * self.rain(start, start + DAY), 1)}
            for start, error in zip(starts, errors, strict=True)
        ]
        return {"time": stamp(self.time), "days": days}


def stamp(time: float) -> str:
    """Return a Unix time as messages carry it."""
    return iso(round(time * SECOND))


def time_of(text: str) -> float:
    """Return the Unix time of a message's stamp."""
    return datetime.fromisoformat(text).timestamp()


def voyage(times: list[float]) -> Iterator[Measurement]:
    """Yield what the ship's instruments show at some Unix times, simulating her lazily."""
    rng = np.random.default_rng(0)
    return measure(SHIP, TripPlant(SHIP).run(times, rng), rng)
