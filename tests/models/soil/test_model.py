import numpy as np
import pytest

from edge_estimator.models.protocol import bounds
from edge_estimator.models.soil import Soil
from edge_estimator.models.soil.options import TEXTURES
from edge_estimator.models.terms import Step
from tests.models.soil.columns import (
    DAY,
    HOUR,
    LAYERS,
    VARIABLES,
    at_head,
    probe,
    result,
    soil,
    step,
    tensiometer,
)


@pytest.mark.parametrize("name", ["clay loam", "clay_loam", "Clay-Loam", " CLAY  LOAM"])
def test_a_texture_is_found_however_it_is_written(name):
    assert Soil.Options(texture=name).hydraulics() == TEXTURES["clay loam"]


def test_parameters_take_units_and_replace_those_of_a_texture():
    options = Soil.Options(
        texture="loam", saturated_conductivity="36 mm/h", alpha="0.02 /cm", theta_s="45 %"
    )
    assert options.hydraulics() == pytest.approx((1e-5, 0.45, 0.078, 2.0, 1.56))


def test_standard_deviations_are_in_the_unit_of_the_variable():
    assert Soil.Options(texture="loam", initial_sd="3 %").initial_sd == 0.03
    assert Soil.Options(texture="loam", variable="pressure_head", daily_sd="2 cm").daily_sd == 0.02


@pytest.mark.parametrize(
    ("options", "fix"),
    [
        ({"texture": "lome"}, 'did you mean "loam"'),
        ({"texture": None, "n": 1.5}, "add a texture"),
        ({"theta_r": 0.39, "theta_s": 0.4}, "above theta_r"),
        ({"root_depth": 2}, 'set depth = "2 m"'),
        ({"reference_et": 3}, "3 mm/day"),
        ({"water_table": 1, "bottom": "closed"}, "remove bottom"),
        ({"layers": LAYERS, "texture": "loam"}, "inside each layer"),
        ({"layers": LAYERS[::-1]}, "needs its lower edge"),
        ({"layers": LAYERS[:1]}, "remove its down_to"),
        ({"layers": LAYERS[:1] + LAYERS}, "from the top down"),
        ({"layers": LAYERS, "depth": 0.3}, "from the top down"),
        ({"initial_sd": "3 cm"}, "does not convert"),
    ],
)
def test_bad_options_name_their_fix(options, fix):
    with pytest.raises(ValueError, match=fix):
        soil(**options)


def test_a_probe_below_the_column_names_the_fix():
    with pytest.raises(ValueError, match=r'below the column.*depth = "2.5 m"'):
        soil(probe(2.0))


def test_variables_say_where_they_are_whatever_the_sensors():
    names = [v.name for v in soil().variables]
    assert [v.name for v in soil(probe(0.123), tensiometer(1.4)).variables] == names
    assert len({v.name for v in soil(cells=500, spacing="uniform").variables}) == 500
    assert soil(depth=1, cells=10, spacing="uniform").variables[1].name == "water_content_at_15cm"


def test_even_thin_layers_get_cells_of_their_own():
    edges = [0.01, 0.02, 1.48, 1.49]
    grid = soil(layers=[{"texture": "sand", "down_to": e} for e in [*edges, None]], cells=6).grid
    assert set(edges) <= set(grid.faces.tolist())
    assert set(grid.layer) == {0, 1, 2, 3, 4}


def test_a_probe_reads_its_own_layer_and_a_tensiometer_the_head_between_cells():
    model = soil(probe(0.349), probe(0.351), tensiometer(0.35), layers=LAYERS)
    water = result(model, at_head(model, -1.0), "water_content")
    assert model.observe(at_head(model, -1.0))[0] == pytest.approx([water[0], water[-1], -1.0])


def test_storage_is_the_depth_of_water_above_the_roots_and_in_the_column():
    model, state = soil(root_depth="45 cm"), np.full((1, 24), 0.2)
    assert result(model, state, "root_zone_storage") == pytest.approx(90)
    assert result(model, state, "column_storage") == pytest.approx(300)
    assert model.derive(state, step(0.0)).keys() == {
        n for n, o in model.outputs.items() if not o.reviewed
    }


