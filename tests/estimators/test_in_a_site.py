"""Windows and ensembles through a site's rewinds, restarts and changes of configuration."""

import numpy as np
import pytest

from edge_estimator.site.checkpoint import restore, save
from edge_estimator.site.checkpoint_format import unpack
from edge_estimator.site.timeline import Timeline
from tests.support.sites import at, level, settings, tank

HOURS = 30
MHE = {"kind": "mhe", "window": 3}
ENSEMBLES = [
    {"kind": "enkf", "members": 20, "update": "square-root", "inflation": 1.05},
    {"kind": "enkf", "members": 20, "update": "perturbed"},
]


def pond(estimator):
    rng = np.random.default_rng(0)
    samples = [at(h, level=rng.normal(2.0 * h), rain=2.0) for h in range(HOURS)]
    return tank("rain", estimator=estimator, learn={}), samples


def field(estimator):
    """A soil that learns, with inputs that come and go."""
    sensors = {
        "probe": {"quantity": "water_content", "depth": 0.1},
        "rain": {"quantity": "rain"},
        "air": {"quantity": "air_temperature"},
    }
    config = settings(
        model={"kind": "soil", "texture": "loam", "cells": 8, "latitude": 52, "longitude": 5},
        estimator=estimator,
        learn={"parameters": {"n": {"lower": 1.5, "upper": 1.6}}, "biases": True},
        late_window="2 h",
        sensors=sensors,
    )
    weather = [{"rain": 3.0 * (h == 4), "air": 10.0 + h} if h < 15 else {} for h in range(HOURS)]
    return config, [at(h, probe=0.25 + 0.001 * h, **weather[h]) for h in range(HOURS)]


@pytest.mark.parametrize(
    ("case", "estimator"),
    [(pond, "kf"), *((case, e) for case in (pond, field) for e in (MHE, *ENSEMBLES))],
)
def test_late_readings_and_restarts_change_no_estimate(case, estimator):
    config, samples = case(estimator)
    expected = Timeline("site", config).add([reading for sample in samples for reading in sample])
    assert all(outcome.estimate["status"] in ("ok", "degraded") for outcome in expected)
    site, final = Timeline("site", config), {}
    for index in range(len(samples)):
        final |= {outcome.time: outcome for outcome in site.add(samples[index ^ 1])}
        if index % 13 == 0:
            site, resets, *_ = restore("site", config, unpack(save(site)))
            assert resets == []
            assert index < 26 or site.samples[0].state.belief, "no belief was saved"
    assert [(final[o.time].estimate, final[o.time].normalized_innovations) for o in expected] == [
        (o.estimate, o.normalized_innovations) for o in expected
    ]


def restarted(estimator, changed):
    """The outcome after a restart under other settings, that without one, and what was reset."""
    config, samples = pond(estimator)
    site = Timeline("site", config)
    site.add([reading for sample in samples[:-1] for reading in sample])
    restored, resets, *_ = restore("site", changed, unpack(save(site)))
    return restored.add(samples[-1])[-1], site.add(samples[-1])[-1], resets


@pytest.mark.parametrize(
    "change",
    [
        {"estimator": MHE | {"window": 5}},
        {"estimator": "kf"},
        {"sensors": {"a": {"quantity": "level"}} | {q: {"quantity": q} for q in ("level", "rain")}},
    ],
)
def test_a_window_that_no_longer_fits_hands_over_its_moments_and_says_so(change):
    after, unbroken, resets = restarted(MHE, tank("rain", **{"estimator": MHE} | change))
    assert resets == ["what mhe held beyond the state's mean and covariance"]
    assert level(after) == pytest.approx(level(unbroken), rel=1e-5)


def test_bounds_that_were_narrowed_during_a_restart_hold_at_once():
    narrow = MHE | {"bounds": {"level": {"upper": "5 mm"}}}
    after, unbroken, _ = restarted(MHE, tank("rain", estimator=narrow))
    assert level(unbroken) > 15
    assert level(after) == 5
