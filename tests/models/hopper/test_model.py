from functools import cache

import numpy as np
import pytest

from edge_estimator.models.hopper import Hopper, HopperOptions
from edge_estimator.models.hopper.balances import ABOARD, DENSITY, LOST, PUMPED, RATE, VOLUME
from edge_estimator.models.protocol import differentiate
from edge_estimator.models.terms import Sensor, Step
from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.simulation.hopper.plant import HopperPlant, Ship
from tests.support.linear import build

SENSORS = [
    Sensor("volume", "hopper_volume", 10.0),
    Sensor("mass", "hopper_mass", 12e3),
    Sensor("inflow", "inflow", 0.15),
    Sensor("density", "inflow_density", 10.0),
]
MODEL = Hopper(HopperOptions(), SENSORS)
STATE = np.array([12e3, 9.0, 8e6, 1150.0, 2e6, 4e3, 10e6])
PUMPING = {"inflow": 11.0, "inflow_density": 1300.0}
STEADY = PUMPING | {"pipe_period": 5.0}
RESULTS = ("overflow_rate", "overflow_density", "solids_lost")
FILTERS = {kind: {"kind": kind} for kind in ("ekf", "ekf-rem", "ukf", "pf")} | {
    f"{first}-{second}": {"kind": "cascade", "stages": [first, second]}
    for first in ("ukf", "pf")
    for second in ("ukf", "pf")
}


@cache
def load(overflow="free"):
    """A simulated load: noisy readings in the order of SENSORS, and the true RESULTS."""
    site = SiteSettings(model="hopper", sensors={s.name: {"quantity": s.quantity} for s in SENSORS})
    rng = np.random.default_rng(11)
    truths = list(HopperPlant(site, Ship(overflow)).run(range(0, 5400, 5), rng))
    readings = [[rng.normal(t.readings[s.name], s.noise) for s in SENSORS] for t in truths]
    return np.array(readings), np.array([[t.values[name] for name in RESULTS] for t in truths])


def track(table, readings):
    """The estimates of RESULTS and their sd, with each sample's inputs held until the next."""
    estimator, moments = build(MODEL, **table), []
    belief = estimator.start(MODEL.prior(readings[0, :2]))
    for index, row in enumerate(readings):
        if index:
            held = zip(PUMPING, readings[index - 1, 2:].tolist(), strict=True)
            inputs = {name: value for name, value in held if not np.isnan(value)}
            belief = estimator.predict(belief, Step(5.0 * index, 5.0, inputs))
        belief = estimator.update(belief, row[:2]).belief
        moments.append(estimator.moments(belief))
    both = np.array([(m.mean, np.sqrt(m.covariance.diagonal())) for m in moments])
    return (both[:, :, [RATE, DENSITY, LOST]] * [1, 1, 1e-3]).swapaxes(0, 1)


def test_a_step_is_the_papers_volume_and_mass_balance():
    after = MODEL.advance(STATE[None], Step(5, 5, PUMPING))
    gained = MODEL.observe(after) - MODEL.observe(STATE[None])
    np.testing.assert_allclose(gained, [[5 * (11 - 9), 5 * (11 * 1300 - 9 * 1150)]])
    sand = (1150 - 1024) / (2650 - 1024)
    assert after[0, LOST] - STATE[LOST] == pytest.approx(5 * 9 * sand * 2650)


@pytest.mark.parametrize(
    "inputs",
    [
        *(PUMPING, {"inflow": 11.0}, {"inflow": 0.0}, {}, {"closed": 1.0, "restart": 1.0}),
        PUMPING | {"held_density": 1100.0, "first_volume": 9e3, "restart": 1.0},
    ],
)
@pytest.mark.parametrize("names", [(), ("water_density",), ("grain_density", "water_density")])
def test_the_jacobians_agree_with_finite_differences(inputs, names):
    step = Step(7, 7, inputs)
    learnt = {name: np.array([0.99 * MODEL.parameters[name].value]) for name in names}
    advanced = differentiate(lambda x, values: MODEL.advance(x, step, values), STATE, learnt)
    for ours, reference in (
        (MODEL.linearize_advance(STATE, step, learnt), advanced),
        (MODEL.linearize_observe(STATE, learnt), differentiate(MODEL.observe, STATE, learnt)),
    ):
        np.testing.assert_allclose(ours[0], reference[0], rtol=1e-12)
        np.testing.assert_allclose(ours[1], reference[1], rtol=1e-6, atol=1e-6)


def test_learnt_densities_act_as_configured_ones_for_each_state_of_a_batch():
    learnt = {"water_density": np.array([1024.0, 1000]), "grain_density": np.array([2650.0, 2400])}
    fresh = Hopper(HopperOptions(water_density="1 t/m3", grain_density=2400), SENSORS)
    states, step = np.array([STATE, STATE]), Step(5, 5, PUMPING)
    for row, model in enumerate((MODEL, fresh)):
        np.testing.assert_allclose(
            MODEL.advance(states, step, learnt)[row], model.advance(states, step)[0]
        )
        np.testing.assert_allclose(MODEL.observe(states, learnt)[row], model.observe(states)[0])
        mass = MODEL.derive(states, step, learnt)["hopper_mass"][row]
        assert mass == pytest.approx(model.observe(states)[0, 1])


