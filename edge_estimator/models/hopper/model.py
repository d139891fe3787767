"""The balances of a hopper."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from edge_estimator.models.hopper.balances import move
from edge_estimator.models.hopper.noise import NEAR_THE_READING, Noise
from edge_estimator.models.hopper.options import HopperOptions, PipeOptions
from edge_estimator.models.hopper.sensors.gauges import Gauges
from edge_estimator.models.hopper.sensors.pipes import Pipes
from edge_estimator.models.hopper.sensors.quantities import (
    GIVEN_THE_SAILING_TIME,
    OUTPUTS,
    QUANTITIES,
    STAGES,
)
from edge_estimator.models.hopper.step_mode import (
    ABOARD,
    DENSITY,
    DERIVED,
    LOST,
    PRODUCTION,
    PUMPED,
    RATE,
    SIZE,
    VOLUME,
    StepMode,
)
from edge_estimator.models.hopper.summary import answer
from edge_estimator.models.hopper.trip.phases import PhaseTracker
from edge_estimator.models.protocol import NOTHING, Answer, Conditions, Learnt, Model, Values
from edge_estimator.models.review import Evidence, Review
from edge_estimator.models.terms import Array, Gaussian, Parameter, Role, Sensor, Step, Variable

_TONNES_AN_HOUR = 3.6
"""In a kg/s."""


class Hopper(Model):
    """Balances of volume V and dry solids S, with an overflow that is a random walk.

        V' = Qi - Qo        S' = I' - L'        I' = P = Qi c(rho_i)        L' = Qo c(rho_o)

    I is the solids pumped in, L those lost, and c(rho) = (rho - rho_w) / b the solids in a m3 of
    mixture, with the buoyancy factor b = 1 - rho_w / rho_q. The hopper's mass is rho_w V + b S, so
    these are the paper's equations 23 and 24 in other coordinates: ones in which an error in Qo
    hardly touches the second balance, as a cascade needs. While the pipes are silent, P is a
    random walk too.
    """

    Options = HopperOptions
    SensorOptions = PipeOptions
    quantities = QUANTITIES
    recommended = MappingProxyType({"kind": "ekf"})
    late_window = 120.0
    stale_after = 60.0
    memory = 1800.0
    stages = STAGES
    derived_inputs = DERIVED

    def __init__(self, options: HopperOptions, sensors: Sequence[Sensor]) -> None:
        self.options = options
        self.measuring = [s for s in sensors if self.quantities[s.quantity].role is Role.MEASURED]
        self.gauges = Gauges(options, self.measuring)
        pipes = Pipes([sensor for sensor in sensors if sensor not in self.measuring])
        self._noise = Noise(options, self.gauges, pipes.typical)
        self._watch = PhaseTracker(options, self.gauges, pipes, self.memory)
        self.outputs = {**OUTPUTS, **(GIVEN_THE_SAILING_TIME if options.sailing_time else {})}
        water, grain = options.water_density, options.grain_density
        # Solids are unbounded wherever plain water reads on both sides of zero.
        self.variables = (
            Variable("hopper_volume", "m3", lower=0.0),
            Variable("overflow_rate", "m3/s", lower=0.0, balance=False),
            Variable("solids_aboard", "kg"),
            Variable("overflow_density", "kg/m3", lower=water, upper=grain, balance=False),
            Variable("solids_lost", "kg", lower=0.0, balance=False),
            Variable("production_rate", "kg/s", balance=False),
            Variable("solids_pumped", "kg", balance=False),
        )
        self.parameters = {
            "water_density": Parameter(water, "kg/m3", sd=8.0, lower=950.0, upper=water + 50),
            "grain_density": Parameter(grain, "kg/m3", sd=50.0, lower=water + 100, upper=10_000.0),
        }

    def prior(self, readings: Array) -> Gaussian:
        """As full as the readings say, with no totals yet and an overflow that is unknown."""
        water, names = self.options.water_density, [sensor.name for sensor in self.measuring]
        sounded, mass = self.gauges.contents(dict(zip(names, readings.tolist(), strict=True)))
        volume = max((mass or 0.0) / water if sounded is None else sounded, 0.0)
        aboard = 0.0 if mass is None else (mass - water * volume) / self.options.buoyancy
        near = self.gauges.table and sounded is not None
        sd = np.array([NEAR_THE_READING if near else 20e3, 10.0, 20e6, 100.0, 0.0, 5e3, 0.0])
        return Gaussian(np.array([volume, 0.0, aboard, water, 0.0, 0.0, 0.0]), np.diag(sd**2))

    def review(self, evidence: Evidence) -> Review:
        return self._watch(evidence)

    def advance(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Array:
        return move(states, step.dt, _regime(step), *self._densities(learnt))

    def linearize_advance(
        self, state: Array, step: Step, learnt: Learnt = NOTHING
    ) -> tuple[Array, Array]:
        water, grain = self._densities({name: value.item() for name, value in learnt.items()})
        dt, regime = step.dt, _regime(step)
        moved = move(state[None], dt, regime, water, grain)[0]
        rate, outgoing, scale = moved.item(RATE), moved.item(DENSITY), dt * grain / (grain - water)
        F = np.zeros((SIZE, SIZE + len(learnt)))
        F[VOLUME, VOLUME], F[ABOARD, ABOARD] = regime.first_volume is None, 1.0
        if regime.held_density is None:
            F[DENSITY, DENSITY], F[LOST, DENSITY] = 1.0, scale * rate
        if not regime.closed:
            F[RATE, RATE], F[LOST, RATE] = 1.0, scale * (outgoing - water)
            if regime.inflow is not None and regime.first_volume is None:
                F[VOLUME, RATE] = -dt
            if regime.inflow is None or regime.inflow_density is None:
                F[PRODUCTION, PRODUCTION], F[PUMPED, PRODUCTION] = 1.0, dt
        for column, name in enumerate(learnt, start=SIZE):
            F[LOST, column] = dt * rate * _slope(name, outgoing, water, grain)
            if not (regime.closed or regime.inflow is None or regime.inflow_density is None):
                slope = regime.inflow * _slope(name, regime.inflow_density, water, grain)
                F[PRODUCTION, column], F[PUMPED, column] = slope, dt * slope
        F[ABOARD] += F[PUMPED] - F[LOST]
        F[LOST, LOST] = F[PUMPED, PUMPED] = 1 - regime.restart
        return moved, F

    def process_noise(self, state: Array, step: Step) -> Array:
        return self._noise(state, step.dt, _regime(step))

    def observe(self, states: Array, learnt: Learnt = NOTHING) -> Array:
        return self.gauges.read(states[:, VOLUME], self._mass(states, learnt))

    def linearize_observe(self, state: Array, learnt: Learnt = NOTHING) -> tuple[Array, Array]:
        water, grain = self._densities({name: value.item() for name, value in learnt.items()})
        volume, _, aboard, *_ = state.tolist()
        slopes = {
            "water_density": volume - aboard / grain,
            "grain_density": aboard * water / grain**2,
        }
        by_state = [water, 0.0, 1 - water / grain, 0.0, 0.0, 0.0, 0.0]
        return self.gauges.linearize(state, [*by_state, *(slopes[name] for name in learnt)])

    def derive(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Mapping[str, Array]:
        water, grain = self._densities(learnt)
        volume, rate, _, outgoing, _, production, _ = states.T
        _, _, aboard, _, lost, _, pumped = states.T / 1e3
        least = np.maximum(lost, self.gauges.solids_noise / 1e3)  # keeps the share within 100%
        results = {
            "overflow_rate": rate,
            "overflow_density": outgoing,
            "solids_lost": lost,
            "solids_aboard": aboard,
            "solids_pumped": pumped,
            "loss_share": 100 * lost / np.maximum(pumped, least),
            "production_rate": _TONNES_AN_HOUR * production,
            "loss_rate": rate * (outgoing - water) * (_TONNES_AN_HOUR * grain / (grain - water)),
            "hopper_volume": volume,
            "hopper_mass": self._mass(states, learnt),
        }
        if self.options.sailing_time:
            hours = (step.inputs.get("load_time", 0.0) + self.options.sailing_time) / 3600
            results["cycle_production"] = (pumped - lost) / hours
        return results

    def answer(self, values: Values, conditions: Conditions) -> Answer:
        return answer(values, conditions)

    def _mass(self, states: Array, learnt: Learnt) -> Array:
        water, grain = self._densities(learnt)
        mass: Array = water * states[:, VOLUME] + (1 - water / grain) * states[:, ABOARD]
        return mass

    def _densities(self, learnt: Mapping[str, Any]) -> tuple[Any, Any]:
        return (
            learnt.get("water_density", self.options.water_density),
            learnt.get("grain_density", self.options.grain_density),
        )


def _regime(step: Step) -> StepMode:
    """A pump at rest needs no density, so any will do."""
    regime = StepMode._make(map(step.inputs.get, StepMode._fields, _DEFAULTS))
    return regime._replace(inflow_density=0.0) if regime.inflow == 0 else regime


_DEFAULTS = StepMode()


def _slope(parameter: str, density: float, water: float, grain: float) -> float:
    """The derivative of the solids concentration at ``density`` by a parameter."""
    if parameter == "water_density":
        return grain * (density - grain) / (grain - water) ** 2
    return water * (water - density) / (grain - water) ** 2
