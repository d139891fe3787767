"""The EKF and UKF beside an independent implementation, on a pendulum seen from the side."""

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter

from edge_estimator.models.protocol import NOTHING, Model
from edge_estimator.models.terms import Gaussian, Sensor, Step, Variable
from tests.support.linear import build, run

DT, Q, R = 0.1, np.array([[2e-3, 5e-4], [5e-4, 1e-2]]), np.diag([0.1, 0.2]) ** 2
PRIOR = Gaussian(np.array([1.0, 0.2]), np.array([[0.2, 0.05], [0.05, 0.3]]))


def swing(x, dt=DT):
    return np.array([x[0] + dt * x[1], x[1] - dt * 9.81 * np.sin(x[0])])


def sight(x):
    return np.array([np.sin(x[0]), x[1] * np.cos(x[0])])


class Pendulum(Model):
    def __init__(self):
        self.variables = [Variable("angle", "rad"), Variable("speed", "rad/s")]
        self.measuring = [Sensor("offset", "offset", 0.1), Sensor("velocity", "velocity", 0.2)]

    def advance(self, states, step, learnt=NOTHING):
        return swing(states.T).T

    def process_noise(self, state, step):
        return Q

    def observe(self, states, learnt=NOTHING):
        return sight(states.T).T


def compare(estimator, reference, step_reference):
    rng, state, samples = np.random.default_rng(0), np.array([0.6, 0.0]), []
    for index in range(25):
        state = swing(state)
        samples.append((Step(index * DT, DT), sight(state) + rng.normal(0, [0.1, 0.2])))
    reference.x, reference.P = PRIOR.mean.copy(), PRIOR.covariance.copy()
    reference.Q, reference.R = Q, R
    updates = run(estimator, estimator.start(PRIOR), samples)
    for update, (_, readings) in zip(updates, samples, strict=True):
        step_reference(readings)
        moments = estimator.moments(update.belief)
        np.testing.assert_allclose(moments.mean, reference.x, atol=1e-7)
        np.testing.assert_allclose(moments.covariance, reference.P, atol=1e-8)
        np.testing.assert_allclose(update.innovation, reference.y, atol=1e-7)
        np.testing.assert_allclose(update.variance, reference.S.diagonal(), rtol=1e-6)


def test_the_ekf_equals_filterpys():
    class Reference(ExtendedKalmanFilter):
        def predict_x(self, u=0):
            self.x = swing(self.x)

    def sight_jacobian(x):
        return np.array([[np.cos(x[0]), 0], [-x[1] * np.sin(x[0]), np.cos(x[0])]])

    def step(readings):
        reference.F = np.array([[1, DT], [-DT * 9.81 * np.cos(reference.x[0]), 1]])
        reference.predict()
        reference.update(readings, sight_jacobian, sight)

    reference = Reference(2, 2)
    compare(build(Pendulum(), "ekf"), reference, step)


@pytest.mark.parametrize("spread", [1.0, 3**0.5, 2.5])
def test_the_ukf_equals_filterpys(spread):
    def step(readings):
        reference.predict()
        reference.update(readings)

    # With alpha = beta = 1 the scaled transform is the covariance about the centre point.
    points = MerweScaledSigmaPoints(2, alpha=1.0, beta=1.0, kappa=spread**2 - 2)
    reference = UnscentedKalmanFilter(2, 2, DT, hx=sight, fx=swing, points=points)
    compare(build(Pendulum(), "ukf", spread=spread), reference, step)
