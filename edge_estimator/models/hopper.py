"""The hopper of a trailing suction dredger while it loads, after Lendek et al."""

import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Annotated, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from edge_estimator.models.options import Options, physical
from edge_estimator.models.protocol import NOTHING, Learnt, Model
from edge_estimator.models.terms import (
    Array,
    Gaussian,
    Output,
    Parameter,
    Quantity,
    Role,
    Sensor,
    Stage,
    Step,
    Variable,
)

Density = Annotated[float, physical("kg/m3")]
Flow = Annotated[float, physical("m3/s")]
Number = TypeVar("Number", Array, float)

VOLUME, RATE, ABOARD, DENSITY, LOST = range(5)

_MINUTE = 60.0
_SAMPLE_PERIOD = 5.0
"""An inflow reading's error is taken to last at least this long, however short the steps."""
_INFLOW_DRIFT = 0.3
"""m3/s by which the inflow typically strays in a minute from the reading that is being held."""
_INFLOW_DENSITY_DRIFT = 30.0
"""The same for its density, in kg/m3."""
_ANY_FLOW = 15.0
"""m3/s that a large dredger pumps: how wrong an unknown flow can be."""
_ANY_CONCENTRATION = 500.0
"""kg of solids in a m3 of dredged mixture: how wrong an unknown concentration can be."""
_OUTAGE = 600.0
"""Seconds for which the error of an unknown input is taken to keep its sign."""


class HopperOptions(Options):
    water_density: Annotated[Density, Field(ge=950, le=1300)] = 1024.0
    grain_density: Annotated[Density, Field(le=10_000)] = 2650.0
    overflow_rate_drift: Annotated[Flow, Field(gt=0, le=100)] = 0.8
    """How much the overflow rate typically changes in a minute."""
    overflow_density_drift: Annotated[Density, Field(gt=0, le=1000)] = 20.0
    """How much the overflow density typically changes in a minute."""

    @model_validator(mode="after")
    def _check_grains_sink(self) -> Self:
        if self.grain_density < self.water_density + 100:
            raise ValueError(
                "grain_density must be at least 100 kg/m3 above water_density; "
                'quartz sand has "2650 kg/m3"'
            )
        return self


