"""filterpy's EKF, with the solver's analytic Jacobian."""

from filterpy.kalman import ExtendedKalmanFilter

from benchmarks.peers.richards import Column


def prepare(problem):
    column, H = Column(problem), problem.H

    class Filter(ExtendedKalmanFilter):
        def predict_x(self, u=0):
            self.x, self.F = column.advance(self.x, problem.dt, u, jacobian=True)

    def lap():
        ekf, means = Filter(*H.T.shape), []
        ekf.x, ekf.P, ekf.R = problem.mean, problem.covariance, problem.R
        for k, readings in enumerate(problem.readings):
            if k:
                ekf.Q = problem.Q[k - 1]
                ekf.predict(problem.supply[k])
            ekf.update(readings, lambda x: H, H.dot)
            means.append(ekf.x)
        return means

    return lap
