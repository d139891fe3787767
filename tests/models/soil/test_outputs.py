"""What a state of the column implies, against the model's own physics run forward."""

import numpy as np
import pytest
from scipy.optimize import brentq

from edge_estimator.models.protocol import BIASES
from edge_estimator.models.soil.options import TEXTURES
from edge_estimator.models.terms import Step
from tests.models.soil.columns import DAY, HOUR, LAYERS, at_head, probe, result, run, soil, step


def test_a_growers_own_limits_give_the_figures_of_a_hand_calculation():
    model = soil(root_depth=0.5, field_capacity=0.3, wilting_point=0.1, allowed_depletion=0.4)
    given = Step(0.0, 0.0, {"recent_reference_et": 5 / DAY})
    values = {k: v[0] for k, v in model.derive(np.full((1, 24), 0.25), given).items()}
    assert values["depletion"] == values["irrigation_need"] == pytest.approx(25)
    assert values["stress_depletion"] == pytest.approx(40)
    assert values["available_fraction"] == pytest.approx(0.75)
    assert values["hours_to_stress"] == pytest.approx(72, rel=0.01)


@pytest.mark.parametrize("texture", TEXTURES)
def test_field_capacity_is_about_where_drainage_slows_to_a_millimetre_a_day(texture):
    model = soil(texture=texture)

    def level(name, value):
        def excess(water):
            return result(model, np.full((1, 24), water), name) - value

        return brentq(excess, 0.01, TEXTURES[texture].theta_s)

    assert level("depletion", 0.0) == pytest.approx(level("drainage", 1.0), abs=0.025)
    assert result(model, at_head(model, -150.0), "available_fraction") == pytest.approx(0, abs=1e-9)


def test_the_advised_irrigation_refills_the_root_zone():
    model = soil()
    dry = at_head(model, -10.0)
    need = result(model, dry, "irrigation_need")
    wet, totals = run(model, dry, [step(HOUR, rain=need / 24)] * 24)
    assert need > 50
    assert totals["runoff"] == 0
    assert result(model, wet, "depletion") == pytest.approx(0, abs=0.02 * need)


@pytest.mark.parametrize("texture", ["sandy loam", "loam", "clay loam"])
def test_stress_comes_about_when_it_was_forecast(texture):
    model, weather = soil(texture=texture, reference_et="5 mm/day"), step(HOUR, et=5)
    state = at_head(model, -0.3)
    while result(model, state, "depletion") < 5:
        state = model.advance(state, weather)
    forecast, hours = result(model, state, "hours_to_stress"), 0
    while result(model, state, "depletion") < result(model, state, "stress_depletion"):
        state, hours = model.advance(state, weather), hours + 1
    # The forecast takes the crop's full demand, which a drying soil no longer meets.
    assert 0.7 * hours < forecast < 1.1 * hours


@pytest.mark.parametrize("rain", [0, 30])
def test_the_rates_are_those_of_the_water_balance(rain):
    model, weather = soil(), step(10.0, rain=rain, et=4)
    state, _ = run(model, at_head(model, -0.5), [step(HOUR, rain=rain, et=4)] * 3)
    state, moved = run(model, state, [weather])
    moved["evapotranspiration"] = moved["evaporation"] + moved["transpiration"]
    rates = model.derive(state, weather)
    assert (moved["runoff"] > 0) == (rain > 0)
    for name in ("evapotranspiration", "drainage", "runoff"):
        assert rates[name][0] == pytest.approx(moved[name] * DAY / 10, rel=1e-4)


def test_offsets_shift_the_profile_and_leave_the_depletion_alone():
    model = soil(probe(0.1), probe(0.5))
    state, offsets = np.full((1, 24), 0.2), {BIASES: np.array([[0.06, -0.02]])}
    expected = 0.2 + np.interp(
        np.log(model.grid.centres + 0.05), np.log([0.15, 0.55]), [0.06, -0.02]
    )
    assert result(model, state, "water_content", offsets) == pytest.approx(expected)
    assert result(model, state, "depletion", offsets) == pytest.approx(
        result(model, state, "depletion")
    )


def test_a_probe_says_nothing_of_another_layer():
    model = soil(probe(0.1), probe(0.6), layers=LAYERS)
    state = at_head(model, -1.0)
    profile = result(model, state, "water_content", {BIASES: np.array([[0.05, 0.0]])})
    assert profile - state[0] == pytest.approx(0.05 * (model.grid.centres < 0.35))


@pytest.mark.parametrize(
    "options", [{"wilting_point": 0.1}, {"field_capacity": 0.1, "wilting_point": 0.2}]
)
def test_limits_that_hold_no_water_are_refused(options):
    with pytest.raises(ValueError, match="wilting_point"):
        soil(**options)


def test_flows_are_the_same_to_the_bit_whether_or_not_the_step_was_just_linearised():
    model, storm = soil(probe(0.1), texture="clay loam"), step(3600.0, rain=30.0, et=4.0)
    (state,), learnt = at_head(model, -1.0), {"alpha": np.array([2.3])}
    fresh = model.flows(state, storm, learnt)
    model.linearize_advance(state, storm, learnt)
    assert model.flows(state, storm, learnt) == fresh
    balance = model.advance_with_balance(state[None], storm, learnt)[1]
    assert fresh["runoff"] / 24 == pytest.approx(balance["runoff"][0])
    assert 5 < balance["runoff"][0] < 30