class Hopper(Model):
    """Balances of volume V and dry solids S, with an overflow that is a random walk.

        V' = Qi - Qo        S' = Qi c(rho_i) - Qo c(rho_o)        L' = Qo c(rho_o)

    L is the solids lost, and c(rho) = (rho - rho_w) / b the solids in a m3 of mixture, with the
    buoyancy factor b = 1 - rho_w / rho_q. The hopper's mass is rho_w V + b S, so these are the
    paper's equations 23 and 24 in other coordinates: ones in which an error in Qo hardly touches
    the second balance, as a cascade needs.
    """

    Options = HopperOptions
    quantities = MappingProxyType(
        {
            "hopper_volume": Quantity("m3", noise=10.0, limits=(-1e3, 1e5)),
            "hopper_mass": Quantity("kg", noise=12e3, limits=(-2e6, 2e8)),
            "inflow": Quantity(
                "m3/s", Role.HELD, noise=0.15, limits=(-5.0, 100.0), additive=True, valid_for=60.0
            ),
            "inflow_density": Quantity(
                "kg/m3", Role.HELD, noise=10.0, limits=(800.0, 3000.0), valid_for=60.0
            ),
        }
    )
    recommended = MappingProxyType({"kind": "ekf"})
    late_window = 120.0
    stale_after = 60.0
    memory = 1800.0
    outputs = MappingProxyType(
        {
            "overflow_rate": Output("m3/s"),
            "overflow_density": Output("kg/m3"),
            "solids_lost": Output("t"),
            "solids_aboard": Output("t"),
            "hopper_volume": Output("m3"),
            "hopper_mass": Output("kg"),
        }
    )
    stages = (
        Stage(("hopper_volume", "overflow_rate"), ("hopper_volume",)),
        Stage(("solids_aboard", "overflow_density", "solids_lost"), ("hopper_mass",)),
    )

    def __init__(self, options: HopperOptions, sensors: Sequence[Sensor]) -> None:
        self.options = options
        self.measuring = [s for s in sensors if self.quantities[s.quantity].role is Role.MEASURED]
        if not self.measuring:
            raise ValueError("the hopper needs a sensor of hopper_volume or hopper_mass; add one")
        water, grain = options.water_density, options.grain_density
        self.variables = (
            Variable("hopper_volume", "m3", lower=0.0),
            Variable("overflow_rate", "m3/s", lower=0.0, balance=False),
            # Unbounded, because a load of plain water reads on both sides of zero.
            Variable("solids_aboard", "kg"),
            Variable("overflow_density", "kg/m3", lower=water, upper=grain, balance=False),
            Variable("solids_lost", "kg", lower=0.0, balance=False),
        )
        self.parameters = {
            "water_density": Parameter(water, "kg/m3", sd=8.0, lower=950.0, upper=water + 50),
            "grain_density": Parameter(grain, "kg/m3", sd=50.0, lower=water + 100, upper=10_000.0),
        }
        self._weighs = np.array([[s.quantity == "hopper_mass"] for s in self.measuring])
        pipes = [s.noise**2 for s in sensors if s.quantity == "inflow"]
        meters = [s.noise**2 for s in sensors if s.quantity == "inflow_density"]
        self._inflow_variance = sum(pipes)  # pipes add up, density meters are averaged
        self._inflow_density_variance = sum(meters) / max(len(meters), 1) ** 2

    def prior(self, readings: Array) -> Gaussian:
        """As full as the readings say, with nothing lost yet and an overflow that is unknown."""
        water, buoyancy = self._constants()
        weighs, seen = self._weighs[:, 0], ~np.isnan(readings)
        volumes, masses = readings[seen & ~weighs], readings[seen & weighs]
        mass = masses.mean() if len(masses) else None
        volume = max(volumes.mean() if len(volumes) else (mass or 0.0) / water, 0.0)
        aboard = 0.0 if mass is None else (mass - water * volume) / buoyancy
        sd = np.array([20e3, 10.0, 20e6, 100.0, 0.0])
        return Gaussian(np.array([volume, 0.0, aboard, water, 0.0]), np.diag(sd**2))

    def advance(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Array:
        """A balance whose inflow is unknown stands still; its noise lets the sensors move it."""
        water, grain = self._densities(learnt)
        inflow, density = _inputs(step, self.options.water_density)
        volume, rate, aboard, outgoing, lost = states.T
        if inflow is not None:
            volume = volume + step.dt * (inflow - rate)
        if inflow is not None and density is not None:
            scale = step.dt * grain / (grain - water)
            overflowed = scale * rate * (outgoing - water)
            aboard = aboard + scale * inflow * (density - water) - overflowed
            lost = lost + overflowed
        return np.array([volume, rate, aboard, outgoing, lost]).T

    def linearize_advance(
        self, state: Array, step: Step, learnt: Learnt = NOTHING
    ) -> tuple[Array, Array]:
        water, grain = self._densities({name: value.item() for name, value in learnt.items()})
        inflow, density = _inputs(step, self.options.water_density)
        F = np.eye(5, 5 + len(learnt))
        if inflow is not None:
            F[VOLUME, RATE] = -step.dt
        if inflow is not None and density is not None:
            _, rate, _, outgoing, _ = state.tolist()
            scale = step.dt * grain / (grain - water)
            F[LOST, RATE], F[LOST, DENSITY] = scale * (outgoing - water), scale * rate
            F[ABOARD, RATE], F[ABOARD, DENSITY] = -F[LOST, RATE], -F[LOST, DENSITY]
            for column, name in enumerate(learnt, start=5):
                F[LOST, column] = step.dt * rate * _slope(name, outgoing, water, grain)
                gained = step.dt * inflow * _slope(name, density, water, grain)
                F[ABOARD, column] = gained - F[LOST, column]
        return self.advance(state[None], step, learnt)[0], F

    def process_noise(self, state: Array, step: Step) -> Array:
        """G G', where each column of G is what one independent disturbance does over the step."""
        dt, (_, rate, _, outgoing, _) = step.dt, state.tolist()
        water, buoyancy = self._constants()
        inflow, density = _inputs(step, water)
        minutes = math.sqrt(dt / _MINUTE)
        rate_walk = self.options.overflow_rate_drift * minutes
        density_walk = self.options.overflow_density_drift * minutes
        unknown = math.sqrt(dt * max(dt, _OUTAGE))
        G = np.zeros((5, 6))
        G[RATE, 0], G[DENSITY, 2] = rate_walk, density_walk
        # The integral of a random walk is dt/2 of its end value plus an independent dt/sqrt(12).
        half, rest = dt / 2, dt / math.sqrt(12)

        if inflow is None:
            G[VOLUME, 4] = _ANY_FLOW * unknown
        else:
            G[VOLUME, 0], G[VOLUME, 1] = -half * rate_walk, -rest * rate_walk
            G[VOLUME, 4] = _held_error(self._inflow_variance, _INFLOW_DRIFT, dt)

        if inflow is None or density is None:
            G[ABOARD, 4] = (_ANY_FLOW if inflow is None else inflow) * _ANY_CONCENTRATION * unknown
            # The loss goes uncounted meanwhile, and may differ from its last estimate.
            flow = math.hypot(rate, _ANY_FLOW / 3) if inflow is None else rate
            concentration = math.hypot((outgoing - water) / buoyancy, _ANY_CONCENTRATION / 3)
            G[LOST, 5] = flow * concentration * unknown
        else:
            by_rate = rate_walk * (outgoing - water) / buoyancy
            by_density = density_walk * rate / buoyancy
            G[LOST, :4] = half * by_rate, rest * by_rate, half * by_density, rest * by_density
            G[ABOARD] = -G[LOST]
            G[ABOARD, 4] = G[VOLUME, 4] * (density - water) / buoyancy
            error = _held_error(self._inflow_density_variance, _INFLOW_DENSITY_DRIFT, dt)
            G[ABOARD, 5] = error * inflow / buoyancy
        return G @ G.T

    def observe(self, states: Array, learnt: Learnt = NOTHING) -> Array:
        return np.where(self._weighs, self._mass(states, learnt), states[:, VOLUME]).T

    def linearize_observe(self, state: Array, learnt: Learnt = NOTHING) -> tuple[Array, Array]:
        water, grain = self._densities({name: value.item() for name, value in learnt.items()})
        volume, _, aboard, _, _ = state.tolist()
        slopes = {
            "water_density": volume - aboard / grain,
            "grain_density": aboard * water / grain**2,
        }
        mass = [water, 0.0, 1 - water / grain, 0.0, 0.0, *(slopes[name] for name in learnt)]
        H = np.where(self._weighs, mass, [1.0] + [0.0] * (len(mass) - 1))
        return H[:, :5] @ state, H

    def derive(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Mapping[str, Array]:
        return {
            "overflow_rate": states[:, RATE],
            "overflow_density": states[:, DENSITY],
            "solids_lost": states[:, LOST] / 1e3,
            "solids_aboard": states[:, ABOARD] / 1e3,
            "hopper_volume": states[:, VOLUME],
            "hopper_mass": self._mass(states, learnt),
        }

    def _mass(self, states: Array, learnt: Learnt) -> Array:
        water, grain = self._densities(learnt)
        return water * states[:, VOLUME] + (1 - water / grain) * states[:, ABOARD]

    def _densities(self, learnt: Mapping[str, Number]) -> tuple[Number | float, Number | float]:
        return (
            learnt.get("water_density", self.options.water_density),
            learnt.get("grain_density", self.options.grain_density),
        )

    def _constants(self) -> tuple[float, float]:
        """The configured water density and buoyancy factor."""
        water = self.options.water_density
        return water, 1 - water / self.options.grain_density


def _inputs(step: Step, water: float) -> tuple[float | None, float | None]:
    """The inflow and its density, None where unknown. A pump at rest needs no density."""
    inflow = step.inputs.get("inflow")
    return inflow, step.inputs.get("inflow_density", water if inflow == 0 else None)


def _held_error(variance: float, drift: float, dt: float) -> float:
    """The sd of the integral, over ``dt``, of the error in a noisy reading that is held."""
    return math.sqrt(variance * dt * max(dt, _SAMPLE_PERIOD) + drift**2 / _MINUTE * dt**3 / 3)


def _slope(parameter: str, density: float, water: float, grain: float) -> float:
    """The derivative of the solids concentration at ``density`` by a parameter."""
    if parameter == "water_density":
        return grain * (density - grain) / (grain - water) ** 2
    return water * (water - density) / (grain - water) ** 2
