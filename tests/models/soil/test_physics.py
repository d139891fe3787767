import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from edge_estimator.models.soil.options import TEXTURES
from edge_estimator.models.soil.weather.evapotranspiration import reference_rate
from edge_estimator.models.soil.weather.fao56 import makkink
from edge_estimator.models.terms import Step
from tests.models.soil.columns import (
    DAY,
    HOUR,
    LAYERS,
    VARIABLES,
    at_head,
    result,
    run,
    soil,
    step,
    tensiometer,
)


def textbook(head, texture="loam"):
    """Water content and conductivity, as van Genuchten wrote them."""
    conductivity, theta_s, theta_r, alpha, n = TEXTURES[texture]
    m = 1 - 1 / n
    saturation = (1 + (alpha * np.abs(head)) ** n) ** -m
    relative = saturation**0.5 * (1 - (1 - saturation ** (1 / m)) ** m) ** 2
    return theta_r + (theta_s - theta_r) * saturation, conductivity * relative


@pytest.mark.parametrize("texture", TEXTURES)
def test_without_air_entry_the_retention_curve_is_van_genuchtens(texture):
    model, heads = soil(texture=texture, air_entry=0), -np.geomspace(0.01, 900, 24)
    state = at_head(model, heads)
    assert state[0] == pytest.approx(textbook(heads, texture)[0], rel=1e-12)
    assert result(model, state, "pressure_head") == pytest.approx(heads, rel=1e-6)


def test_soil_stays_saturated_down_to_the_air_entry():
    model = soil(air_entry="5 cm")
    assert result(model, at_head(model, -0.049), "water_content") == pytest.approx(0.43)
    assert (result(model, at_head(model, -0.06), "water_content") < 0.429).all()


def test_steady_rain_drains_at_the_head_whose_conductivity_equals_it():
    model = soil(air_entry=0)
    state, _ = run(model, at_head(model, -2.0), [step(30 * DAY, rain=0.5)] * 6)
    expected = brentq(lambda head: textbook(head)[1] - 0.5e-3 / HOUR, -10, -1e-6)
    assert result(model, state, "pressure_head") == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("rain", "et"), [(0.5, 0.0), (0.0, 0.3)])
def test_steady_flow_over_a_water_table_follows_darcys_law(rain, et):
    model = soil(air_entry=0, depth=0.8, cells=80, spacing="uniform", water_table=0.8, crop_cover=0)
    state, _ = run(model, at_head(model, -0.4), [step(30 * DAY, rain, et)] * 10)
    flux, depths = (rain / HOUR - et / DAY) / 1000, model.grid.centres[::-1]
    exact = solve_ivp(
        lambda _, head: 1 - flux / textbook(head)[1], (0.8, 0), [0.0], t_eval=depths, rtol=1e-9
    )
    assert result(model, state, "pressure_head") == pytest.approx(exact.y[0][::-1], abs=0.002)


@pytest.mark.parametrize("variable", VARIABLES)
@pytest.mark.parametrize("bottom", [{"bottom": "closed"}, {"water_table": 0.9}])
def test_water_at_rest_stays_at_rest(variable, bottom):
    sensors = [tensiometer(depth) for depth in (0.35, 1.2, 1.5)]
    model = soil(*sensors, layers=LAYERS, variable=variable, **bottom)
    start = at_head(model, model.grid.centres - 0.9)
    state, _ = run(model, start, [step(30 * DAY)])
    assert state == pytest.approx(start, abs=1e-8)
    assert model.observe(state)[0] == pytest.approx([-0.55, 0.3, 0.6])


@pytest.mark.parametrize("variable", VARIABLES)
def test_a_water_table_wets_a_dry_column_until_it_rests(variable):
    model = soil(water_table=0.6, variable=variable)
    state, totals = run(model, at_head(model, -20.0), [step(30 * DAY)] * 6)
    assert totals["drainage"] < -300
    assert result(model, state, "pressure_head") == pytest.approx(
        model.grid.centres - 0.6, abs=1e-4
    )


