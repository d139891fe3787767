"""A simulated dredger: the sedimentation model of Lendek et al., equations 23 to 30.

The paper gives no parameters. These describe an invented ship of 12,000 m3 loading fine sand.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.simulation.hopper.instruments import Moment, ShipInstruments
from edge_estimator.studies.simulation.plant import Plant, Truth

GRAVITY = 9.81
_MAX_STEP = 1.0
"""The longest step of the integration, in seconds."""
_MIN_DEPTH = 0.05
"""Metres of mixture that always remain above the bed."""


@dataclass(frozen=True)
class Load:
    """The hopper's contents, in m3 and kg, and the kg of dry solids that have left it."""

    volume: float
    mass: float
    bed: float = 0.0
    lost: float = 0.0


@dataclass(frozen=True)
class Ship:
    """The parameters, in SI, and the equations of a hopper, its overflow and the soil."""

    overflow: Literal["free", "full"] = "free"
    """Whether the mixture falls freely into the overflow pipe, or fills it."""
    area: float = 1000.0
    weir: float = 24.0
    """k_o of equation 26."""
    orifice: float = 3.0
    """k_o' of equation 27."""
    water_density: float = 1024.0
    grain_density: float = 2650.0
    bed_density: float = 1950.0
    settling_velocity: float = 0.011
    hindrance: float = 4.0
    """The exponent of hindered settling in equation 29."""
    scour: float = 12.0
    """k_c of equation 30."""

    def overflow_rate(self, load: Load, height: float) -> float:
        """Return the flow over an overflow at ``height``, by equations 26 and 27."""
        head = max(load.volume / self.area - height, 0.0)
        if self.overflow == "full":
            return self.orifice * math.sqrt(2 * GRAVITY * head)
        return self.weir * head * math.sqrt(head)

    def mixture(self, load: Load) -> tuple[float, float]:
        """Return the depth and the mean density of the mixture above the bed."""
        volume = max(load.volume - load.bed / self.bed_density, _MIN_DEPTH * self.area)
        density = min(max((load.mass - load.bed) / volume, self.water_density), self.bed_density)
        return volume / self.area, density

    def overflow_density(self, load: Load, height: float) -> float:
        """Return equation 28, where density falls linearly above the bed to the water's."""
        (depth, mean), water, bed = self.mixture(load), self.water_density, self.bed_density
        if mean <= water:
            return water
        if mean > (water + bed) / 2:
            slope = 2 * (bed - mean) / depth
        else:
            slope = (bed - water) ** 2 / (2 * depth * (mean - water))
        above_bed = max(height - load.bed / (self.bed_density * self.area), 0.0)
        return max(bed - slope * above_bed, water)

    def sedimentation(self, load: Load, rate: float) -> float:
        """Return the bed's growth in kg/s at an overflow ``rate``: equations 25, 29 and 30."""
        (depth, mean), water, bed = self.mixture(load), self.water_density, self.bed_density
        if mean >= bed or depth <= _MIN_DEPTH:
            return 0.0
        porosity = (self.grain_density - mean) / (self.grain_density - water)
        hindered = math.pow(porosity, self.hindrance)
        settling = self.area * bed * self.settling_velocity * (mean - water) / (bed - mean)
        return settling * hindered * max(1 - rate**2 / (self.scour * depth**2), 0.0)

    def solids(self, volume: float, mass: float) -> float:
        """Return the kg of dry solids in some mixture."""
        buoyancy = 1 - self.water_density / self.grain_density
        return (mass - self.water_density * volume) / buoyancy

    def results(self, load: Load, height: float) -> dict[str, float]:
        """Return the true hopper and overflow, named as in an estimate's ``values``."""
        return {
            "overflow_rate": self.overflow_rate(load, height),
            "overflow_density": self.overflow_density(load, height),
            "solids_lost": load.lost / 1e3,
            "solids_aboard": self.solids(load.volume, load.mass) / 1e3,
            "hopper_volume": load.volume,
            "hopper_mass": load.mass,
        }

    def advance(self, load: Load, inflow: float, density: float, height: float, dt: float) -> Load:
        """Take one Euler step of equations 23 to 25."""
        rate, outgoing = self.overflow_rate(load, height), self.overflow_density(load, height)
        return Load(
            load.volume + dt * (inflow - rate),
            load.mass + dt * (inflow * density - rate * outgoing),
            load.bed + dt * self.sedimentation(load, rate),
            load.lost + dt * self.solids(rate, rate * outgoing),
        )


class HopperPlant(Plant):
    """Simulates one load: the hopper fills and overflows, and the heavy ship lowers the overflow.

    After ``duration`` the pumps run down, and the ship sails on with its load.
    """

    interval = 5.0
    duration = 5400.0

    def __init__(self, site: SiteSettings, ship: Ship | None = None) -> None:
        self.instruments = ShipInstruments(site)
        parameters = site.built_model.parameters
        water, grain = parameters["water_density"].value, parameters["grain_density"].value
        self.ship = ship or Ship(
            water_density=water, grain_density=grain, bed_density=water + 0.57 * (grain - water)
        )

    def run(self, times: Sequence[float], rng: np.random.Generator) -> Iterator[Truth]:
        ship, age = self.ship, 0.0
        load = Load(2.5 * ship.area, 2.5 * ship.area * ship.water_density)
        flow, richness = rng.standard_normal(2).tolist()
        for time in times:
            # An hour after the pumps stop nothing moves, so a longer run costs no more.
            while (dt := min(_MAX_STEP, min(time - times[0], self.duration + 3600) - age)) > 1e-9:
                load = ship.advance(load, *self._controls(age, flow, richness), dt)
                flow, richness = wander(flow, dt / 150, rng), wander(richness, dt / 200, rng)
                age += dt
            inflow, density, height = self._controls(age, flow, richness)
            readings = self.instruments.read(Moment(load.volume, load.mass, inflow, density))
            yield Truth(time, readings, ship.results(load, height))

    def _controls(self, age: float, flow: float, richness: float) -> tuple[float, float, float]:
        """Return the inflow, its density and the overflow's height, given two unit disturbances."""
        water, bed = self.ship.water_density, self.ship.bed_density
        pumping = min(max(1 - (age - self.duration) / 60, 0.0), 1.0)
        density = water + (bed - water) * min(max(0.31 + 0.055 * richness, 0.0), 0.9)
        lowered = min(max(age / self.duration - 0.75, 0.0), 0.25) / 0.25
        return pumping * max(10.5 + 0.6 * flow, 0.0), density, 11.5 - 0.8 * lowered


def wander(value: float, elapsed: float, rng: np.random.Generator) -> float:
    """Advance an Ornstein-Uhlenbeck process of unit variance by ``elapsed`` correlation times."""
    kept = math.exp(-elapsed)
    return kept * value + math.sqrt(1 - kept**2) * rng.standard_normal()
