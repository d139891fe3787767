"""filterpy's UKF: as it comes, or changed to move all its sigma points in one call.

A call for each point takes most of the first form's time. In the second the points share their
sub-steps, so its answer differs from ours, within the solver's own tolerance.
"""

from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from benchmarks.peers.richards import Column


class Batched(UnscentedKalmanFilter):
    def compute_process_sigmas(self, dt, fx=None, **fx_args):
        self.sigmas_f = self.fx(self.points_fn.sigma_points(self.x, self.P), dt, **fx_args)


def prepare(problem):
    column, (m, n) = Column(problem), problem.H.shape
    points = MerweScaledSigmaPoints(n, alpha=1.0, beta=1.0, kappa=3 - n)
    kind = Batched if problem.batched else UnscentedKalmanFilter

    def advance(states, dt, supply):
        return column.advance(states, dt, supply)[0]

    def lap():
        ukf, means = kind(n, m, problem.dt, problem.H.dot, advance, points), []
        ukf.x, ukf.P, ukf.R = problem.mean, problem.covariance, problem.R
        ukf.sigmas_f = points.sigma_points(ukf.x, ukf.P)
        for k, readings in enumerate(problem.readings):
            if k:
                ukf.Q = problem.Q[k - 1]
                ukf.predict(supply=problem.supply[k])
            ukf.update(readings)
            means.append(ukf.x)
        return means

    return lap
