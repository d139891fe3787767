"""Linear models, on which the Kalman filter is exact, and ways to drive an estimator over them."""

from dataclasses import replace

import numpy as np

from edge_estimator.estimators.registry import ESTIMATORS
from edge_estimator.models.protocol import NOTHING, Model
from edge_estimator.models.terms import Gaussian, Quantity, Sensor, Stage, Step, Variable
from edge_estimator.settings.site import choose


def build(model, kind, **options):
    choice = choose({"kind": kind, **options}, ESTIMATORS)
    return choice.factory(model, choice.options)


class Linear(Model):
    """x' = A x + noise of intensity W, read as H x, in units that make the state ``scale`` x.

    A must have distinct eigenvalues with negative real parts, or be zero.
    """

    def __init__(self, A, W, H, noise, scale=None, sensor_scale=None):
        self.A, self.W = np.array(A, dtype=float), np.array(W, dtype=float)
        self.scale = np.ones(len(A)) if scale is None else np.array(scale)
        self.sensor_scale = np.ones(len(H)) if sensor_scale is None else np.array(sensor_scale)
        self.H = self.sensor_scale[:, None] * np.array(H) / self.scale
        self.noise = self.sensor_scale * noise
        self.variables = [Variable(f"x{i}", "m") for i in range(len(A))]
        self.measuring = [Sensor(f"y{i}", f"q{i}", sd) for i, sd in enumerate(self.noise)]
        self.quantities = {sensor.quantity: Quantity("m") for sensor in self.measuring}
        self.outputs = {}
        self.rates, self.modes = np.linalg.eig(self.A)
        self.inverse_modes = np.linalg.inv(self.modes)

    def bounded(self, index, **limits):
        self.variables[index] = replace(self.variables[index], **limits)
        return self

    def transition(self, dt):
        F = ((self.modes * np.exp(self.rates * dt)) @ self.inverse_modes).real
        return self.scale[:, None] * F / self.scale

    def prior(self, readings=None):
        n = len(self.scale)
        covariance = 0.8 * np.eye(n) + np.kron(np.eye(n), np.full((2, 2), 0.3))[:n, :n]
        return Gaussian(
            self.scale * np.linspace(0.5, -0.5, n), covariance * np.outer(self.scale, self.scale)
        )

    def advance(self, states, step, learnt=NOTHING):
        return states @ self.transition(step.dt).T

    def linearize_advance(self, state, step, learnt=NOTHING):
        F = self.transition(step.dt)
        return F @ state, F

    def process_noise(self, state, step):
        Q = self.W * step.dt
        if self.A.any():
            sums = self.rates[:, None] + self.rates
            modal = self.inverse_modes @ self.W @ self.inverse_modes.T
            Q = (self.modes @ (modal * np.expm1(sums * step.dt) / sums) @ self.modes.T).real
        return Q * np.outer(self.scale, self.scale)

    def observe(self, states, learnt=NOTHING):
        return states @ self.H.T

    def linearize_observe(self, state, learnt=NOTHING):
        return self.H @ state, self.H


def oscillators(coupled=True, **units):
    """Two damped oscillators and three sensors. Uncoupled, each is a stage that stands alone."""
    A = np.array([[-2, 5, 0, 0], [-4, -1, 0, 0], [0, 0, -3, 2], [0, 0, -6, -1]]) / 100
    W = np.array([[5, 1, 0, 0], [1, 4, 0, 0], [0, 0, 6, -2], [0, 0, -2, 3]]) / 100
    H = np.array([[1, 0.2, 0, 0], [0, 0, 1, -0.5], [0.3, 1, 0, 0]])
    if coupled:
        A[2, 0], A[1, 3], W[0, 3], W[3, 0], H[1, 0] = 0.02, -0.01, 0.01, 0.01, 0.4
    model = Linear(A, W, H, [0.6, 0.8, 0.7], **units)
    model.stages = [Stage(("x0", "x1"), ("q0", "q2")), Stage(("x2", "x3"), ("q1",))]
    return model


def record(model, intervals, seed=0, missing=0.0):
    """Pairs of a step and the readings at its end, simulated from the model itself."""
    rng, prior, time = np.random.default_rng(seed), model.prior(), 0.0
    squares = np.outer(model.scale, model.scale)

    def draw(covariance):
        values, vectors = np.linalg.eigh(covariance / squares)
        root = (vectors * np.sqrt(np.abs(values))) @ vectors.T
        return model.scale * (root @ rng.standard_normal(len(values)))

    state, samples = prior.mean + draw(prior.covariance), []
    for dt in intervals:
        step = Step(time := time + dt, dt)
        state = model.transition(dt) @ state + draw(model.process_noise(state, step))
        readings = model.H @ state + model.noise * rng.standard_normal(len(model.H))
        samples.append((step, np.where(rng.random(len(readings)) < missing, np.nan, readings)))
    return samples


def run(estimator, belief, samples):
    """The update at each sample."""
    updates = []
    for step, readings in samples:
        updates.append(estimator.update(estimator.predict(belief, step), readings))
        belief = updates[-1].belief
    return updates
