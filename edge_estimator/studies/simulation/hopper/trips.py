"""A simulated dredger on whole trips: it sails, loads, turns, sails and discharges."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge_estimator.models.hopper import HopperOptions
from edge_estimator.models.hopper.trip.phases import MIXTURE
from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.simulation.hopper.plant import HopperPlant, Load, Ship, wander
from edge_estimator.studies.simulation.plant import Truth

# Seconds from the start of a trip.
PRIMING, DREDGING, TURNING, TURNED, LOADED = 300, 420, 2700, 3000, 5700
DISCHARGING, DISCHARGED, TRIP = 6600, 7200, 7500
_PUMP_TIME, _DRAGHEAD_TIME = 60.0, 30.0
_MAX_STEP = 1.0


class TripControls(NamedTuple):
    """The ship's controls at one time: pumps and draghead from 0 to 1, and the overflow in m."""

    pumping: float
    digging: float
    height: float
    emptied: float
    """The share of the load that has been discharged."""


def controls_at(age: float) -> TripControls:
    """Return the controls. Every second trip pumps water while turning, and keeps 20% aboard."""
    number, t = divmod(age, TRIP)
    second = number % 2 == 1
    pumping = _pulse(t, PRIMING, LOADED, _PUMP_TIME)
    if not second:
        pumping -= _pulse(t, TURNING, TURNED - _PUMP_TIME, _PUMP_TIME)
    digging = _pulse(t, DREDGING, LOADED, _DRAGHEAD_TIME)
    digging -= _pulse(t, TURNING, TURNED, _DRAGHEAD_TIME)
    height = 11.5 - 0.8 * _ramp(t, LOADED - 1350, 1350)
    emptied = _ramp(t, DISCHARGING, DISCHARGED - DISCHARGING) * (0.8 if second else 1.0)
    return TripControls(pumping, digging, height, emptied)


class TripPlant(HopperPlant):
    """Simulates three trips by default. The true totals restart when a discharge begins."""

    duration = 3.0 * TRIP

    def __init__(self, site: SiteSettings, ship: Ship | None = None) -> None:
        super().__init__(site, ship)
        assert isinstance(site.model.options, HopperOptions)
        self._sailing_time = site.model.options.sailing_time

    def run(self, times: Sequence[float], rng: np.random.Generator) -> Iterator[Truth]:
        ship, age, pumped = self.ship, 0.0, 0.0
        load = full = empty = Load(2.5 * ship.area, 2.5 * ship.area * ship.water_density)
        first, latest = math.inf, 0.0  # when this load's mixture came in
        flow, richness = rng.standard_normal(2).tolist()
        for time in times:
            while (dt := min(_MAX_STEP, time - times[0] - age)) > 1e-9:
                if (emptied := controls_at(age + dt).emptied) > 0:
                    load, pumped, first = _interpolate(full, empty, emptied), 0.0, math.inf
                else:
                    inflow, density, height = self._operate(age, flow, richness)
                    load = full = ship.advance(load, inflow, density, height, dt)
                    pumped += dt * ship.solids(inflow, inflow * density)
                    if inflow and density > ship.water_density + MIXTURE:
                        first, latest = min(first, age), age + dt
                flow, richness = wander(flow, dt / 150, rng), wander(richness, dt / 200, rng)
                age += dt
            controls = self._operate(age, flow, richness)
            truth = self._truth(time, load, *controls)
            more = self._production(truth, latest - min(first, latest), pumped / 1e3, *controls[:2])
            yield replace(truth, values={**truth.values, **more})

    def _operate(self, age: float, flow: float, richness: float) -> tuple[float, float, float]:
        inflow, density, _ = self._controls(0.0, flow, richness)
        (pumping, digging, height, _), water = controls_at(age), self.ship.water_density
        return pumping * inflow, water + digging * (density - water), height

    def _production(
        self, truth: Truth, load_time: float, pumped: float, inflow: float, density: float
    ) -> dict[str, float]:
        rate, outgoing = truth.values["overflow_rate"], truth.values["overflow_density"]
        lost = truth.values["solids_lost"]
        values = {
            "solids_pumped": pumped,
            "loss_share": 100 * lost / pumped if pumped > lost else 0.0,
            "production_rate": 3.6 * self.ship.solids(inflow, inflow * density),
            "loss_rate": 3.6 * self.ship.solids(rate, rate * outgoing),
        }
        if self._sailing_time:
            values["cycle_production"] = 3600 * (pumped - lost) / (load_time + self._sailing_time)
        return values


def _ramp(time: float, start: float, length: float) -> float:
    return min(max((time - start) / length, 0.0), 1.0)


def _pulse(time: float, start: float, end: float, length: float) -> float:
    return _ramp(time, start, length) - _ramp(time, end, length)


def _interpolate(full: Load, empty: Load, share: float) -> Load:
    return Load(
        full.volume + share * (empty.volume - full.volume),
        full.mass + share * (empty.mass - full.mass),
        full.bed * (1 - share),
    )
