import numpy as np
import pytest

from edge_estimator.estimators.batch import run_filter
from edge_estimator.models.learning.augmented import Augmented
from edge_estimator.models.learning.options import Learning
from edge_estimator.models.protocol import NOTHING, Model, differentiate
from edge_estimator.models.terms import Gaussian, Parameter, Quantity, Sensor, Step, Variable
from edge_estimator.settings.problems import Problems
from tests.support.linear import build
from tests.support.sites import settings

DAY = 86400.0


class Ramp(Model):
    """A height that rises at a named speed, with no noise of its own, under two gauges."""

    quantities = {"height": Quantity("m", noise=0.1)}  # noqa: RUF012
    parameters = {"speed": Parameter(0.5, "m/s", 0.2, 0.0, 2.0)}  # noqa: RUF012
    variables = (Variable("height", "m"),)
    outputs = {}  # noqa: RUF012

    def __init__(self):
        self.measuring = [Sensor("good", "height", 0.1), Sensor("poor", "height", 0.3)]

    def prior(self, readings):
        return Gaussian(np.zeros(1), np.eye(1))

    def advance(self, states, step, learnt=NOTHING):
        return states + np.reshape(learnt.get("speed", 0.5), (-1, 1)) * step.dt

    def process_noise(self, state, step):
        return np.zeros((1, 1))

    def observe(self, states, learnt=NOTHING):
        return states.repeat(2, axis=1)

    def derive(self, states, step, learnt=NOTHING):
        return {}


def learn(samples, kind="ekf", **table):
    """The last mean, covariance and published parameters."""
    estimator = build(Augmented(Ramp(), Learning(**table)), kind)
    *_, last = run_filter(estimator, samples)
    moments = estimator.moments(last.belief)
    published = estimator.model.derive(moments.mean[None], samples[-1][0])
    return moments, {name: values[0] for name, values in published.items()}


def climb(speed, bias=0.0, count=30):
    times = np.arange(count, dtype=float)
    readings = np.random.default_rng(1).normal(speed * times[:, None] + [0, bias], [0.1, 0.3])
    return times, readings, [(Step(t, 1.0), y) for t, y in zip(times, readings, strict=True)]


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
@pytest.mark.parametrize("as_input", [False, True])
def test_a_constant_and_a_bias_are_those_of_bayesian_regression(kind, as_input):
    times, readings, samples = climb(0.8, bias=0.7)
    design = np.array([[1, t, poor] for t in times for poor in (0, 1)])
    weighted = design.T * np.tile([0.1**-2, 0.3**-2], len(times))
    first = np.diag([1.0, 0.2**-2, 0.6**-2])
    covariance = np.linalg.inv(first + weighted @ design)
    _, speed, bias = covariance @ (first @ [0, 0.5, 0] + weighted @ readings.ravel())

    how = {"inputs": {"sd": 0.2}} if as_input else {"parameters": ["speed"]}
    moments, found = learn(samples, kind, biases={"poor": {"sd": "60 cm"}}, **how)
    rate = 0.5 + found["unknown_input_height"] if as_input else found["speed"]
    assert (rate, found["bias_poor"]) == pytest.approx((speed, bias), rel=1e-6)
    at = 1 if as_input else 2
    assert moments.covariance[at, at] == pytest.approx(covariance[2, 2], rel=1e-6)


def test_a_parameter_keeps_its_bounds_against_the_readings():
    _, found = learn(climb(0.9)[2], parameters={"speed": {"upper": "70 cm/s"}})
    assert found["speed"] == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("table", "variance"),
    [
        ({}, 0.25),
        ({"drift": 0.2}, 0.25 + 10 * 0.04),
        ({"drift": 0.2, "time_constant": "5 d"}, 0.25 * np.exp(-4) + 0.1 * (1 - np.exp(-4))),
    ],
)
def test_an_unseen_bias_stays_walks_or_returns_whatever_the_steps(table, variance):
    days = [0, 0.001, 0.999, 2, 7]
    samples = [(Step(0, d * DAY), np.full(2, np.nan)) for d in days]
    moments, _ = learn(samples, biases={"good": {"sd": 0.5, **table}})
    assert moments.covariance[1, 1] == pytest.approx(variance)


