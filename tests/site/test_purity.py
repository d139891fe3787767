"""The estimates depend on the readings alone: not on their order, duplicates or restarts."""

import numpy as np
import pytest

from edge_estimator.estimators.registry import ESTIMATORS
from edge_estimator.ingest.reading import SECOND, Reading
from edge_estimator.site.checkpoint import restore, save
from edge_estimator.site.checkpoint_format import unpack
from edge_estimator.site.replay import replay
from edge_estimator.site.timeline import Timeline
from tests.support.sites import HOUR, MINUTE, START, settings


def soil(rng, estimator=None):
    """Two probes, a gauge and a water meter, each at its own times."""
    sensors = {
        "shallow": {"quantity": "water_content", "depth": 0.1},
        "deep": {"quantity": "pressure_head", "depth": 0.4},
        "rain": {"quantity": "rain"},
        "meter": {"quantity": "irrigation_total"},
    }
    readings, total = [], 100.0
    for time in range(START, START + 16 * HOUR, HOUR):
        total += rng.choice([0, 0, 2.0])
        readings += [
            Reading("shallow", time, rng.normal(0.25, 0.01)),
            Reading("shallow", time + 30 * MINUTE, rng.normal(0.25, 0.01)),
            Reading("deep", time, rng.normal(-1.0, 0.05)),
            Reading("rain", time + 50 * MINUTE, rng.choice([0, 0, 0.2, 6.0])),
            Reading("meter", time + 10 * MINUTE, total if rng.random() < 0.9 else 0.0),
        ]
    chosen = {"estimator": estimator} if estimator else {}
    return settings(model={"kind": "soil", "texture": "loam"}, sensors=sensors, **chosen), readings


def hopper(rng, estimator="cascade"):
    names = "hopper_volume", "hopper_mass", "inflow", "inflow_density"
    readings = []
    for k in range(70):
        values = rng.normal([12000, 1.7e7 + 1e4 * k, 11, 1300], [10, 12000, 0.2, 10])
        readings += [
            Reading(n, START + 5 * k * SECOND, v) for n, v in zip(names, values, strict=True)
        ]
    sensors = {name: {"quantity": name} for name in names}
    return settings(model="hopper", estimator=estimator, sensors=sensors, late_window=30), readings


def assert_order_is_forgotten(config, readings, rng):
    readings = [r._replace(value=float(r.value)) for r in readings if rng.random() < 0.9]
    expected = list(replay("site", config, sorted(readings, key=lambda r: r.time)))
    assert {outcome.estimate["status"] for outcome in expected} <= {"ok", "degraded"}

    sent = readings + [r for r in readings if rng.random() < 0.3]
    delays = rng.uniform(0, config.late_seconds * SECOND, len(sent)) * (rng.random(len(sent)) < 0.5)
    arrivals = sorted((r.time + int(delay), r) for r, delay in zip(sent, delays, strict=True))
    site, final = Timeline("site", config), {}
    for _, reading in arrivals:
        if rng.random() < 0.05:
            site, resets = restore("site", config, unpack(save(site)))[:2]
            assert resets == []
        final |= {outcome.time: outcome for outcome in site.add([reading])}

    assert [final[time].estimate for time in sorted(final)] == [o.estimate for o in expected]
    # Scores are not rounded, so this holds to the last bit.
    assert [final[time].normalized_innovations for time in sorted(final)] == [
        o.normalized_innovations for o in expected
    ]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("case", [soil, hopper])
def test_any_order_duplicates_and_restarts_give_the_same_estimates(case, seed):
    rng = np.random.default_rng(seed)
    assert_order_is_forgotten(*case(rng), rng)


@pytest.mark.parametrize("estimator", [kind for kind in ESTIMATORS if kind != "kf"])  # not linear
def test_every_estimator_rewinds_and_restarts_exactly(estimator):
    rng = np.random.default_rng(0)
    assert_order_is_forgotten(*hopper(rng, estimator), rng)


def test_estimates_that_are_not_wanted_change_no_other():
    config, readings = soil(np.random.default_rng(0))
    readings = sorted(r._replace(value=float(r.value)) for r in readings)
    whole = Timeline("site", config).add(readings)
    some = Timeline("site", config).add(readings, lambda _, time: time % (4 * HOUR) == 0)
    assert sum(not result.estimate for result in some) > 20
    assert all(a.estimate in ({}, b.estimate) for a, b in zip(some, whole, strict=True))
    assert [result.events for result in some] == [result.events for result in whole]
