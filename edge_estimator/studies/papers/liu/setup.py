"""The three simulated scenarios of Liu et al.: a loam column whose model is biased.

The paper's figures are kept. What it leaves out is chosen here: probes in cells 4 and 12, a prior
of 0.1 m independently in each cell, no irrigation, uniform roots, and a step size of 5e-4. The
unknown inputs start from zero, except for EKF-REM in scenario 2, where the paper guesses at them.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from edge_estimator.analysis.placement.ranking import Placement
from edge_estimator.analysis.trajectory import follow
from edge_estimator.estimators.batch import run_filter
from edge_estimator.models.terms import DAY, Array, Step
from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.simulation.plant import Plant, Truth
from edge_estimator.studies.simulation.soil import soil_of, true_values

_PERIOD = 120.0
_CELLS, _DEPTH = 16, 0.3
_PROBES = {"upper": 4, "lower": 12}
_PROCESS_VARIANCE = 4e-9  # m2 for each 2 min
_REM = {"kind": "ekf-rem", "time_constant": _PERIOD / 5e-4}
_SMOOTH = {"inputs": {"sd": 5e-5 / _PERIOD, "correlation_length": _DEPTH}}
"""Inputs as states: constant, of the order of the paper's, and alike across the column."""
VARIANTS: Mapping[str, Mapping[str, Any]] = {
    "ekf": {"estimator": {"kind": "ekf"}, "learn": {}},
    "ekf-rem": {"estimator": _REM, "learn": {}},
    "ekf-rem, plain": {"estimator": _REM | {"m_step": "plain"}, "learn": {}},
    "smooth prior": {"estimator": {"kind": "ekf"}, "learn": _SMOOTH},
}
GUESS = 1.1
"""The paper's first guess of the head, as a multiple of the true head."""
GUESSES = (0.9, 1.0, GUESS)
PROBE_NOISE = math.sqrt(8e-7)
SCORED = (4 * DAY, 8 * DAY)
"""The seconds after the start over which estimates are scored."""


@dataclass(frozen=True)
class Scenario:
    """How the truth differs from the model."""

    head: float
    """The true initial head in m."""
    bias: tuple[float, float] = (0.0, 0.0)
    """The m added to the head every 2 min, in the top cell and in the bottom one."""
    guessed_bias: tuple[float, float] = (0.0, 0.0)
    """EKF-REM's first guess of that."""
    believed_crop: tuple[float, float] = (0.0, 0.0)
    """The model's crop coefficient and reference evapotranspiration in mm/day."""
    true_use: tuple[float, float] = (0.0, 0.0)
    """The crop's true demand in mm/day, before and after day 3.5."""

    @property
    def inputs(self) -> Array:
        """The bias ``[n]`` of each cell."""
        return np.linspace(*self.bias, _CELLS)


SCENARIOS = {
    1: Scenario(-1.0, bias=(3e-5, 3e-5)),
    2: Scenario(-1.0, bias=(2.5e-5, 4e-5), guessed_bias=(1e-6, 1.6e-5)),
    3: Scenario(-0.8, believed_crop=(1.8, 1.3), true_use=(0.88 * 1.4, 1.08 * 1.5)),
}


def site_table(scenario: int, variant: str = "ekf-rem", guess: float = GUESS) -> dict[str, Any]:
    """Return a scenario's site as a configuration table. Its sensors have no topic."""
    case = _scenario(scenario)
    model = {
        "kind": "soil",
        "texture": "loam",
        "air_entry": 0.0,
        "depth": _DEPTH,
        "cells": _CELLS,
        "spacing": "uniform",
        "bottom": "free-drainage",
        "crop_coefficient": case.believed_crop[0],
        "crop_cover": 1.0,
        "root_depth": _DEPTH,
        "root_shape": "uniform",
        "reference_et": case.believed_crop[1] / 1000 / DAY,
        "variable": "pressure_head",
        "initial_head": guess * case.head,
        "initial_sd": 0.1,
        "daily_sd": math.sqrt(_PROCESS_VARIANCE * DAY / _PERIOD),
        "rain_sd": 0.0,
        "follow_jumps": False,
        "depth_correlation": 0.0,
    }
    probe = {"quantity": "water_content", "noise": PROBE_NOISE}
    sensors = {k: probe | {"depth": (cell - 0.5) * _DEPTH / _CELLS} for k, cell in _PROBES.items()}
    table = {"model": model, **deepcopy(VARIANTS[variant]), "sensors": sensors}
    if any(case.guessed_bias) and table["estimator"]["kind"] == "ekf-rem":
        names = [variable.name for variable in SiteSettings(**table).built_model.variables]
        rates = np.linspace(*case.guessed_bias, _CELLS) / _PERIOD
        table["estimator"]["inputs"] = dict(zip(names, rates.tolist(), strict=True))
    return table


