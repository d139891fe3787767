"""A simulated dredger on whole trips: it sails, loads, turns, sails and discharges."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge_estimator.models.hopper import HopperOptions
from edge_estimator.models.hopper.sensors.lean_valve import USUAL_LEAN
from edge_estimator.models.hopper.sensors.quantities import OF_THE_LEAN_VALVE
from edge_estimator.models.hopper.trip.phases import MIXTURE
from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.simulation.hopper.faults import Faults
from edge_estimator.studies.simulation.hopper.instruments import Moment
from edge_estimator.studies.simulation.hopper.plant import HopperPlant, Load, Ship, wander
from edge_estimator.studies.simulation.plant import Truth

# Seconds from the start of a trip.
PRIMING, DREDGING, TURNING, TURNED, LOADED = 300, 420, 2700, 3000, 5700
DISCHARGING, DISCHARGED, TRIP = 6600, 7200, 7500
_PUMP_TIME, _DRAGHEAD_TIME, _SPEED_TIME = 60.0, 30.0, 120.0
_MAX_STEP = 1.0


class TripControls(NamedTuple):
    """The ship's controls at one time: pumps and draghead from 0 to 1, and the overflow in m."""

    pumping: float
    digging: float
    height: float
    emptied: float
    """The share of the load that has been discharged."""
    speed: float
    """The share of her sailing speed that the ship makes."""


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
    passages = (
        (LOADED + 120, DISCHARGING - 200),
        (DISCHARGED + 60, TRIP + 60),
        (DISCHARGED + 60 - TRIP, 60),
    )
    speed = sum(_pulse(t, start, end, _SPEED_TIME) for start, end in passages)
    return TripControls(pumping, digging, height, emptied, speed)


@dataclass
class _Totals:
    """What a load has come to: kg of solids, and the ages at which its mixture came in."""

    pumped: float = 0.0
    diverted: float = 0.0
    first: float = math.inf
    latest: float = 0.0


class TripPlant(HopperPlant):
    """Simulates three trips by default. The true totals restart when a discharge begins.

    Lean mixture goes overboard if the site has a ``lean_density``, or a sensor of that valve.
    """

    duration = 3.0 * TRIP
    perfect = False
    """Whether the instruments have white noise and no other fault."""

    def __init__(self, site: SiteSettings, ship: Ship | None = None) -> None:
        super().__init__(site, ship)
        options = site.model.options
        assert isinstance(options, HopperOptions)
        watched = any(sensor.quantity in OF_THE_LEAN_VALVE for sensor in site.sensors.values())
        self._sailing_time = options.sailing_time
        self._lean = options.lean_density or USUAL_LEAN * watched

    def run(self, times: Sequence[float], rng: np.random.Generator) -> Iterator[Truth]:
        ship, age, totals, lean_time = self.ship, 0.0, _Totals(), 0.0
        faults = Faults(self.instruments.meters, None if self.perfect else rng.spawn(1)[0])
        load = full = empty = Load(2.5 * ship.area, 2.5 * ship.area * ship.water_density)
        flow, richness = rng.standard_normal(2).tolist()
        pipe = deque([(-math.inf, ship.water_density)])

        def operate() -> tuple[float, float, float]:
            """Return the flow, its density at the meters, and that at the end of the pipe."""
            inflow, density, _ = self._controls(0.0, flow, richness)
            now, water = controls_at(age), ship.water_density
            pipe.append((age + faults.delay, water + now.digging * (density - water)))
            while len(pipe) > 1 and pipe[1][0] <= age:
                pipe.popleft()
            return now.pumping * inflow, pipe[-1][1], pipe[0][1]

        for time in times:
            while (dt := min(_MAX_STEP, time - times[0] - age)) > 1e-9:
                if (emptied := controls_at(age + dt).emptied) > 0:
                    load, totals = _interpolate(full, empty, emptied), _Totals()
                else:
                    inflow, _, density = operate()
                    overboard, solids = density < self._lean, ship.solids(inflow, inflow * density)
                    height = controls_at(age).height
                    load = full = ship.advance(load, inflow * (not overboard), density, height, dt)
                    totals.pumped += dt * solids
                    totals.diverted += dt * solids * overboard
                    lean_time += dt * (overboard and inflow > 0)
                    if inflow and density > ship.water_density + MIXTURE:
                        totals.first, totals.latest = min(totals.first, age), age + dt
                flow, richness = wander(flow, dt / 150, rng), wander(richness, dt / 200, rng)
                age += dt
            (inflow, metered, density), now = operate(), controls_at(age)
            shift = faults.at(age, now.speed, min(load.mass / (2e4 * ship.area), 1.0))
            switches = float(DISCHARGING <= age % TRIP < DISCHARGED), float(density < self._lean)
            moment = Moment(
                load.volume, load.mass, inflow, metered, age, *switches, lean_time, shift
            )
            values = self._values(load, now.height, totals, inflow, density, shift.water)
            yield Truth(time, self.instruments.read(moment, faults.meters), values)

    def _values(
        self, load: Load, height: float, totals: _Totals, inflow: float, density: float, salt: float
    ) -> dict[str, float]:
        """Return the true results. The water is ``salt`` kg/m3 denser than configured."""
        ship, in_its_water = self.ship, self.instruments.in_its_water
        values = ship.results(load, height)
        rate, outgoing = values["overflow_rate"], values["overflow_density"]
        pumped, diverted = totals.pumped / 1e3, totals.diverted / 1e3
        lost, production = values["solids_lost"] + diverted, ship.solids(inflow, inflow * density)
        diverting = production * (density < self._lean)
        values |= {
            "overflow_density": in_its_water(1.0, outgoing, salt),
            "hopper_mass": in_its_water(load.volume, load.mass, salt),
            "solids_lost": lost,
            "solids_pumped": pumped,
            "loss_share": 100 * lost / pumped if pumped > lost else 0.0,
            "production_rate": 3.6 * production,
            "loss_rate": 3.6 * (ship.solids(rate, rate * outgoing) + diverting),
        }
        if self._sailing_time:
            load_time = totals.latest - min(totals.first, totals.latest)
            values["cycle_production"] = 3600 * (pumped - lost) / (load_time + self._sailing_time)
        return values | {"solids_overflowed": lost - diverted, "solids_diverted": diverted}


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
