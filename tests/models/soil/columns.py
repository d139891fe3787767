"""Short ways to build a soil and to drive it."""

import numpy as np

from edge_estimator.models.soil import Soil
from edge_estimator.models.terms import Sensor, Step

HOUR, DAY = 3600.0, 86400.0
VARIABLES = ["water_content", "pressure_head"]
LAYERS = [{"texture": "sandy loam", "down_to": 0.35}, {"texture": "clay loam"}]


def soil(*sensors, **options):
    if "layers" not in options:
        options.setdefault("texture", "loam")
    return Soil(Soil.Options(**options), sensors)


def probe(depth):
    return Sensor(f"probe_{depth}", "water_content", 0.01, depth)


def tensiometer(depth):
    return Sensor(f"tensiometer_{depth}", "pressure_head", 0.05, depth)


def step(dt, rain=0.0, et=0.0):
    """Rain in mm/h and reference evapotranspiration in mm/day."""
    return Step(0.0, dt, {"rain": rain / HOUR, "reference_et": et / DAY})


def at_head(model, head):
    """A batch of one state."""
    return model.from_heads(head + np.zeros(len(model.variables)))[None]


def result(model, states, name, learnt=None):
    return model.derive(states, step(0.0), learnt or {})[name][0]


def run(model, states, steps):
    """The last states, and the mm that crossed each boundary, having checked that they add up."""
    before, totals = result(model, states, "column_storage"), {}
    for one in steps:
        states, balance = model.advance_with_balance(states, one)
        totals = {name: totals.get(name, 0.0) + amount[0] for name, amount in balance.items()}
    losses = [totals[name] for name in ("evaporation", "transpiration", "drainage")]
    gain = result(model, states, "column_storage") - before
    throughput = abs(totals["infiltration"]) + np.abs(losses).sum()
    assert abs(gain - totals["infiltration"] + sum(losses)) <= 1e-6 * max(throughput, 0.1)
    return states, totals