def field(**learn):
    probes = {
        "probe": {"quantity": "water_content", "depth": 0.1},
        "tension": {"quantity": "pressure_head", "depth": 0.4},
    }
    model = {"kind": "soil", "texture": "loam", "cells": 8}
    return settings(model=model, estimator="ekf", sensors=probes, learn=learn)


def test_the_jacobians_of_a_soil_that_learns_everything_match_finite_differences():
    names = list(field().built_model.parameters)
    model = field(parameters=names, biases=True, inputs=True).built_estimator.model
    prior = model.prior(np.array([0.25, -1.5]))
    sd = np.sqrt(prior.covariance.diagonal())
    state, step = prior.mean + 0.1 * sd, Step(0, 900, {"rain": 2e-4})
    for function, (_, jacobian) in [
        (lambda x: model.advance(x, step), model.linearize_advance(state, step)),
        (model.observe, model.linearize_observe(state)),
    ]:
        _, exact = differentiate(lambda z, _, f=function: f(state + z * sd), 0 * sd, {})
        np.testing.assert_allclose(jacobian * sd, exact, rtol=2e-3, atol=2e-6)


def test_unknown_inputs_resemble_each_other_over_their_correlation_length():
    site = field(inputs={"correlation_length": "30 cm"})
    model, depths = site.built_estimator.model, site.built_model.grid.centres
    covariance = model.prior(np.full(2, np.nan)).covariance[-8:, -8:]
    sd = np.sqrt(covariance.diagonal())
    expected = np.exp(-0.5 * ((depths[:, None] - depths) / 0.3) ** 2)
    np.testing.assert_allclose(covariance / np.outer(sd, sd), expected, atol=2e-4)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"parameters": ["alfa"]}, 'did you mean "alpha"'),
        ({"biases": ["prob"]}, 'did you mean "probe"'),
        ({"biases": ["rain"]}, '"rain" is not a measuring sensor'),
        ({"parameters": {"n": {"lower": 2}}}, "the bounds must include the model's value"),
        ({"parameters": {"alpha": {"sd": "3 kg"}}}, "parameters.alpha.sd"),
        ({"biases": {"probe": {"sd": 0}}}, "sd must be above zero"),
    ],
)
def test_a_mistake_names_its_key_and_its_fix(table, words):
    with pytest.raises(Problems) as caught:
        field(**table)
    assert words in str(caught.value)


def test_a_daily_cycle_is_learnt_and_goes_on_through_an_outage():
    times = np.cumsum(np.random.default_rng(0).uniform(600, 7200, 300))
    swing = 0.4 * np.sin(2 * np.pi * times / DAY + 1)
    readings = 0.5 * times[:, None] + np.outer(swing, [0, 1])
    sent = np.where((np.arange(300) < 280)[:, None], readings, np.nan)
    steps = [Step(t, dt) for t, dt in zip(times, np.diff(times, prepend=0), strict=True)]
    sent[0], steps[0] = np.nan, Step(times[0], 0.0)
    model = Augmented(Ramp(), Learning(biases={"poor": {"daily_cycle": 0.5}}))
    estimator = build(model, "ekf")
    samples = zip(steps, sent - 0.5 * times[0], strict=True)
    means = [estimator.moments(update.belief).mean for update in run_filter(estimator, samples)]
    good, poor = model.observe(np.array(means))[280:].T
    assert poor - good == pytest.approx(swing[280:], abs=0.06)


def test_with_a_time_constant_alone_the_spread_stays_what_it_was():
    model = Augmented(Ramp(), Learning(biases={"poor": {"sd": 2.0, "time_constant": "3 d"}}))
    estimator = build(model, "ekf")
    silence = [(Step(0.0, dt), np.full(2, np.nan)) for dt in (0.0, 60.0, DAY, 40 * DAY)]
    for update in run_filter(estimator, silence):
        assert estimator.moments(update.belief).covariance[1, 1] == pytest.approx(4.0)


def test_a_bare_number_in_the_wrong_unit_is_caught():
    learn = {"parameters": {"decay_rate": {"drift": 0.02}}}
    with pytest.raises(Problems, match=r'a bare number is in SI.*write "0.02 1/d"'):
        settings(
            model={"kind": "river", "volume": 1e5},
            learn=learn,
            sensors={"bod": {"quantity": "bod"}},
        )
