"""The moving window, and the Gauss-Newton iteration that fits it."""

import math

import numpy as np

from edge_estimator.estimators.ekf import ExtendedKalmanFilter
from edge_estimator.estimators.mhe.constraints import confine
from edge_estimator.estimators.mhe.options import HorizonOptions, narrowed
from edge_estimator.estimators.mhe.samples import Layout
from edge_estimator.estimators.mhe.smoother import LinearObservation, LinearTransition, Smoother
from edge_estimator.estimators.numerics.kalman import ignore_fp_errors, make_update, observed_rows
from edge_estimator.estimators.numerics.linalg import finite, joseph_update, nearest_psd
from edge_estimator.estimators.protocol import Belief, Update
from edge_estimator.models.protocol import Model, StepError
from edge_estimator.models.terms import Array, Gaussian, Step


class MovingHorizonEstimator(ExtendedKalmanFilter):
    """Fits the states of the latest samples together, within their bounds: equations 14 to 19.

    Between readings it predicts as the EKF does. Besides the two moments, a belief holds the
    arrival cost as ``arrival_mean`` and ``arrival_covariance``, and three tables with a row for
    each sample, oldest first, of which ``count`` are in use:

    - the samples themselves, as ``Layout`` has them;
    - ``trajectory``: the latest fit, from which the next one starts;
    - ``estimates``: each state as it was estimated at its own time.
    """

    Options = HorizonOptions

    def __init__(self, model: Model, options: HorizonOptions) -> None:
        super().__init__(model, options)
        self.options = options
        self.bounds = narrowed(model, options.bounds)
        self._layout = Layout(model)
        self._tables = (self._layout.key, "trajectory", "estimates")

    def start(self, prior: Gaussian) -> Belief:
        moments, rows = super().start(prior), (self.options.window + 1, 1)
        return {
            **moments,
            "arrival_mean": moments["mean"],
            "arrival_covariance": moments["covariance"],
            "count": np.array([1]),
            self._layout.key: np.tile(self._layout.row(Step(0.0, 0.0)), rows),
            "trajectory": np.tile(moments["mean"], rows),
            "estimates": np.tile(moments["mean"], rows),
        }

    @ignore_fp_errors
    def predict(self, belief: Belief, step: Step) -> Belief:
        return self._extended({**belief, **super().predict(belief, step)}, step)

    @ignore_fp_errors
    def update(self, belief: Belief, readings: Array) -> Update:
        if (rows := observed_rows(readings)) is None:
            return self.uncorrected(belief, readings)
        key, columns = self._layout.key, self._layout.readings
        if observed_rows(belief[key][belief["count"][0] - 1, columns]) is not None:
            belief = self._extended(belief, Step(0.0, 0.0))  # more readings at the same time
        after = {**belief, **{name: belief[name].copy() for name in self._tables}}
        count = belief["count"][0]
        after[key][count - 1, columns] = readings
        fit, covariance = self._fit(after, after[key][:count], after["trajectory"][:count])
        after["trajectory"][:count], after["estimates"][count - 1] = fit, fit[-1]
        after |= self.predicted(fit[-1], covariance)

        expected, H = self.model.linearize_observe(belief["mean"])
        variance = np.vecdot(H.dot(nearest_psd(belief["covariance"])), H) + self.noise
        return make_update(after, readings, rows, expected[rows], variance[rows])

    def _extended(self, belief: Belief, step: Step) -> Belief:
        """Add a sample at the belief's mean. A full window first lets go of its oldest."""
        count = int(belief["count"][0])
        full = count > self.options.window
        after = {**belief, **(self._next_arrival(belief) if full else {})}
        count -= full
        news = (self._layout.row(step), belief["mean"], belief["mean"])
        for name, row in zip(self._tables, news, strict=True):
            table = belief[name]
            after[name] = np.concatenate([table[full:], table[:full]])
            after[name][count] = row
        return after | {"count": np.array([count + 1])}

    def _next_arrival(self, belief: Belief) -> Belief:
        """One step of a Kalman filter, linearised at the fit, or the paper's equation 17."""
        if self.options.arrival == "constant":
            return {"arrival_mean": belief["estimates"][1]}
        samples, (state, following) = belief[self._layout.key], belief["trajectory"][:2]
        sight, step = self._sight(state, samples[0]), self._layout.step(samples[1])
        K, _, P = joseph_update(nearest_psd(belief["arrival_covariance"]), sight.H, sight.noise)
        mean = belief["arrival_mean"]
        mean = mean + K.dot(sight.residual - sight.H.dot(mean - state))
        F, offset, Q = self._link(state, following, step, self._process_noise(state, step))
        return {
            "arrival_mean": finite(following + offset + F.dot(mean - state)),
            "arrival_covariance": finite(F.dot(P).dot(F.T) + Q),
        }

    def _fit(self, belief: Belief, samples: Array, states: Array) -> tuple[Array, Array]:
        """The fitted states ``[k, n]``, and the covariance of the last. Raises StepError."""
        arrival, steps = (
            nearest_psd(belief["arrival_covariance"]),
            map(self._layout.step, samples[1:]),
        )
        moves = [(s, self._process_noise(x, s)) for s, x in zip(steps, states, strict=False)]
        covariance, length, previous = None, 1.0, math.inf
        for _ in range(self.options.iterations):
            try:
                links = [self._link(states[k], states[k + 1], *m) for k, m in enumerate(moves)]
                smoother = Smoother(arrival, links, list(map(self._sight, states, samples)))
                free = finite(smoother.fit(belief["arrival_mean"] - states[0]))
            except StepError:
                if covariance is None:
                    raise
                break  # the model fails at this iterate, which is still the best fit there is
            change = confine(smoother, free, self.bounds.lower - states, self.bounds.upper - states)
            change = self.bounds.clip(states + change) - states
            variances = np.array([gain.P.diagonal() for gain in smoother.gains])
            size = math.sqrt(np.max(change**2 / variances, where=variances > 0, initial=0.0))
            # Steps that no longer shrink are jumping across a kink in the model.
            length, previous = length / 2 if size > 0.9 * previous else length, size
            states, covariance = self.bounds.clip(states + length * change), smoother.gains[-1].P
            if size <= self.options.tolerance:
                break
        assert covariance is not None
        return states, covariance

    def _process_noise(self, state: Array, step: Step) -> Array:
        return self.model.process_noise(state, step) if step.dt else np.zeros((len(state),) * 2)

    def _link(self, state: Array, following: Array, step: Step, Q: Array) -> LinearTransition:
        if not step.dt:
            return LinearTransition(np.eye(len(state)), state - following, Q)
        moved, F = self.model.linearize_advance(state, step)
        return LinearTransition(F, moved - following, Q)

    def _sight(self, state: Array, sample: Array) -> LinearObservation:
        readings = sample[self._layout.readings]
        if (rows := observed_rows(readings)) is None:
            return LinearObservation(np.empty((0, len(state))), np.empty(0), np.empty(0))
        expected, H = self.model.linearize_observe(state)
        if isinstance(rows, slice):
            return LinearObservation(H, readings - expected, self.noise)
        return LinearObservation(H[rows], (readings - expected)[rows], self.noise[rows])
