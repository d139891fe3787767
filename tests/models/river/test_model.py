from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from edge_estimator.cli.analysis_input import replayed
from edge_estimator.estimators.batch import run_filter
from edge_estimator.models.river import water
from edge_estimator.models.terms import Step
from edge_estimator.settings.problems import Problems
from tests.support.shared import shared
from tests.support.sites import settings

DAY = 86400.0
INPUTS = {
    "upstream_bod": 5.0,
    "upstream_oxygen": 8.0,
    "flow": 2.0,
    "water_temperature": 20.0,
    "solar_radiation": 600.0,
}


def river(*quantities, noise=None, **options):
    sensors = {quantity: {"quantity": quantity, "noise": noise} for quantity in quantities}
    model = {"kind": "river", "volume": "172800 m3", **options}
    return settings(model=model, sensors=sensors).built_model


@pytest.mark.parametrize(("celsius", "tabled"), [(0, 14.62), (10, 11.29), (20, 9.09), (30, 7.56)])
def test_saturation_matches_the_standard_table(celsius, tabled):
    assert water.saturation(celsius, 101.325) == pytest.approx(tabled, abs=0.006)


def test_still_water_follows_the_oxygen_sag_of_streeter_and_phelps():
    model = river("bod", "oxygen", "water_temperature")
    full, k1, ka, days = water.saturation(20, 101.325), 0.32, 0.5, 3
    step = Step(0, days * DAY, {"water_temperature": 20.0})
    bod, oxygen = model.advance(np.array([[10.0, full - 1]]), step)[0]
    sag = 10 * k1 / (ka - k1) * (np.exp(-k1 * days) - np.exp(-ka * days)) + np.exp(-ka * days)
    assert (bod, full - oxygen) == pytest.approx((10 * np.exp(-k1 * days), sag))


def test_a_step_with_algae_solves_the_documented_equations():
    supplies = {"source": "0.4 mg/L/d", "photosynthesis": "2 mg/L/d", "respiration": "1 mg/L/d"}
    model = river("bod", "oxygen", *INPUTS, algae=True, algal_death_rate="0.7 /d", **supplies)

    def slope(_, x):
        (L, C, A, D), lit = x, 600 / 800
        grown = 3 * lit * A * (1 - A / 30)
        return [
            (5 - L) - 0.32 * L + 0.4 + 0.5 * D,
            (8 - C) - 0.32 * L + 0.5 * (water.saturation(20, 101.325) - C) + 2 * lit + grown - 1,
            (1 - A) + grown - 0.7 * A,
            -D + 0.7 * A - 0.5 * D,
        ]

    start = np.array([3.0, 7.0, 2.0, 0.5])
    exact = solve_ivp(slope, (0, 1.5), start, rtol=1e-10, atol=1e-12).y[:, -1]
    moved = model.advance(start[None], Step(0, 1.5 * DAY, INPUTS))[0]
    assert moved == pytest.approx(exact, rel=0.02)  # crowding is held for three hours
    fine = start[None]
    for _ in range(360):
        fine = model.advance(fine, Step(0, 360, INPUTS))
    assert fine[0] == pytest.approx(exact, rel=1e-3)


def test_every_parameter_acts_when_learnt_as_it_does_when_configured():
    quantities, step = ("bod", "oxygen", *INPUTS), Step(0, DAY, INPUTS)
    model, states = river(*quantities, algae=True), np.full((2, 4), 3.0)
    for name, known in model.parameters.items():
        other = known.value + known.sd
        both = model.advance(states, step, {name: np.array([known.value, other])})
        configured = river(*quantities, algae=True, **{name: f"{other} {known.unit}"})
        assert both[1] == pytest.approx(configured.advance(states, step)[1]), name
        assert both[0] != pytest.approx(both[1]), name


def test_noise_is_table_one_for_a_day_however_the_day_is_divided():
    model, state = river("bod", "upstream_bod", "flow"), np.ones(1)
    half = Step(0, DAY / 2, INPUTS)
    kept, noise = model.linearize_advance(state, half)[1].item(), model.process_noise(state, half)
    assert noise.item() * (1 + kept**2) == pytest.approx(0.4)


def test_a_silent_upstream_sensor_is_not_taken_for_clean_water():
    model, state = river("bod", "upstream_bod", "flow"), np.array([4.0])
    blind = Step(0, DAY, {"flow": 2.0})
    assert model.advance(state[None], blind).item() == pytest.approx(4 * np.exp(-0.32))
    assert model.process_noise(state, blind) > model.process_noise(state, Step(0, DAY, INPUTS))


@pytest.mark.parametrize(
    ("quantities", "options", "advice"),
    [
        (["flow"], {}, "sensor of bod or oxygen"),
        (["oxygen"], {}, "water_temperature"),
        (["bod"], {"algae": True}, "solar_radiation"),
        (["bod", "upstream_bod"], {}, "needs a flow"),
        (["bod", "upstream_oxygen"], {}, "sensor of oxygen"),
        (["bod"], {"decay_rate": 0.32}, "write the unit"),
        (["bod"], {"bod_drift": 0.5}, "write the unit"),
        (["bod"], {"noise": 0.6}, "write the unit"),
    ],
)
def test_a_site_that_cannot_work_is_refused_with_advice(quantities, options, advice):
    with pytest.raises(Problems, match=advice):
        river(*quantities, **options)


def test_the_forecast_of_the_otra_an_hour_ahead_beats_persistence():
    site = settings(
        model={"kind": "river", "volume": "2e6 m3", "air_pressure": "97.6 kPa"},
        learn={"parameters": ["photosynthesis", "respiration"]},
        date_order="day-first",
        sensors={
            "Cobs": {"quantity": "oxygen", "noise": "0.02 mg/L"},
            "Ci": {"quantity": "upstream_oxygen"},
            "Qi": {"quantity": "flow"},
            "Temp": {"quantity": "water_temperature"},
            "PAR": {"quantity": "solar_radiation", "unit": "kW/m2"},
        },
    )
    outcomes, ekf = replayed("otra", site, [shared("data/river/otra.csv")]), site.built_estimator
    assert {outcome.estimate["status"] for outcome in outcomes} == {"ok"}
    steps = [outcome.step for outcome in outcomes]
    read = np.array([outcome.estimate["sensors"]["Cobs"]["reading"] for outcome in outcomes])
    assert {step.dt for step in steps[1:]} == {300}

    # The inputs are held at their last values, so the forecast knows nothing of the future.
    updates = run_filter(ekf, zip(steps, read[:, None], strict=True))
    ahead = [
        ekf.predict(u.belief, replace(s, dt=3600)) for u, s in zip(updates, steps, strict=True)
    ]
    forecast = np.array([ekf.moments(belief).mean[1] for belief in ahead])
    ours, persistence, trend = (
        np.sqrt(np.mean((guess - read[24:]) ** 2))
        for guess in (forecast[12:-12], read[12:-12], 2 * read[12:-12] - read[:-24])
    )
    print(f"RMSE in mg/L: model {ours:.3f}, persistence {persistence:.3f}, trend {trend:.3f}")
    assert ours < persistence