@pytest.mark.parametrize("variable", VARIABLES)
@pytest.mark.parametrize("name", soil().parameters)
def test_a_learnt_parameter_acts_as_the_option_of_that_name(name, variable):
    sensors, weather = (probe(0.1), tensiometer(0.3)), step(DAY, rain=0.5, et=6)
    model = soil(*sensors, variable=variable)
    learnt = {name: (model.parameters[name].value or 0.5) * np.array([0.9, 1.1])}
    states = at_head(model, -1.0).repeat(2, axis=0)
    after = model.advance(states, weather, learnt)
    assert not np.allclose(after[0], after[1])
    for i, value in enumerate(learnt[name].tolist()):
        other = soil(*sensors, variable=variable, **{name: value})
        assert after[i] == pytest.approx(other.advance(states, weather)[i])
        assert model.observe(after, learnt)[i] == pytest.approx(other.observe(after)[i])
        ours, expected = model.derive(after, weather, learnt), other.derive(after, weather)
        # The root zone stays the configured one.
        for key in ("evapotranspiration", "pressure_head") if name == "root_depth" else expected:
            assert ours[key][i] == pytest.approx(expected[key][i])


def test_deeper_layers_move_with_a_learnt_parameter():
    learnt = {"theta_s": np.array([0.44]), "alpha": np.array([15.0])}
    model = soil(layers=LAYERS)
    moved = [
        LAYERS[0] | {"theta_s": 0.44, "alpha": 15},
        LAYERS[1] | {"theta_s": 0.44, "alpha": 3.8},
    ]
    assert model.from_heads(-np.ones(24), learnt) == pytest.approx(
        at_head(soil(layers=moved), -1)[0]
    )


@pytest.mark.parametrize("value", [-1.0, 0.0, 1e3])
@pytest.mark.parametrize("name", soil().parameters)
def test_a_learnt_value_out_of_bounds_still_gives_a_step(name, value):
    model = soil()
    after = model.advance(at_head(model, -1.0), step(HOUR, 5, 5), {name: np.array([value])})
    assert ((after > 0) & (after < 1.1)).all()


def test_an_unknown_parameter_is_refused():
    with pytest.raises(ValueError, match='no parameter "porosity"'):
        soil().advance(np.full((1, 24), 0.2), step(HOUR), {"porosity": np.ones(1)})


@pytest.mark.parametrize("variable", VARIABLES)
def test_the_prior_passes_through_the_first_readings(variable):
    model = soil(probe(0.1), probe(0.3), tensiometer(0.9), layers=LAYERS, variable=variable)
    readings = model.observe(model.prior(np.array([0.15, np.nan, -2.0])).mean[None])[0]
    assert readings[[0, 2]] == pytest.approx([0.15, -2.0], rel=0.05)  # cells round a corner


@pytest.mark.parametrize("variable", VARIABLES)
@pytest.mark.parametrize("reading", [np.nan, 0.0, 0.03, 0.9])
def test_the_prior_is_a_proper_gaussian_within_bounds_for_any_reading(variable, reading):
    model = soil(probe(0.1), variable=variable)
    prior, (lower, upper) = model.prior(np.array([reading])), bounds(model)
    assert ((prior.mean >= lower) & (prior.mean <= upper)).all()
    assert np.linalg.eigvalsh(prior.covariance).min() > 0


def test_the_prior_rests_on_a_water_table():
    model = soil(water_table=0.8)
    heads = result(model, model.prior(np.empty(0)).mean[None], "pressure_head")
    assert heads == pytest.approx(model.grid.centres - 0.8)


def test_process_noise_grows_with_time_and_rain_and_levels_off():
    model, state = soil(), np.full(24, 0.25)
    dry, wet, unknown, longer, endless = (
        model.process_noise(state, one)
        for one in (step(HOUR), step(HOUR, 5), Step(0, HOUR), step(2 * HOUR), Step(0, 1e9))
    )
    assert longer == pytest.approx(2 * dry, rel=0.01)
    assert wet[0, 0] > unknown[0, 0] > 2 * dry[0, 0]
    assert wet[-1, -1] - dry[-1, -1] < 0.01 * (wet[0, 0] - dry[0, 0])
    assert dry[0, 0] > dry[0, 1] > dry[0, 10] > 0
    assert endless.max() < 0.1**2


def test_the_papers_white_noise_can_be_configured():
    white = {"initial_sd": 0.1, "daily_sd": 0.002, "rain_sd": 0, "depth_correlation": 0}
    model = soil(probe(0.1), variable="pressure_head", initial_head=-1.1, **white)
    prior = model.prior(np.array([0.3]))
    assert prior.mean == pytest.approx(-1.1)
    assert prior.covariance == pytest.approx(0.01 * np.eye(24))
    noise = model.process_noise(prior.mean, Step(0, 120.0))
    assert noise == pytest.approx(0.002**2 / 720 * np.eye(24), rel=1e-4)
