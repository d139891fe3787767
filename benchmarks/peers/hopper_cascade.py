"""The product's cascade for a loading hopper, from filterpy's UKF and a filter of ``particles``.

The first stage has the volume and the overflow rate. The second has the solids aboard, the
overflow density, the solids lost, the production rate and the solids pumped.
"""

import math

import numpy as np
import particles
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter
from particles.resampling import wmean_and_cov

MINUTE, FLOW_DRIFT, DENSITY_DRIFT = 60.0, 0.03, 30.0


class Hopper(particles.FeynmanKac):
    """The second stage, which steps the first along with it."""

    def __init__(self, problem):
        super().__init__(len(problem.readings))
        self.problem, self.rng = problem, np.random.default_rng(0)
        self.buoyancy, self.mean = 1 - problem.water / problem.grain, problem.mean[2:]
        points = MerweScaledSigmaPoints(2, alpha=1.0, beta=1.0, kappa=1.0)
        self.ukf = ukf = UnscentedKalmanFilter(2, 1, problem.dt, lambda x: x[:1], fill, points)
        ukf.x, ukf.P = problem.mean[:2], problem.covariance[:2, :2]
        ukf.R, ukf.sigmas_f = (
            np.array([[problem.volume_noise**2]]),
            points.sigma_points(ukf.x, ukf.P),
        )

    def M0(self, N):
        return self.rng.multivariate_normal(self.mean, self.problem.covariance[2:, 2:], N)

    def M(self, t, before):
        water, dt, ukf = self.problem.water, self.problem.dt, self.ukf
        (inflow, density), rate = self.problem.inputs[t].tolist(), float(ukf.x[1])
        Q = self.process_noise(inflow, density, rate)
        ukf.Q = Q[:2, :2]
        ukf.predict(inflow=inflow)
        production = inflow * (density - water) / self.buoyancy
        lost = (before[:, 1] - water) * (dt * rate / self.buoyancy)
        after = self.rng.standard_normal(before.shape) @ np.linalg.cholesky(Q[2:, 2:]).T
        after += before
        after[:, 0] += dt * production - lost
        after[:, 2] += lost
        after[:, 3] += production - before[:, 3]
        after[:, 4] += dt * production
        return after

    def logG(self, t, before, now):
        (volume, mass), ukf, water = self.problem.readings[t], self.ukf, self.problem.water
        ukf.update(np.array([volume]))
        if ukf.x[1] < 0:
            ukf.x = ukf.x - ukf.P[1] * (ukf.x[1] / ukf.P[1, 1])
        variance = self.problem.mass_noise**2 + water**2 * ukf.P[0, 0]
        return (self.buoyancy * now[:, 0] + (water * ukf.x[0] - mass)) ** 2 * (-0.5 / variance)

    def process_noise(self, inflow, density, rate):
        """G G', with a column for each disturbance and one for the first stage's uncertainty."""
        p, b, G = self.problem, self.buoyancy, np.zeros((7, 9))
        dt, minutes = p.dt, p.dt / MINUTE
        half, rest = dt / 2, dt / math.sqrt(12)
        incoming, outgoing = (density - p.water) / b, (float(self.mean[1]) - p.water) / b
        G[1, 0] = walk = p.rate_drift * math.sqrt(minutes)
        G[3, 2] = density_walk = p.density_drift * math.sqrt(minutes)
        G[0, :2] = -half * walk, -rest * walk
        by_rate, by_density = walk * outgoing, density_walk * rate / b
        G[4, :4] = half * by_rate, rest * by_rate, half * by_density, rest * by_density
        G[4, 7] = dt * outgoing * math.sqrt(self.ukf.P[1, 1])
        flow_stale, density_stale = (FLOW_DRIFT * inflow) ** 2 * minutes, DENSITY_DRIFT**2 * minutes
        G[0, 4] = flow_error = dt * math.sqrt(p.flow_noise**2 + flow_stale / 3)
        G[6, 4] = flow_error * incoming
        G[6, 5] = dt * math.sqrt(p.density_noise**2 + density_stale / 3) * inflow / b
        G[5, 6] = math.sqrt(
            (p.flow_noise**2 + flow_stale) * incoming**2
            + (p.density_noise**2 + density_stale) * (inflow / b) ** 2
        )
        G[2] = G[6] - G[4]
        G[2, 8] = p.spray
        return G @ G.T + np.eye(7) * 1e-9


def fill(state, dt, inflow):
    return np.array([state[0] + dt * (inflow - state[1]), state[1]])


def prepare(problem):
    def lap():
        np.random.seed(0)  # noqa: NPY002  # particles resamples with the global generator
        hopper, means = Hopper(problem), []
        smc = particles.SMC(fk=hopper, N=problem.particles, ESSrmin=0.5, collect="off")
        for _ in smc:
            mean, covariance = wmean_and_cov(smc.W, smc.X)
            if mean[1] < problem.water:  # no overflow is lighter than water
                shift = covariance[1] * ((problem.water - mean[1]) / covariance[1, 1])
                smc.X, mean = smc.X + shift, mean + shift
            hopper.mean = mean
            means.append(np.concatenate([hopper.ukf.x, mean]))
        return means

    return lap
