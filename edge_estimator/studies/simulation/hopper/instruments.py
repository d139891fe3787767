"""What the sensors of a site would read on a simulated dredger."""

import numpy as np

from edge_estimator.models.hopper import Hopper
from edge_estimator.models.hopper.sensors.pipes import pipe_name, scale
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.site import SiteSettings

_IMBALANCE = 0.2
"""The first of several pipes carries this much more flow than its share, and more solids too."""


class ShipInstruments:
    """The gauges read through the site's own hopper table and empty ship."""

    def __init__(self, site: SiteSettings) -> None:
        if not isinstance(model := site.built_model, Hopper):
            raise InputError(f"a dredger cannot be simulated for the {site.model.kind} model")
        self._gauges, self._water = model.gauges, model.options.water_density
        sensors = [s.sensor for s in site.sources.values() if s.sensor not in model.measuring]
        self._meters = [s for s in sensors if s.quantity == "inflow_density"]
        self._flows = [
            (s, pipe_name(s) or s.name, scale(s)) for s in sensors if s not in self._meters
        ]
        self._pipes = sorted({pipe for _, pipe, _ in self._flows})

    def read(self, volume: float, mass: float, inflow: float, density: float) -> dict[str, float]:
        """Each sensor's reading without noise, given the contents and all the pipes together."""
        shown = self._gauges.read(np.array([volume]), np.array([mass]))[0].tolist()
        readings = {g.name: value for g, value in zip(self._gauges.sensors, shown, strict=True)}
        for sensor, pipe, area in self._flows:
            readings[sensor.name] = inflow * self._share(pipe, _IMBALANCE) / area
        for meter in self._meters:
            richer = 1.0
            if own := pipe_name(meter):
                solids = self._share(own, 2 * _IMBALANCE)
                richer = solids / self._share(own, _IMBALANCE)
            readings[meter.name] = density + (richer - 1) * (density - self._water)
        return readings

    def _share(self, pipe: str, imbalance: float) -> float:
        count = len(self._pipes)
        first = (1 + imbalance * (count > 1)) / count
        return first if pipe == self._pipes[0] else (1 - first) / (count - 1)
