"""Whatever the readings and their spacing, every built-in model gives possible numbers."""

import math

import numpy as np
import pytest

from edge_estimator.ingest.reading import SECOND, Reading
from edge_estimator.models.registry import MODELS
from edge_estimator.settings.load import load_settings
from edge_estimator.site.timeline import Timeline
from tests.support.shared import ROOT
from tests.support.sites import START, settings

SAMPLES, SEEDS = 80, 6
BOUNDS = {
    "soil": {
        # The column is 1,500 mm deep, and the root zone 600.
        "irrigation_need": (0, 600),
        "hours_to_stress": (0, 720),
        "depletion": (-600, 600),
        **dict.fromkeys(("stress_depletion", "refill_depletion"), (0, 600)),
        "daily_water_use": (0, 600),
        "hours_to_irrigation": (0, 720),
        "irrigation_dose": (0, 600),
        **dict.fromkeys(("available_fraction", "field_capacity", "wilting_point"), (0, 1)),
        "root_zone_storage": (0, 600),
        "column_storage": (0, 1500),
        **dict.fromkeys(("evapotranspiration", "drainage", "runoff"), (0, math.inf)),
    },
    "hopper": {
        # The largest hopper afloat holds 46,000 m3, and sand is 2,650 kg/m3.
        "overflow_rate": (0, 200),
        "overflow_density": (950, 2650),
        **dict.fromkeys(("solids_lost", "solids_overflowed", "solids_diverted"), (0, 1e7)),
        "solids_aboard": (0, 3e5),
        "solids_pumped": (0, 1e7),
        "loss_share": (0, 100),
        "production_rate": (0, 2e6),
        "loss_rate": (0, 2e6),
        "cycle_production": (0, 2e6),
        "hopper_volume": (0, 1e5),
        "hopper_mass": (0, 3e8),
    },
    "river": {"bod": (0, 2000), "oxygen": (0, 40), "oxygen_saturation": (0, 1000)},
    "solute": {
        "travelled_x": (-1e6, 1e6),
        "travelled_y": (-1e6, 1e6),
        "spread_x": (0, 1e6),
        "spread_y": (0, 1e6),
        "dissolved_mass": (0, 500),  # of a spill that is stated as 5 kg
    },
}
TYPICAL = {
    "water_content": 0.25,
    "pressure_head": -2.0,
    "rain": 1.0,
    "irrigation_total": 50.0,
    "reference_et": 0.2,
    "hopper_level": 6.0,
    "displacement": 1.8e7,
    "pipe_velocity": 5.0,
    "inflow_density": 1300.0,
    "solar_radiation": 300.0,
}


def example(kind):
    return load_settings(ROOT / f"config/{kind}.toml").pick_site(None)[1]


def sand_with_tension():
    sensors = {
        "probe": {"quantity": "water_content", "depth": 0.05},
        "tension": {"quantity": "pressure_head", "depth": 0.3},
        "rain": {"quantity": "rain"},
        "et": {"quantity": "reference_et"},
    }
    return settings(model={"kind": "soil", "texture": "sand"}, sensors=sensors)


def wild_readings(site, rng):
    """Yield samples from a microsecond to two months apart: sane, stuck, extreme and impossible."""
    time, last, wildness = START, {}, rng.choice([0.05, 0.3, 0.9])
    usual = 10 ** rng.uniform(0, 4.5)
    for _ in range(SAMPLES):
        seconds = 10 ** rng.uniform(-6, 6.7) if rng.random() < wildness else usual
        time += max(round(seconds * SECOND), 1)
        for name, source in site.sources.items():
            lower, upper = source.quantity.limits
            sane = TYPICAL.get(source.sensor.quantity, 5.0) * rng.lognormal(0, 0.1)
            wild = [lower, upper, 0.0, rng.uniform(lower, upper), sane * 10 ** rng.uniform(-3, 3)]
            if rng.random() < wildness:
                last[name] = rng.choice([*wild, -1e300, 1e300])
            elif name not in last or rng.random() < 0.3:
                last[name] = sane
        yield [Reading(name, time, float(v)) for name, v in last.items() if rng.random() < 0.8]


def numbers(part):
    if isinstance(part, dict | list):
        for inner in part.values() if isinstance(part, dict) else part:
            yield from numbers(inner)
    elif isinstance(part, float):
        yield part


def check_water(results):
    """Check that no rate, kept up for an hour or its step, moves more water than there was."""
    supplied = 0.0
    for result in results:
        step, values = result.step, result.estimate["values"]
        # The gauge may catch a third of the rain.
        supplied += step.dt * (3 * step.inputs.get("rain", 0) + step.inputs.get("irrigation", 0))
        days = max(step.dt, 3600) / 86400
        if values:
            assert 0 <= values["runoff"]["value"] * days <= 1.001 * supplied
            assert 0 <= values["evapotranspiration"]["value"] * days <= 1500 + supplied
            assert 0 <= values["drainage"]["value"] * days <= 1500 + supplied
            assert all(0 <= cell <= 1 for cell in result.estimate["profile"]["water_content"])


def test_every_model_has_its_bounds():
    assert BOUNDS.keys() == MODELS.keys()


@pytest.mark.parametrize("kind", [*BOUNDS, "sand"])
def test_outputs_are_finite_and_physically_possible(kind):
    site = sand_with_tension() if kind == "sand" else example(kind)
    for seed in range(SEEDS):
        timeline, final = Timeline("site", site), {}
        for readings in wild_readings(site, np.random.default_rng(seed)):
            final |= {result.time: result for result in timeline.add(readings)}
        results = [final[time] for time in sorted(final)]
        assert sum(bool(result.estimate["values"]) for result in results) > SAMPLES / 2
        for estimate in (result.estimate for result in results):
            assert all(map(math.isfinite, numbers(estimate))), (seed, estimate["time"])
            assert estimate["values"] or not estimate["valid"]
            for name, result in estimate["values"].items():
                lowest, highest = BOUNDS[site.model.kind][name]
                assert lowest <= result["value"] <= highest, (seed, name)
        if site.model.kind == "soil":
            check_water(results)
