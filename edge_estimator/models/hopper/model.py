"""The hopper model, which joins the balances, the sensors and the tracking of a trip."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from edge_estimator.models.hopper.balances import ABOARD, VOLUME, jacobian, move
from edge_estimator.models.hopper.options import HopperOptions, PipeOptions
from edge_estimator.models.hopper.outputs import answer, describe_outputs
from edge_estimator.models.hopper.process_noise import FIRST_VOLUME_SD, ProcessNoise
from edge_estimator.models.hopper.reviewer import Reviewer
from edge_estimator.models.hopper.sensors.gauges import Gauges
from edge_estimator.models.hopper.sensors.pipes import Pipes
from edge_estimator.models.hopper.sensors.quantities import IN_A_PIPE, QUANTITIES, WEIGHING
from edge_estimator.models.hopper.step_mode import DERIVED, StepMode, mode_of
from edge_estimator.models.protocol import NOTHING, Answer, Conditions, Learnt, Model, Values
from edge_estimator.models.registry import suggest
from edge_estimator.models.review import Evidence, Review, UserNote
from edge_estimator.models.terms import Array, Gaussian, Parameter, Sensor, Stage, Step, Variable

_TONNES_AN_HOUR = 3.6  # in 1 kg/s
_SOLIDS = ("solids_aboard", "overflow_density", "solids_lost", "production_rate", "solids_pumped")


class Hopper(Model):
    """Models a hopper's volume V and dry solids S, with an overflow that is a random walk.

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
    stages = (
        Stage(("hopper_volume", "overflow_rate"), ("hopper_volume", "hopper_level")),
        Stage(_SOLIDS, WEIGHING),
    )
    derived_inputs = DERIVED

    def __init__(self, options: HopperOptions, sensors: Sequence[Sensor]) -> None:
        super().__init__(options, sensors)
        self.options = options
        self.gauges = Gauges(options, self.measuring)
        pipes = Pipes([sensor for sensor in sensors if sensor.quantity in IN_A_PIPE])
        self._meters = pipes.names
        self._noise = ProcessNoise(options, self.gauges.calm, pipes.typical)
        self._reviewer = Reviewer(options, sensors, self.gauges, pipes, self.memory)
        self._latest: tuple[Step | None, StepMode] = None, StepMode()
        self.outputs = describe_outputs(options) | self._reviewer.outputs
        water, grain = options.water_density, options.grain_density
        # Solids have no lower bound where noise on plain water gives values either side of zero.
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
        """Return a hopper as full as the readings say, with zero totals and an unknown overflow."""
        water, names = self.options.water_density, [sensor.name for sensor in self.measuring]
        sounded, mass = self.gauges.contents(dict(zip(names, readings.tolist(), strict=True)))
        volume = max((mass or 0.0) / water if sounded is None else sounded, 0.0)
        aboard = 0.0 if mass is None else (mass - water * volume) / self.options.buoyancy
        near = self.gauges.by_level and sounded is not None
        sd = np.array([FIRST_VOLUME_SD if near else 20e3, 10.0, 20e6, 100.0, 0.0, 5e3, 0.0])
        return Gaussian(np.array([volume, 0.0, aboard, water, 0.0, 0.0, 0.0]), np.diag(sd**2))

    def review(self, evidence: Evidence) -> Review:
        return self._reviewer(evidence)

    def read_note(self, words: str, time: float) -> UserNote:
        verb, _, meter = words.strip().partition(" ")
        if verb.lower() != "calibrated" or not (meter := meter.strip()):
            raise ValueError(f"{words[:50]!r} is no note for a ship; write calibrated METER")
        if meter not in self._meters:
            fix = suggest(meter, dict.fromkeys(self._meters))
            raise ValueError(f'there is no pipe meter "{meter[:50]}"; {fix}')
        return UserNote(f"calibrated {meter}", sensor=meter)

    def advance(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Array:
        return move(states, step.dt, self._mode(step), *self._densities(learnt))

    def linearize_advance(
        self, state: Array, step: Step, learnt: Learnt = NOTHING
    ) -> tuple[Array, Array]:
        water, grain = self._densities({name: value.item() for name, value in learnt.items()})
        mode = self._mode(step)
        moved = move(state[None], step.dt, mode, water, grain)[0]
        return moved, jacobian(moved, step.dt, mode, water, grain, learnt)

    def process_noise(self, state: Array, step: Step) -> Array:
        return self._noise(state, step.dt, self._mode(step))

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
        _, _, aboard, _, overflowed, _, kept = states.T / 1e3
        mode = self._mode(step)
        diverted = np.full(len(states), mode.diverted / 1e3)
        lost, pumped = overflowed + diverted, kept + diverted
        least = np.maximum(lost, self.gauges.calm.solids / 1e3)  # keeps the share within 100%
        overflowing = rate * (outgoing - water) * grain / (grain - water)
        results = {
            "overflow_rate": rate,
            "overflow_density": outgoing + mode.water_change * (grain - outgoing) / (grain - water),
            "solids_lost": lost,
            "solids_aboard": aboard,
            "solids_pumped": pumped,
            "loss_share": 100 * lost / np.maximum(pumped, least),
            "production_rate": _TONNES_AN_HOUR * (production + mode.diverting),
            "loss_rate": _TONNES_AN_HOUR * (overflowing + mode.diverting),
            "hopper_volume": volume,
            "hopper_mass": self._mass(states, learnt)
            + mode.water_change * (volume - 1e3 * aboard / grain),
        }
        if self.options.sailing_time:
            hours = (step.inputs.get("load_time", 0.0) + self.options.sailing_time) / 3600
            results["cycle_production"] = (pumped - lost) / hours
        return results | {"solids_overflowed": overflowed, "solids_diverted": diverted}

    def answer(self, values: Values, conditions: Conditions) -> Answer:
        return answer(values, conditions)

    def _mode(self, step: Step) -> StepMode:
        """Return a step's mode, which a filter asks for several times in a row."""
        if (latest := self._latest)[0] is not step:
            latest = self._latest = step, mode_of(step)
        return latest[1]

    def _mass(self, states: Array, learnt: Learnt) -> Array:
        water, grain = self._densities(learnt)
        mass: Array = water * states[:, VOLUME] + (1 - water / grain) * states[:, ABOARD]
        return mass

    def _densities(self, learnt: Mapping[str, Any]) -> tuple[Any, Any]:
        return (
            learnt.get("water_density", self.options.water_density),
            learnt.get("grain_density", self.options.grain_density),
        )
