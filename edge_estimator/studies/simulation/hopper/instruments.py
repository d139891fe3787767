"""The instruments of a simulated dredger, which read through the site's own tables."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from edge_estimator.models.hopper import Hopper
from edge_estimator.models.hopper.sensors.pipes import pipe_name, scale
from edge_estimator.models.hopper.sensors.quantities import IN_A_PIPE
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.simulation.hopper.faults import Disturbance, MeterFault

_IMBALANCE = 0.2
"""The first of several pipes carries this much more flow than its share, and more solids too."""
_TONNES_A_METRE = 3000.0
_WORKING_FLOW, _WORKING_DENSITY = 10.5, 290.0
_REACH = {"draught": 55.0, "hopper_level": 18.0}
"""How far the end gauges of a group are from the middle, in m, unless the site says."""


class Moment(NamedTuple):
    """What there is to read at one time."""

    volume: float
    mass: float
    inflow: float
    density: float
    age: float = 0.0
    doors: float = 0.0
    lean_valve: float = 0.0
    lean_time: float = 0.0
    disturbance: Disturbance = Disturbance()


class ShipInstruments:
    """Gives a site's readings on a simulated dredger, before their white noise."""

    def __init__(self, site: SiteSettings) -> None:
        if not isinstance(model := site.built_model, Hopper):
            raise InputError(f"a dredger cannot be simulated for the {site.model.kind} model")
        self._gauges, self._options = model.gauges, model.options
        self._sensors = [source.sensor for source in site.sources.values()]
        self.meters = [sensor for sensor in self._sensors if sensor.quantity in IN_A_PIPE]
        flows = [meter for meter in self.meters if meter.quantity != "inflow_density"]
        self._pipes = sorted({pipe_name(meter) or meter.name for meter in flows})
        self._along: dict[str, float] = {}
        for quantity, reach in _REACH.items():
            group = [sensor for sensor in self._sensors if sensor.quantity == quantity]
            places = np.linspace(reach, -reach, len(group)) * (len(group) > 1)
            for sensor, place in zip(group, places.tolist(), strict=True):
                self._along[sensor.name] = sensor.options.get("along", place)

    def read(self, now: Moment, faults: Mapping[str, MeterFault] | None = None) -> dict[str, float]:
        """Return each sensor's reading."""
        options, shift = self._options, now.disturbance
        plain = {
            "empty_ship": (options.empty_ship or 0.0) + shift.stores,
            "ballast": 0.0,
            "water_density": options.water_density + shift.water,
            **{name: getattr(now, name) for name in ("doors", "lean_valve", "lean_time")},
        }
        readings = self._gauged(now) | self._metered(now, faults or {})
        return readings | {s.name: plain[s.quantity] for s in self._sensors if s.quantity in plain}

    def in_its_water(self, volume: float, mass: float, change: float) -> float:
        """Return the mass of some mixture in water that is ``change`` denser than configured."""
        water, grain = self._options.water_density, self._options.grain_density
        return mass + change * (grain * volume - mass) / (grain - water)

    def _gauged(self, now: Moment) -> dict[str, float]:
        shift, readings = now.disturbance, {}
        mass = self.in_its_water(now.volume, now.mass, shift.water)
        mass += 1e3 * _TONNES_A_METRE * shift.sinkage
        for name, weighs, tare, table in self._gauges.all:
            amount = mass + tare + shift.stores * bool(tare) if weighs else now.volume
            if table:
                tilt = shift.slosh * (not weighs) - shift.pitch * self._along[name]
                readings[name] = float(table.height(np.array(amount))[0]) + tilt
            else:
                readings[name] = amount + 1000 * shift.slosh * (not weighs)
        return readings

    def _metered(self, now: Moment, faults: Mapping[str, MeterFault]) -> dict[str, float]:
        water, readings = self._options.water_density, {}
        change = now.disturbance.water
        for meter in self.meters:
            fault, pipe = faults.get(meter.name, MeterFault()), pipe_name(meter)
            if meter.quantity == "inflow_density":
                richer = (
                    self._share(pipe, 2 * _IMBALANCE) / self._share(pipe, _IMBALANCE) if pipe else 1
                )
                density = self.in_its_water(1.0, water + richer * (now.density - water), change)
                excess = fault.reads(density - water - change, _WORKING_DENSITY, now.age)
                readings[meter.name] = water + change + excess
            else:
                share = self._share(pipe or meter.name, _IMBALANCE) / scale(meter)
                readings[meter.name] = share * fault.reads(now.inflow, _WORKING_FLOW, now.age)
        return readings

    def _share(self, pipe: str, imbalance: float) -> float:
        count = len(self._pipes)
        first = (1 + imbalance * (count > 1)) / count
        return first if pipe == self._pipes[0] else (1 - first) / (count - 1)
