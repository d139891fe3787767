"""The product's estimators on the soil model."""

import csv

import numpy as np
import pytest

from edge_estimator.models.review import Evidence
from edge_estimator.models.terms import Step
from edge_estimator.settings.site import SiteSettings
from tests.models.soil.columns import HOUR, VARIABLES, at_head, soil, step
from tests.support.shared import shared


def estimator_for(kind, model, quantity, depths):
    sensors = {f"s{i}": {"quantity": quantity, "depth": depth} for i, depth in enumerate(depths)}
    return SiteSettings(
        model={"kind": "soil"} | model, estimator=kind, sensors=sensors
    ).built_estimator


def track(estimator, steps, readings):
    """What the sensors should read after each sample."""
    belief, means, notes = estimator.start(estimator.model.prior(readings[0])), [], {}
    for one, sample in zip(steps, readings, strict=True):
        named = {f"s{i}": value for i, value in enumerate(sample) if np.isfinite(value)}
        inputs, notes, *_ = estimator.model.review(Evidence(one, named, notes))
        predicted = estimator.predict(belief, Step(one.time, one.dt, inputs))
        belief = estimator.update(predicted, sample).belief
        moments = estimator.moments(belief)
        assert np.isfinite(moments.covariance).all()
        means.append(moments.mean)
    return estimator.model.observe(np.array(means))


def rms(errors):
    return np.sqrt(np.nanmean(errors**2))


def fort_assiniboine():
    """Hourly steps and readings from the USDA's SCAN station."""
    with shared("data/soil/forcing_data_Fort_Assiniboine_raw.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    table = np.array(
        [[row[i] or "nan" for i in (3, 5, 19, 8, 9, 10, 11, 12)] for row in rows], float
    )
    steps = []
    for inches, fahrenheit, sun in table[:, :3].tolist():
        inputs = {"rain": inches * 25.4 / HOUR, "solar_radiation": sun}
        inputs["air_temperature"] = (fahrenheit - 32) / 1.8
        steps.append(Step(0.0, HOUR, {k: v for k, v in inputs.items() if np.isfinite(v)}))
    return steps, table[:, 3:] / 100


@pytest.mark.parametrize(
    ("kind", "hours"), [("ekf", 4800), ("ekf-rem", 4800), ("ukf", 200), ("pf", 20)]
)
@pytest.mark.long
def test_a_real_record_gives_finite_estimates_near_its_readings(kind, hours):
    steps, readings = (part[:hours] for part in fort_assiniboine())
    depths = [0.05, 0.1, 0.2, 0.51, 1.02]
    estimator = estimator_for(kind, {"texture": "clay loam"}, "water_content", depths)
    estimates = track(estimator, steps, readings)
    assert np.isfinite(estimates).all()
    assert rms(estimates - readings) < 0.05


@pytest.mark.parametrize("variable", VARIABLES)
@pytest.mark.parametrize("bottom", [{}, {"water_table": 1.0}])
def test_tensiometers_correct_a_model_that_misses_the_irrigation(variable, bottom):
    options = {"texture": "loam", "variable": variable} | bottom
    estimator = estimator_for("ekf", options, "pressure_head", [0.1, 0.3, 0.6, 1.3])
    field = soil(*estimator.model.measuring, crop_coefficient=1.3, **options)
    state, truth = at_head(field, field.grid.centres - 1.0 if bottom else -1.5), []
    for hour in range(400):
        state = field.advance(state, step(HOUR, rain=5 * (hour % 150 > 144), et=3))
        truth.append(field.observe(state)[0])
    readings, steps = np.random.default_rng(0).normal(truth, 0.1), [Step(0.0, HOUR)] * 400
    corrected = rms(track(estimator, steps, readings) - truth)
    readings[1:] = np.nan
    assert corrected < 0.1
    assert corrected < 0.3 * rms(track(estimator, steps, readings) - truth)


@pytest.mark.parametrize("kind", ["ekf", "ekf-rem"])
def test_readings_beyond_the_textures_range_are_followed_and_left_behind(kind):
    estimator = estimator_for(kind, {"texture": "loam"}, "water_content", [0.1, 0.4])
    readings = np.repeat([0.04, 0.5, 0.25], 240)[:, None].repeat(2, axis=1)
    estimates = track(estimator, [Step(0.0, HOUR)] * 720, readings)
    assert (
        pytest.approx(np.tile([0.04, 0.43, 0.25], (2, 1)), abs=0.02) == estimates[[239, 479, 719]].T
    )
