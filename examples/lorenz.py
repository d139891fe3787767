"""Lorenz's chaotic systems of 1963 and 1996, on which filters' scores have been published.

``python examples/lorenz.py`` simulates each system, feeds its noisy readings to a site, and prints
the mean error of each filter beside the score that DAPPER lists for the
set-ups of Sakov et al. (2012) and Sakov and Oke (2008). One unit of Lorenz's time is 100 s here.
"""

import sys
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

import edge_estimator as ee


class Lorenz(ee.Model):
    """A system without process noise, of which every variable is read."""

    def __init_subclass__(cls):
        names = [f"x{index}" for index in range(len(cls.start))]
        cls.variables = [ee.Variable(name, "1") for name in names]
        cls.quantities = dict.fromkeys(names, ee.Quantity("1", noise=cls.noise))
        cls.outputs = {"energy": ee.Output("1")}

    def prior(self, readings):
        return ee.Gaussian(self.start, self.start_variance * np.eye(len(self.start)))

    def advance(self, states, step, learnt={}):
        return self.integrate(states.T, step.dt).T

    @classmethod
    def integrate(cls, x, seconds):
        """Take steps of the classical Runge-Kutta method."""
        h = cls.substep / 100
        for _ in range(round(seconds / cls.substep)):
            a = cls.rates(x)
            b = cls.rates(x + h / 2 * a)
            c = cls.rates(x + h / 2 * b)
            x = x + h / 6 * (a + 2 * (b + c) + cls.rates(x + h * c))
        return x

    def process_noise(self, state, step):
        return np.zeros((len(state), len(state)))

    def observe(self, states, learnt={}):
        return states[:, [int(sensor.quantity[1:]) for sensor in self.measuring]]

    def derive(self, states, step, learnt={}):
        return {"energy": (states**2).sum(axis=1) / 2}


class Lorenz63(Lorenz):
    start, start_variance = np.array([1.509, -1.531, 25.46]), 2.0
    substep, interval, noise, burn_in = 1, 25, 2**0.5, 64

    @staticmethod
    def rates(state):
        x, y, z = state
        return np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])


class Lorenz96(Lorenz):
    start, start_variance = np.eye(40)[0], 0.001
    substep, interval, noise, burn_in = 5, 5, 1.0, 400

    @staticmethod
    def rates(x):
        return (np.roll(x, -1, 0) - np.roll(x, 2, 0)) * np.roll(x, 1, 0) - x + 8


ROWS = [
    (Lorenz63, 'kind = "enkf"', 0.56),
    (Lorenz63, 'kind = "enkf", members = 3, inflation = 1.3, rotate = false', 0.80),
    (Lorenz63, 'kind = "enkf", members = 10, inflation = 1.02', 0.60),
    (Lorenz63, 'kind = "enkf", update = "perturbed", members = 10, inflation = 1.04', 0.65),
    (Lorenz63, 'kind = "enkf", update = "perturbed", inflation = 1.01', 0.56),
    (Lorenz63, 'kind = "pf"', 0.28),
    (Lorenz63, 'kind = "pf", particles = 100, kernel = 2.4, resample_below = 0.3', 0.38),
    (Lorenz63, 'kind = "pf", particles = 800, kernel = 0.9, resample_below = 0.2', 0.28),
    (Lorenz63, 'kind = "ekf", inflation = 1.91', 0.92),
    (Lorenz96, 'kind = "ekf", inflation = 1.06', 0.24),
    (Lorenz96, 'kind = "enkf", members = 24, inflation = 1.013', 0.18),
]
"""The published tunings and scores. The EKF's variance grows 180 and 10 times in a unit of time."""


def site_of(system, estimator):
    sensors = "".join(f'{name} = {{ quantity = "{name}" }}\n' for name in system.quantities)
    model = f"{Path(__file__).resolve().as_posix()}:{system.__name__}"
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "lorenz.toml")
        config.write_text(
            f'[sites.lorenz]\nmodel.kind = "{model}"\n'
            f"estimator = {{ {estimator} }}\n[sites.lorenz.sensors]\n{sensors}"
        )
        return ee.load_site(config)


def errors(system, estimator, seed, cycles=1000):
    """Return the mean RMSE of the site's state after the burn-in, and that of the readings."""
    site, rng = site_of(system, estimator), np.random.default_rng(seed)
    truth = rng.normal(system.start, system.start_variance**0.5)
    time, misses = datetime(2026, 1, 1, tzinfo=UTC), []
    for _ in range(system.burn_in + cycles):
        readings = rng.normal(truth, system.noise)
        site.feed(time, dict(zip(system.quantities, readings, strict=True)))
        misses.append([site.state - truth, readings - truth])
        truth = system.integrate(truth, system.interval)
        time += timedelta(seconds=system.interval)
    return np.sqrt(np.mean(np.square(misses[system.burn_in :]), axis=2)).mean(axis=0)


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 5)
    print("system    readings  mean  worst  published  estimator")
    for system, estimator, published in ROWS:
        own, readings = np.transpose([errors(system, estimator, seed) for seed in seeds])
        figures = f"{readings.mean():8.2f} {own.mean():5.2f} {own.max():6.2f} {published:10.2f}"
        print(f"{system.__name__}  {figures}  {estimator}", flush=True)
