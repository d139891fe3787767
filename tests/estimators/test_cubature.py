"""The two cubature filters, beside the equations as printed and beside each other."""

from dataclasses import replace

import numpy as np
import pytest

from edge_estimator.models.protocol import NOTHING, Model
from edge_estimator.models.terms import Gaussian, Sensor, Step, Variable
from tests.support.linear import build, oscillators, record, run

KINDS = ["ckf", "two-stage-ckf"]
Q, NOISE = np.diag([1e-4, 2e-4, 2e-3, 1e-2]), np.array([0.1, 0.2])
PRIOR = Gaussian(np.array([0.0, 0.0, 1.0, 0.2]), np.diag([0.3, 0.1, 0.2, 0.3]) + 0.02)


class Pendulum(Model):
    """Its first two variables are biases: an unknown torque, and a sensor's offset."""

    def __init__(self):
        self.variables = [Variable(f"x{i}", "1", lasting=i < 2) for i in range(4)]
        self.measuring = [Sensor(f"y{i}", "y", sd) for i, sd in enumerate(NOISE)]

    def advance(self, states, step, learnt=NOTHING):
        torque, offset, angle, speed = states.T
        pull = torque - 9.81 * np.sin(angle)
        return np.array([torque, offset, angle + step.dt * speed, speed + step.dt * pull]).T

    def process_noise(self, state, step):
        return Q

    def observe(self, states, learnt=NOTHING):
        _, offset, angle, speed = states.T
        return np.array([np.sin(angle) + offset, speed * np.cos(angle)]).T


def printed_filter(model, samples):
    """Equations 4 to 17 of Zhang et al., a point at a time."""

    def points(x, P):
        return [x + 2 * np.linalg.cholesky(P) @ xi for xi in (*np.eye(4), *-np.eye(4))]

    def covariance(A, B):
        return sum(map(np.outer, A, B)) / 8 - np.outer(sum(A) / 8, sum(B) / 8)

    x, P = PRIOR.mean, PRIOR.covariance
    for step, readings in samples:
        X = [model.advance(point, step) for point in points(x, P)]
        x, P = sum(X) / 8, covariance(X, X) + Q
        X = points(x, P)
        Z = [model.observe(point) for point in X]
        Pzz = covariance(Z, Z) + np.diag(NOISE**2)
        K = covariance(X, Z) @ np.linalg.inv(Pzz)
        x, P = x + K @ (readings - sum(Z) / 8), P - K @ Pzz @ K.T
        yield x, P, Pzz.diagonal()


def swinging():
    rng, model, state, samples = np.random.default_rng(0), Pendulum(), [0.5, 0.2, 0.6, 0.0], []
    for index in range(25):
        state = model.advance(np.array(state), step := Step(index / 10, 0.1))
        samples.append((step, rng.normal(model.observe(state), NOISE)))
    return samples


def assert_twins(model, samples, prior, other="ckf"):
    """Returns the two-stage filter's means."""
    two, one = build(model, "two-stage-ckf"), build(model, other)
    updates = run(two, two.start(prior), samples)
    for ours, theirs in zip(updates, run(one, one.start(prior), samples), strict=True):
        a, b = two.moments(ours.belief), one.moments(theirs.belief)
        sd = np.sqrt(np.where(b.covariance.diagonal() > 0, b.covariance.diagonal(), 1.0))
        np.testing.assert_allclose((a.mean - b.mean) / sd, 0, atol=1e-8)
        np.testing.assert_allclose((a.covariance - b.covariance) / np.outer(sd, sd), 0, atol=1e-8)
        np.testing.assert_allclose(ours.variance, theirs.variance, rtol=1e-8)
    return np.array([update.belief["mean"] for update in updates])


def with_biases(model, indices):
    model.variables = [replace(v, lasting=i in indices) for i, v in enumerate(model.variables)]
    return model


@pytest.mark.parametrize("kind", KINDS)
def test_it_equals_the_printed_augmented_filter_on_a_curved_model(kind):
    estimator, samples = build(Pendulum(), kind), swinging()
    updates = run(estimator, estimator.start(PRIOR), samples)
    for update, (x, P, variance) in zip(updates, printed_filter(Pendulum(), samples), strict=True):
        moments = estimator.moments(update.belief)
        np.testing.assert_allclose(moments.mean, x, atol=1e-10)
        np.testing.assert_allclose(moments.covariance, P, atol=1e-10)
        np.testing.assert_allclose(update.variance, variance, rtol=1e-9)


@pytest.mark.parametrize("biases", [(), (3,), (1, 3), (0, 1, 2, 3)])
def test_the_two_agree_wherever_the_biases_stand(biases):
    assert_twins(with_biases(Pendulum(), biases), swinging(), PRIOR)


@pytest.mark.parametrize("biases", [(0,), (1, 3), (0, 1, 2, 3)])
def test_two_stages_equal_the_kalman_filter_with_correlated_noise_in_any_units(biases):
    model = oscillators(scale=[1e7, 1e-6, 1e-9, 1e4], sensor_scale=[1e-7, 1.0, 1e8])
    samples = record(model, [5, 0.001, 2, 3 * 86400, 0.001, 40, 7, 1], missing=0.4)
    assert_twins(with_biases(model, biases), samples, model.prior(), other="ekf")


@pytest.mark.parametrize("variance", [0.0, 1.0])
def test_biases_may_be_known_exactly_or_be_copies_of_each_other(variance):
    model = with_biases(oscillators(coupled=False), (2, 3))
    model.W[2:, 2:] = 0.0
    prior = Gaussian(np.ones(4), np.eye(4))
    prior.covariance[2:, 2:] = variance
    assert_twins(model, record(model, [3] * 6), prior, other="ekf")


def test_a_bound_on_a_bias_takes_the_state_along_as_in_the_augmented_filter():
    model = Pendulum()
    model.variables[1] = replace(model.variables[1], upper=0.05)
    assert assert_twins(model, swinging(), PRIOR)[:, 1].max() == 0.05
