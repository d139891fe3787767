import numpy as np
import pytest

from edge_estimator.models.protocol import StepError
from edge_estimator.models.soil.grid import Grid
from edge_estimator.models.soil.options import TEXTURES, SoilOptions
from edge_estimator.models.soil.parameters import SoilParameters
from edge_estimator.models.soil.richards.solver import Solver
from tests.models.soil.columns import (
    DAY,
    HOUR,
    LAYERS,
    VARIABLES,
    at_head,
    probe,
    result,
    run,
    soil,
    step,
    tensiometer,
)


def differences(function, model, state, learnt):
    """Central differences by the state and by each parameter, and the scale of each column."""
    point, n = np.concatenate([state, *learnt.values()]), len(state)
    scale = np.array([1.0] * n + [model.parameters[name].sd for name in learnt])
    points = point + 1e-6 * np.vstack([np.diag(scale), -np.diag(scale)])
    values = function(points[:, :n], dict(zip(learnt, points[:, n:].T, strict=True)))
    above, below = np.split(values, 2)
    return (above - below).T / 2e-6, scale


def all_parameters(model):
    return {name: np.array([0.97 * known.value]) for name, known in model.parameters.items()}


@pytest.mark.parametrize("variable", VARIABLES)
@pytest.mark.parametrize("bottom", [{}, {"bottom": "closed"}, {"water_table": 1.1}])
@pytest.mark.parametrize(
    "weather", [step(120.0), step(HOUR, rain=3), step(2 * HOUR, rain=80), step(9 * DAY, et=7)]
)
def test_the_tangent_agrees_with_finite_differences(variable, bottom, weather):
    model = soil(layers=LAYERS, variable=variable, **bottom)
    learnt = all_parameters(model)
    state = model.from_heads(np.linspace(-2.0, 0.3 if bottom else -0.5, 24), learnt)
    expected, scale = differences(lambda x, p: model.advance(x, weather, p), model, state, learnt)
    after, jacobian = model.linearize_advance(state, weather, learnt)
    assert np.array_equal(after, model.advance(state[None], weather, learnt)[0])
    assert jacobian * scale == pytest.approx(expected, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("variable", VARIABLES)
@pytest.mark.parametrize("learning", [False, True])
def test_the_sensors_jacobian_agrees_with_finite_differences(variable, learning):
    sensors = [kind(depth) for kind in (probe, tensiometer) for depth in (0.0, 0.34, 0.8, 1.45)]
    model = soil(*sensors, layers=LAYERS, variable=variable)
    learnt = all_parameters(model) if learning else {}
    state = model.from_heads(np.linspace(-2.0, 0.3, 24), learnt)
    expected, scale = differences(model.observe, model, state, learnt)
    readings, jacobian = model.linearize_observe(state, learnt)
    assert readings == pytest.approx(model.observe(state[None], learnt)[0])
    assert jacobian * scale == pytest.approx(expected, rel=1e-4, abs=1e-6)


def test_both_variables_describe_the_same_flow():
    heads = []
    for variable in VARIABLES:
        model = soil(layers=LAYERS, water_table=1.0, variable=variable)
        state, _ = run(model, at_head(model, -3.0), [step(HOUR, rain=30), step(DAY, et=5)])
        heads.append(result(model, state, "pressure_head"))
    assert heads[0] == pytest.approx(heads[1], abs=1e-7)


def test_a_step_depends_on_neither_earlier_calls_nor_the_rest_of_the_batch():
    model, weather = soil(), step(HOUR, rain=20)
    states = np.random.default_rng(0).uniform(0.1, 0.43, (5, 24))
    kept = states.copy()
    together = model.advance(states, weather)
    alone = [soil().advance(state[None], weather)[0] for state in states]
    assert np.array_equal(together, alone)
    assert np.array_equal(states, kept)


@pytest.mark.parametrize("seed", range(8))
def test_rough_and_impossible_states_give_physical_ones_and_keep_their_water(seed):
    rng, names = np.random.default_rng(seed), list(TEXTURES)
    for _ in range(60):
        upper, lower = rng.choice(names, 2).tolist()
        model = soil(
            layers=[{"texture": upper, "down_to": 0.3}, {"texture": lower}],
            variable=VARIABLES[seed % 2],
            air_entry=0.0 if seed > 5 else 0.02,
            **[{}, {"bottom": "closed"}, {"water_table": rng.uniform(0, 2)}][rng.integers(3)],
        )
        rough = 1 - 10 ** rng.uniform(-2, 5.5, 24) if seed % 2 else rng.uniform(-0.05, 0.6, 24)
        dt = 10 ** rng.uniform(-3, np.log10(30 * DAY))
        weather = step(dt, rng.choice([0, 10 ** rng.uniform(-2, 2)]), rng.uniform(0, 8))
        state, _ = run(model, rough[None], [weather])
        water = result(model, state, "water_content")
        assert ((water >= 0) & (water <= 0.46)).all()
        assert np.isfinite(model.linearize_advance(rough, weather)[1]).all()


def test_a_step_of_no_time_changes_nothing():
    model = soil()
    state = at_head(model, -1.0)
    after, jacobian = model.linearize_advance(state[0], step(0.0, rain=5))
    assert np.array_equal(model.advance(state, step(0.0, rain=5)), state)
    assert np.array_equal(after, state[0])
    assert np.array_equal(jacobian, np.eye(24))


@pytest.mark.parametrize(("value", "rain"), [(np.nan, 0.0), (np.inf, 0.0), (0.2, np.nan)])
def test_a_step_without_a_solution_says_so(value, rain):
    model, states = soil(), np.full((2, 24), 0.2)
    states[1, 5] = value
    with pytest.raises(StepError, match="did not converge"):
        model.advance(states, step(HOUR, rain))
    with pytest.raises(StepError, match="did not converge"):
        model.linearize_advance(states[1], step(HOUR, rain))


@pytest.mark.parametrize(
    ("states", "soils", "forcing", "dt"),
    [
        ((2, 4), 1, (1, 5), 1),
        ((3, 3), 2, (1, 5), 1),
        ((2, 3), 1, (1, 4), 1),
        ((2, 3), 1, (1, 5), -1),
    ],
)
def test_the_solver_refuses_arguments_that_do_not_fit(states, soils, forcing, dt):
    options = SoilOptions(texture="loam", cells=3)
    materials = SoilParameters(options, Grid(options)).materials().repeat(soils, axis=0)
    with pytest.raises(ValueError, match=r"cells|rows|cannot last"):
        Solver(np.ones(3), as_head=True).advance(-np.ones(states), materials, np.zeros(forcing), dt)