def test_two_short_steps_add_the_noise_of_one_long_step():
    short = Step(0, 0.05, STEADY)
    Q, (_, F) = MODEL.process_noise(STATE, short), MODEL.linearize_advance(STATE, short)
    whole = MODEL.process_noise(STATE, Step(0, 0.1, STEADY))
    squares = np.sqrt(np.outer(whole.diagonal(), whole.diagonal()))
    np.testing.assert_allclose((F @ Q @ F.T + Q) / squares, whole / squares, atol=2e-4)
    assert whole[RATE, RATE] * 600 == pytest.approx(MODEL.options.overflow_rate_drift**2)


def test_the_noise_of_each_inflow_sensor_enters_the_balances():
    step = Step(5, 5, PUMPING)
    two_pipes = Hopper(HopperOptions(), [*SENSORS, Sensor("port", "inflow", 2.0)])
    added = two_pipes.process_noise(STATE, step) - MODEL.process_noise(STATE, step)
    assert added[VOLUME, VOLUME] == pytest.approx((2.0 * 5) ** 2)
    two_meters = Hopper(HopperOptions(), [*SENSORS, Sensor("port", "inflow_density", 10.0)])
    added = two_meters.process_noise(STATE, step) - MODEL.process_noise(STATE, step)
    assert added[ABOARD, ABOARD] == pytest.approx(-((10 * 5 * 11 * 2650 / 1626) ** 2) / 2)


@pytest.mark.parametrize("inputs", [{}, {"inflow": 11.0}, {"inflow_density": 1300.0}])
def test_production_and_loss_carry_on_while_an_input_is_unknown(inputs):
    change = MODEL.advance(STATE[None], Step(5, 5, inputs))[0] - STATE
    lost = 5 * 9 * (1150 - 1024) * 2650 / 1626
    np.testing.assert_allclose(change[[PUMPED, LOST, ABOARD]], [20e3, lost, 20e3 - lost])


@pytest.mark.parametrize(
    ("name", "overflow"), [*((name, "free") for name in FILTERS), ("ekf", "full")]
)
def test_every_filter_follows_a_simulated_load(name, overflow):
    readings, truth = load(overflow)
    estimates, sd = track(FILTERS[name], readings)
    errors, overflowing = estimates - truth, truth[:, 0] > 1
    rate, density, _ = np.sqrt(np.mean(errors[overflowing] ** 2, axis=0))
    assert rate < 0.45
    assert density < (20 if name == "ekf" else 30)
    assert abs(errors[-1, 2]) < 0.02 * truth[-1, 2]
    assert (np.mean(np.abs(errors) < 1.96 * sd, axis=0, where=overflowing[:, None])[:2] > 0.9).all()


@pytest.mark.parametrize("name", ["ekf", "pf", "ukf-pf"])
@pytest.mark.parametrize("column", range(4), ids=[sensor.name for sensor in SENSORS])
def test_a_start_in_mid_load_without_one_sensor_recovers_when_it_reports(name, column):
    readings, truth = (array[700:820].copy() for array in load())
    readings[:24, column] = np.nan
    estimates, _ = track(FILTERS[name], readings)
    rate, density, _ = np.sqrt(np.mean((estimates - truth)[60:] ** 2, axis=0))
    assert rate < 0.6
    assert density < 35


@pytest.mark.parametrize("name", ["ekf", "ukf-pf"])
def test_solids_lost_during_an_inflow_outage_are_made_up(name):
    readings, truth = (array[700:850].copy() for array in load())
    readings[50:74, 2:] = np.nan
    estimates, sd = track(FILTERS[name], readings)
    missed = truth[74, 2] - truth[50, 2]
    assert sd[-1, 2] > sd[49, 2]
    assert abs(estimates[-1, 2] - (truth[-1, 2] - truth[0, 2])) < min(2 * sd[-1, 2], missed / 4)


@pytest.mark.parametrize("name", ["ekf", "ukf", "pf", "ukf-pf"])
def test_steps_from_a_millisecond_to_days_stay_finite_and_return_to_the_readings(name):
    estimator, readings = build(MODEL, **FILTERS[name]), MODEL.observe(STATE[None])[0]
    belief = estimator.start(MODEL.prior(np.full(2, np.nan)))
    for dt in [1e-3, 5, 3 * 86400, 1e-3, 600, *[5] * 40]:
        belief = estimator.update(estimator.predict(belief, Step(0, dt, PUMPING)), readings).belief
    mean = estimator.moments(belief).mean
    np.testing.assert_allclose(MODEL.observe(mean[None])[0], readings, rtol=2e-3)
    np.testing.assert_allclose(mean[[RATE, DENSITY]], list(PUMPING.values()), rtol=0.03)


def test_a_hopper_that_nothing_measures_is_refused():
    with pytest.raises(ValueError, match="needs a sensor of hopper_volume"):
        Hopper(HopperOptions(), SENSORS[2:])


def test_grains_that_would_not_sink_are_refused():
    with pytest.raises(ValueError, match="grain_density must be"):
        HopperOptions(grain_density=2.65)
