"""Lendek et al.'s experiment: a simulated load, and each way of estimating its overflow."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import butter, filtfilt

from edge_estimator.estimators.batch import run_filter
from edge_estimator.estimators.registry import ESTIMATORS
from edge_estimator.models.protocol import NOTHING, Learnt, Model
from edge_estimator.models.terms import Array, Gaussian, Sensor, Step, Variable
from edge_estimator.settings.site import SiteSettings, choose
from edge_estimator.studies.simulation.hopper.plant import HopperPlant, Ship
from edge_estimator.studies.simulation.instruments import measure

PERIOD = 5.0
_LOADING = 5400.0
_WATER, _GRAIN = 1024.0, 2650.0
# Table 1 gives the first two noises, and the three random walks for each period.
_NOISE = {"hopper_volume": 10.0, "hopper_mass": 12e3, "inflow": 0.15, "inflow_density": 10.0}
_MASS_WALK, _RATE_WALK, _DENSITY_WALK = 3000.0, 0.25, 5.0


class Overflow(NamedTuple):
    """The overflow's rate in m3/s and density in kg/m3, at each sample."""

    rate: Array
    density: Array


@dataclass(frozen=True)
class LoadRecord:
    """One load's readings by quantity, and its true overflow."""

    readings: Mapping[str, Array]
    truth: Overflow

    @property
    def steps(self) -> list[Step]:
        """The step to each sample, with the inputs that were read at the step's start."""
        held = {name: self.readings[name].tolist() for name in ("inflow", "inflow_density")}
        return [
            Step(k * PERIOD, PERIOD, {name: values[max(k - 1, 0)] for name, values in held.items()})
            for k in range(len(self.truth.rate))
        ]


def particle_filter(seed: int) -> dict[str, Any]:
    """Return the ``estimator`` table of section 5."""
    return {"kind": "pf", "particles": 1000, "resample_below": 0.9, "seed": seed}


def site(estimator: Mapping[str, Any]) -> SiteSettings:
    """Return a hopper site with Table 1's tuning. Each sensor has its quantity's name."""
    to_a_minute = math.sqrt(60 / PERIOD)
    model = {
        "kind": "hopper",
        "water_density": _WATER,
        "grain_density": _GRAIN,
        "overflow_rate_drift": _RATE_WALK * to_a_minute,
        "overflow_density_drift": _DENSITY_WALK * to_a_minute,
    }
    sensors = {name: {"quantity": name, "noise": noise} for name, noise in _NOISE.items()}
    table = {"model": model, "estimator": estimator, "learn": {}, "sensors": sensors}
    return SiteSettings.model_validate(table)


def simulate(seed: int) -> LoadRecord:
    """Simulate one load of the sedimentation model, with a free overflow."""
    settings, rng = site({"kind": "ekf"}), np.random.default_rng(seed)
    plant = HopperPlant(settings, Ship("free", water_density=_WATER, grain_density=_GRAIN))
    records = list(measure(settings, plant.run(np.arange(0, _LOADING, PERIOD).tolist(), rng), rng))
    readings = {name: np.array([record.shown[name] for record in records]) for name in _NOISE}
    truths = [[r.truth.values[f"overflow_{name}"] for r in records] for name in Overflow._fields]
    return LoadRecord(readings, Overflow(*np.array(truths)))


def by_filter(load: LoadRecord, table: Mapping[str, Any]) -> Overflow:
    """Estimate the overflow with a site that has this ``estimator`` table."""
    estimator, steps = site(table).built_estimator, load.steps
    readings = np.column_stack([load.readings[s.name] for s in estimator.model.measuring])
    updates = run_filter(estimator, zip(steps, readings, strict=True))
    means = np.array([estimator.moments(update.belief).mean for update in updates])
    results = estimator.model.derive(means, steps[-1])
    return Overflow(results["overflow_rate"], results["overflow_density"])


def by_balance(load: LoadRecord, cutoff: float) -> Overflow:
    """Apply equation 38 to readings low-passed at ``cutoff`` Hz, forwards and backwards.

    The results are clipped to the filters' bounds, as the division is otherwise unbounded.
    """
    smoother = butter(1, cutoff, fs=1 / PERIOD)
    volume, mass, inflow, density = (filtfilt(*smoother, load.readings[name]) for name in _NOISE)
    rate = np.maximum(inflow[:-1] - np.diff(volume) / PERIOD, 1e-9)
    outgoing = (inflow[:-1] * density[:-1] - np.diff(mass) / PERIOD) / rate
    return Overflow(*(np.append(x, x[-1]) for x in (rate, outgoing.clip(_WATER, _GRAIN))))


class MassBalance(Model):
    """The paper's own second stage, equation 37, which takes the overflow rate as exact."""

    quantities = MappingProxyType({})
    measuring = (Sensor("hopper_mass", "hopper_mass", _NOISE["hopper_mass"]),)
    variables = (Variable("hopper_mass", "kg"), Variable("overflow_density", "kg/m3"))

    def __init__(self, options: Any = None, sensors: Sequence[Sensor] = ()) -> None:
        self.outputs = {}

    def prior(self, readings: Array) -> Gaussian:
        return Gaussian(np.array([readings[0], _WATER]), np.diag([12e3, 20.0]) ** 2)

    def advance(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Array:
        (mass, density), given = states.T, step.inputs
        gained = given["inflow"] * given["inflow_density"] - given["overflow_rate"] * density
        return np.array([mass + step.dt * gained, density]).T

    def process_noise(self, state: Array, step: Step) -> Array:
        return np.diag([_MASS_WALK**2, _DENSITY_WALK**2])

    def observe(self, states: Array, learnt: Learnt = NOTHING) -> Array:
        return states[:, :1]

    def derive(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Mapping[str, Array]:
        return {}


def second_stage(load: LoadRecord, rate: Array, table: Mapping[str, Any]) -> Overflow:
    """Estimate the density by equation 37, from a first stage's ``rate``."""
    choice = choose(table, ESTIMATORS)
    estimator = choice.factory(MassBalance(), choice.options)
    steps = [
        replace(step, inputs={**step.inputs, "overflow_rate": rate[max(k - 1, 0)]})
        for k, step in enumerate(load.steps)
    ]
    updates = run_filter(estimator, zip(steps, load.readings["hopper_mass"][:, None], strict=True))
    return Overflow(rate, np.array([estimator.moments(u.belief).mean[1] for u in updates]))