@dataclass(frozen=True)
class ColumnTruth(Truth):
    """The truth, with the head in m of each cell."""

    heads: Array


class LiuPlant(Plant):
    """Simulates a scenario's true column in steps of at most 2 min, however it is sampled."""

    interval = _PERIOD
    duration = SCORED[1]

    def __init__(self, site: SiteSettings, scenario: int = 3) -> None:
        self._case = _scenario(scenario)
        self._soil = soil_of(site, crop_coefficient=1.0)
        if not self._soil.options.as_head:
            raise ValueError('the scenarios act on heads; set variable = "pressure_head"')

    def run(self, times: Sequence[float], rng: np.random.Generator) -> Iterator[ColumnTruth]:
        soil, case, n = self._soil, self._case, len(self._soil.variables)
        heads, bias = np.full((1, n), case.head), np.linspace(*case.bias, n)
        names = [sensor.name for sensor in soil.measuring]
        for before, time in pairwise([*times[:1], *times]):
            count = math.ceil((time - before) / _PERIOD)
            for done in range(count):
                dt = (time - before) / count
                now = before + (done + 1) * dt
                use = case.true_use[int(now - times[0] > 3.5 * DAY)]
                heads = soil.advance(heads, Step(now, dt, {"reference_et": use / DAY}))
                share = dt / _PERIOD
                heads += rng.normal(share * bias, math.sqrt(share * _PROCESS_VARIANCE))
            readings = dict(zip(names, soil.observe(heads)[0].tolist(), strict=True))
            yield ColumnTruth(time, readings, true_values(soil, heads), heads[0])


@dataclass(frozen=True)
class ScenarioRecord:
    """A scenario's seconds ``[k]``, true heads ``[k, n]`` in m and noisy readings ``[k, m]``."""

    scenario: int
    times: Array
    heads: Array
    readings: Array

    @property
    def samples(self) -> list[tuple[Step, Array]]:
        return [(Step(t, _PERIOD), y) for t, y in zip(self.times, self.readings, strict=True)]


@dataclass(frozen=True)
class VariantResult:
    """A variant's heads ``[k, n]`` in m, and its last inputs in m for each 2 min, if it has any."""

    heads: Array
    inputs: Array
    rmse: float
    """The error in m of all cells' heads over days 4 to 8."""


def simulate(scenario: int, seed: int = 0) -> ScenarioRecord:
    """Simulate eight days, sampled every 2 min."""
    rng, times = np.random.default_rng(seed), np.arange(0.0, SCORED[1] + 1, _PERIOD)
    site = SiteSettings(**site_table(scenario))
    truths = list(LiuPlant(site, scenario).run(times.tolist(), rng))
    exact = [[truth.readings[name] for name in site.sources] for truth in truths]
    heads = np.array([truth.heads for truth in truths])
    return ScenarioRecord(scenario, times, heads, rng.normal(exact, PROBE_NOISE))


def estimate(record: ScenarioRecord, variant: str, guess: float = GUESS) -> VariantResult:
    """Run one of ``VARIANTS`` over a record."""
    estimator = SiteSettings(**site_table(record.scenario, variant, guess)).built_estimator
    means = []
    for update in run_filter(estimator, record.samples):
        means.append(estimator.moments(update.belief).mean)
    heads, added = np.split(np.array(means), [_CELLS], axis=1)
    rates = [*added[-1], *(extra.value for extra in estimator.extras(update.belief).values())]
    errors = (heads - record.heads)[record.times >= SCORED[0]]
    return VariantResult(heads, _PERIOD * np.array(rates), float(np.sqrt(np.mean(errors**2))))


def placement() -> Placement:
    """Return section 4's analysis of scenario 1, without noise, which would add to the rank."""
    site = SiteSettings(**site_table(1, "smooth prior", guess=1.0))
    unread = np.full(len(_PROBES), np.nan)
    steps = (Step(time, _PERIOD) for time in np.arange(0.0, SCORED[1] + 1, _PERIOD))
    trajectory = follow(site.built_model, ((step, unread) for step in steps))
    return Placement(site, replace(trajectory, read=np.ones_like(trajectory.read)))


def _scenario(number: int) -> Scenario:
    if number not in SCENARIOS:
        raise ValueError(f"there is no scenario {number}; choose 1, 2 or 3")
    return SCENARIOS[number]
