from dataclasses import replace

import numpy as np
import pytest

from edge_estimator.analysis.observability import (
    covariances,
    maximum_multiplicity,
    orthogonal_ranking,
    sensitivity,
)
from edge_estimator.analysis.trajectory import Trajectory, follow, linearize
from edge_estimator.estimators.batch import run_filter
from edge_estimator.models.terms import Step
from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.papers.bo import setup as bo
from tests.support.linear import build, oscillators, record


@pytest.fixture
def model():
    model = oscillators(scale=[1e3, 1, 1e-2, 5])
    model.derive = lambda states, step: {}
    return model


def test_the_covariance_of_any_sensors_is_that_of_a_filter_which_reads_them(model):
    samples = record(model, [3, 1, 7, 2, 2, 9, 4, 1], missing=0.3)
    system = linearize(model, follow(model, samples), most=100)
    sets = [[0, 2], [1, 2]]
    *_, last = covariances(system, sets, [range(4)] * 2)
    for sensors, P in zip(sets, last, strict=True):
        used = np.isin(range(3), sensors)
        ekf = build(model, "ekf")
        *_, update = run_filter(ekf, [(step, np.where(used, y, np.nan)) for step, y in samples])
        exact = ekf.moments(update.belief).covariance
        assert P * np.outer(system.scale, system.scale) == pytest.approx(exact, rel=1e-8)


def test_pooling_samples_keeps_every_reading_and_the_whole_transition(model):
    trajectory = follow(model, record(model, [1] * 50, missing=0.2))
    system = linearize(model, trajectory, most=7)
    assert len(system.F) == 8
    assert system.counts.sum(axis=0).tolist() == trajectory.read.sum(axis=0).tolist()
    whole = system.scale[:, None] * np.linalg.multi_dot(system.F[::-1]) / system.scale
    assert whole == pytest.approx(model.transition(49))


def test_a_gap_longer_than_the_models_memory_forgets_the_state(model):
    samples = record(model, [1, 1, 1])
    samples[2] = replace(samples[2][0], dt=2 * model.memory), samples[2][1]
    system = linearize(model, follow(model, samples), most=10)
    assert not system.F[2].any()
    assert system.Q[2] == pytest.approx(system.prior)


def test_the_sensitivity_of_a_soil_column_agrees_with_finite_differences():
    soil = SiteSettings(**bo.site_table(cells=8)).built_model
    steps = [Step(600 * k, 600, {"rain": 0.0, "irrigation": 1e-4}) for k in range(13)]
    start, nudge = np.full(8, bo.TRUE_HEAD), 1e-5
    history = [np.vstack([start, start + nudge * np.eye(8), start - nudge * np.eye(8)])]
    for step in steps[1:]:
        history.append(soil.advance(history[-1], step))
    readings = np.array([soil.observe(states) for states in history])
    slopes = (readings[:, 1:9] - readings[:, 9:]).transpose(2, 0, 1) / (2 * nudge)
    system = linearize(soil, Trajectory(steps, np.array(history)[:, 0], np.ones((13, 4))), 100)
    assert sensitivity(system) * bo.SENSOR_NOISE / system.scale == pytest.approx(slopes, abs=1e-4)


def test_a_large_column_that_repeats_another_ranks_last():
    assert orthogonal_ranking(np.array([[9, 10, 0], [0.1, 0, 0], [0, 0, 1]])) == [1, 2, 0]


@pytest.mark.parametrize(
    ("F", "sensors"),
    [
        (np.diag([0.5, 0.7, 1.0]), 1),
        (np.diag([0.5, 1.0, 1.0]), 2),
        (np.eye(3), 3),
        (np.eye(3) + np.eye(3, k=1), 1),  # a position shows its speed and acceleration
    ],
)
def test_maximum_multiplicity_counts_independent_modes_that_share_an_eigenvalue(F, sensors):
    assert maximum_multiplicity(F) == sensors