@pytest.mark.parametrize("air_entry", [0.02, 0.0])
@pytest.mark.parametrize("texture", TEXTURES)
class TestEveryTexture:
    def test_takes_or_sheds_a_cloudburst_on_dry_soil(self, texture, air_entry):
        model = soil(texture=texture, air_entry=air_entry)
        state, totals = run(model, at_head(model, -150.0), [step(HOUR, rain=60)] * 3)
        assert totals["infiltration"] + totals["runoff"] == pytest.approx(180)
        assert totals["infiltration"] >= min(179.99, 3e3 * HOUR * TEXTURES[texture][0])
        assert (np.diff(result(model, state, "water_content")) < 1e-6).all()

    def test_ponds_for_three_days_and_drains_again(self, texture, air_entry):
        model = soil(texture=texture, air_entry=air_entry)
        wet, totals = run(model, at_head(model, -3.0), [step(HOUR, rain=400)] * 72)
        assert totals["runoff"] > 0
        assert totals["infiltration"] >= 72e3 * HOUR * TEXTURES[texture][0]
        assert result(model, wet, "water_content")[0] == pytest.approx(TEXTURES[texture].theta_s)
        drained, _ = run(model, wet, [step(HOUR, et=3)] * 24)
        assert result(model, drained, "pressure_head")[0] < -air_entry

    def test_gives_less_than_is_asked_in_a_drought(self, texture, air_entry):
        model = soil(texture=texture, air_entry=air_entry)
        state, totals = run(model, at_head(model, -0.3), [step(6 * HOUR, et=8)] * 360)
        assert 0 < totals["evaporation"] < 0.2 * 720
        assert 0 < totals["transpiration"] < 0.8 * 720
        assert result(model, state, "pressure_head").min() > -500


def test_a_closed_column_fills_and_then_sheds_all_rain():
    model = soil(bottom="closed", depth=0.5)
    full, _ = run(model, at_head(model, -1.0), [step(DAY, rain=10)] * 2)
    _, totals = run(model, full, [step(DAY, rain=10)])
    assert result(model, full, "column_storage") == pytest.approx(0.43 * 500)
    assert totals["runoff"] == pytest.approx(240)


def test_a_moist_soil_meets_the_whole_demand_of_its_crop():
    model = soil(crop_coefficient=1.2, crop_cover=0.75)
    _, totals = run(model, at_head(model, -0.6), [step(6 * HOUR, et=4)])
    assert (totals["transpiration"], totals["evaporation"]) == pytest.approx((0.9, 0.3))


@pytest.mark.parametrize(("head", "share"), [(-0.05, 0.0), (-77.0, 0.5), (-200.0, 0.0)])
def test_roots_take_less_from_waterlogged_and_from_dry_soil(head, share):
    model = soil(crop_cover=1)
    _, balance = model.advance_with_balance(at_head(model, head), step(1.0, et=4))
    assert balance["transpiration"][0] * DAY / 4 == pytest.approx(share, abs=1e-3)


def test_irrigation_acts_as_rain_does():
    model = soil()
    split = Step(0.0, HOUR, {"rain": 1 / HOUR, "irrigation": 3 / HOUR, "reference_et": 0.0})
    start = at_head(model, -2.0)
    assert model.advance(start, split) == pytest.approx(model.advance(start, step(HOUR, rain=4)))


def test_one_long_step_agrees_with_many_short_ones():
    model = soil()
    start = at_head(model, -0.2)
    many, _ = run(model, start, [step(HOUR, et=4)] * 720)
    assert model.advance(start, step(30 * DAY, et=4)) == pytest.approx(many, abs=0.005)


def test_makkink_matches_a_calculation_from_tabulated_constants():
    # At 20 degC the saturation curve rises 0.145 kPa/K; 20 MJ/m2 would evaporate 8.16 mm.
    expected = 0.65 * 0.145 / (0.145 + 0.0665) * 8.16
    assert makkink(20e6 / DAY, 20.0) * 1000 * DAY == pytest.approx(expected, rel=0.005)


def test_reference_et_comes_from_the_best_source_at_hand():
    weather = {"solar_radiation": 300.0, "air_temperature": 15.0}
    assert reference_rate(weather | {"reference_et": 2e-5}, 1.0) == pytest.approx(2e-8)
    assert reference_rate(weather, 1.0) == makkink(300.0, 15.0)
    assert reference_rate({"solar_radiation": 300.0}, 1.0) == 1.0
    assert reference_rate(weather | {"solar_radiation": -5.0}, 1.0) == 0.0


@pytest.mark.parametrize(("demand", "days", "reference"), [(1, 10, 4.2), (3, 2, 1.95)])
def test_bare_loam_evaporates_as_in_vanderborghts_benchmark(demand, days, reference):
    """The cases are of Vanderborght et al. (2005), and the mm those of a grid of 500 cells."""
    loam = {"theta_r": 0.08, "theta_s": 0.43, "alpha": 4, "n": 1.6, "air_entry": 0}
    model = soil(**loam, saturated_conductivity="0.5 m/day", depth=1, bottom="closed", crop_cover=0)
    _, totals = run(model, at_head(model, -2.0), [step(HOUR, et=demand)] * 24 * days)
    assert totals["evaporation"] == pytest.approx(reference, rel=0.05)
