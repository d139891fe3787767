"""The moving horizon estimator: its options, its window, and the Gauss-Newton fit."""

import math
import zlib
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, StrictInt

from edge_estimator.estimators.ekf import ExtendedKalmanFilter
from edge_estimator.estimators.mhe.constraints import Constraints, Limits, read_limits
from edge_estimator.estimators.mhe.smoother import LinearObservation, LinearTransition, Smoother
from edge_estimator.estimators.numerics.curvature import curvature, explained_root
from edge_estimator.estimators.numerics.kalman import Bounds, Rows, ignore_fp_errors, observed_rows
from edge_estimator.estimators.numerics.linalg import finite, nearest_psd
from edge_estimator.estimators.patterns import Named
from edge_estimator.estimators.protocol import Belief
from edge_estimator.models.options import Options
from edge_estimator.models.protocol import Model, StepError
from edge_estimator.models.terms import Array, Gaussian, Step


class HorizonOptions(Options):
    window: Annotated[StrictInt, Field(ge=1, le=500)] = 8
    """The number of steps that are fitted together. The window holds one more sample than that."""
    iterations: Annotated[StrictInt, Field(ge=1, le=100)] = 5
    """The most Gauss-Newton iterations for one sample."""
    tolerance: Annotated[float, Field(ge=0)] = 0.5
    """The fit ends with an iteration that moves nothing by more standard deviations than this.

    The error that then remains is far smaller, and the next sample's fit starts from there.
    """
    arrival: Literal["filtered", "constant"] = "filtered"
    """The arrival cost, which summarises the samples before the window."""
    bounds: dict[str, Limits] = Field({})
    """Bounds by variable name, in which ``*`` stands for any text."""
    disturbances: dict[str, Limits] = Field({})
    """Bounds on how fast process noise moves a variable, by the variable's name."""
    residuals: dict[str, Limits] = Field({})
    """Bounds on what a sensor reads more than the fit, by the sensor's name."""


class SampleCodec:
    """Converts samples to and from rows of numbers, since a belief holds only arrays.

    A row has a step's time and length, every input of the model, and then the readings. NaN
    stands for an unknown input, or for a sensor that gave no reading.
    """

    def __init__(self, model: Model) -> None:
        driving = {k: q for k, q in model.quantities.items() if q.drives}
        fed = {quantity.feeds or name for name, quantity in driving.items()}
        self._inputs = sorted(fed.union(model.derived_inputs))
        self._sensors = len(model.measuring)
        self.readings = slice(2 + len(self._inputs), None)
        columns = [*self._inputs, *((s.name, s.quantity, s.depth) for s in model.measuring)]
        self.key = f"samples_{zlib.crc32(repr(columns).encode()):08x}"
        """The rows' key in a belief. Its hash rejects a checkpoint made for other sensors."""

    def row(self, step: Step) -> Array:
        """Return the row of a sample that has no readings yet."""
        if unknown := step.inputs.keys() - self._inputs:
            raise ValueError(f'the model has no quantity that feeds the input "{min(unknown)}"')
        inputs = [step.inputs.get(name, math.nan) for name in self._inputs]
        return np.array([step.time, step.dt, *inputs, *[math.nan] * self._sensors], dtype=float)

    def step(self, row: Array) -> Step:
        time, dt, *values = row.tolist()
        inputs = zip(self._inputs, values, strict=False)
        return Step(time, dt, {name: value for name, value in inputs if not math.isnan(value)})


class MovingHorizonEstimator(ExtendedKalmanFilter):
    """Fits the states of the latest samples together, within their bounds: equations 14 to 19.

    Between readings it predicts as the EKF does. Besides the two moments, a belief holds the
    arrival cost as ``arrival_mean`` and ``arrival_covariance``, and three tables with a row for
    each sample, oldest first, of which ``count`` are in use:

    - the samples themselves, in the rows of ``SampleCodec``;
    - ``trajectory``: the latest fit, from which the next one starts;
    - ``estimates``: each state as it was estimated at its own time.
    """

    Options = HorizonOptions

    def __init__(self, model: Model, options: HorizonOptions) -> None:
        super().__init__(model, options)
        self.options = options
        # Learnt variables are transformed, and get their bounds and their drift under ``learn``.
        names = [variable.name for variable in model.variables]
        units = {v.name: v.unit for v in model.variables if not v.lasting}
        self._lasting = np.flatnonzero([variable.lasting for variable in model.variables])
        states = Named(names, units, hint="; a parameter's bounds belong under learn")
        self.bounds = read_limits("bounds", options.bounds, states, self.bounds)
        rates = Named(names, {name: f"{unit}/s" for name, unit in units.items()})
        self._disturbances = read_limits("disturbances", options.disturbances, rates)
        read = {s.name: model.quantities[s.quantity].unit for s in model.measuring}
        sensors = Named(list(read), read, "sensors")
        self._residuals = read_limits("residuals", options.residuals, sensors)
        self._codec = SampleCodec(model)
        self._tables = (self._codec.key, "trajectory", "estimates")

    def effort(self) -> int:
        return self.options.window * self.options.iterations * super().effort()

    def start(self, prior: Gaussian) -> Belief:
        moments, rows = super().start(prior), (self.options.window + 1, 1)
        return {
            **moments,
            "arrival_mean": moments["mean"],
            "arrival_covariance": moments["covariance"],
            "count": np.array([1]),
            self._codec.key: np.tile(self._codec.row(Step(0.0, 0.0)), rows),
            "trajectory": np.tile(moments["mean"], rows),
            "estimates": np.tile(moments["mean"], rows),
        }

    @ignore_fp_errors
    def predict(self, belief: Belief, step: Step) -> Belief:
        return self._extended({**belief, **super().predict(belief, step)}, step)

    def correct(self, belief: Belief, readings: Array, rows: Rows) -> tuple[Belief, Array, Array]:
        key, columns = self._codec.key, self._codec.readings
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
        return after, expected[rows], variance[rows]

    def with_moments(self, belief: Belief, moments: Gaussian) -> Belief:
        """Start a new window, since a fit of the old one would bring the old moments back."""
        return self.start(moments)

    def _extended(self, belief: Belief, step: Step) -> Belief:
        """Append a sample at the belief's mean. A full window first drops its oldest."""
        count = int(belief["count"][0])
        full = count > self.options.window
        after = {**belief, **(self._next_arrival(belief) if full else {})}
        count -= full
        new_rows = (self._codec.row(step), belief["mean"], belief["mean"])
        for name, row in zip(self._tables, new_rows, strict=True):
            table = belief[name]
            after[name] = np.concatenate([table[full:], table[:full]])
            after[name][count] = row
        return after | {"count": np.array([count + 1])}

    def _next_arrival(self, belief: Belief) -> Belief:
        """Advance the arrival cost by a Kalman step linearised at the fit, or by equation 17.

        The step allows for the model's curvature across the doubt in what is learnt. That doubt
        lasts for many windows, over which the tangent's error would add up in the parameters.
        """
        if self.options.arrival == "constant":
            return {"arrival_mean": belief["estimates"][1]}
        samples, (state, following) = belief[self._codec.key], belief["trajectory"][:2]
        observation, step = self._observation(state, samples[0]), self._codec.step(samples[1])
        K, _, P = observation.gain(nearest_psd(belief["arrival_covariance"]))
        mean = belief["arrival_mean"]
        mean = mean + K.dot(observation.residual - observation.H.dot(mean - state))
        F, offset, Q = self._transition(state, following, step, self._process_noise(state, step))
        if len(self._lasting) and step.dt:
            root = explained_root(P, self._lasting)
            shift, spread = curvature(lambda x: self.model.advance(x, step), state, root)
            offset, Q = offset + shift, Q + spread
        return {
            "arrival_mean": finite(following + offset + F.dot(mean - state)),
            "arrival_covariance": finite(F.dot(P).dot(F.T) + Q),
        }

    def _fit(self, belief: Belief, samples: Array, states: Array) -> tuple[Array, Array]:
        """Return the fitted states ``[k, n]``, and the covariance of the last. Raises StepError."""
        arrival = nearest_psd(belief["arrival_covariance"])
        steps = map(self._codec.step, samples[1:])
        moves = [(s, self._process_noise(x, s)) for s, x in zip(steps, states, strict=False)]
        covariance, length, previous = None, 1.0, math.inf
        for _ in range(self.options.iterations):
            try:
                transitions = [
                    self._transition(states[k], states[k + 1], *m) for k, m in enumerate(moves)
                ]
                observations = list(map(self._observation, states, samples))
                smoother = Smoother(arrival, transitions, observations)
                free = finite(smoother.fit(belief["arrival_mean"] - states[0]))
            except StepError:
                if covariance is None:
                    raise
                break  # the model fails at this iterate, which is still the best fit there is
            constraints = self._constraints(samples, states, transitions, observations)
            change = constraints.enforce(smoother, free)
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

    def _constraints(
        self,
        samples: Array,
        states: Array,
        transitions: Sequence[LinearTransition],
        observations: Sequence[LinearObservation],
    ) -> Constraints:
        constraints, limits = Constraints(self.bounds, states), self._residuals
        for at, transition in enumerate(transitions if self.options.disturbances else (), 1):
            dt = self._codec.step(samples[at]).dt
            constraints.on_disturbance(at, transition, self._disturbances, dt)
        for at, observation in enumerate(observations if self.options.residuals else ()):
            read = ~np.isnan(samples[at, self._codec.readings])
            constraints.on_residual(at, observation, Bounds(limits.lower[read], limits.upper[read]))
        return constraints

    def _process_noise(self, state: Array, step: Step) -> Array:
        return self.model.process_noise(state, step) if step.dt else np.zeros((len(state),) * 2)

    def _transition(self, state: Array, following: Array, step: Step, Q: Array) -> LinearTransition:
        if not step.dt:
            return LinearTransition(np.eye(len(state)), state - following, Q)
        moved, F = self.model.linearize_advance(state, step)
        return LinearTransition(F, moved - following, Q)

    def _observation(self, state: Array, sample: Array) -> LinearObservation:
        readings = sample[self._codec.readings]
        if (rows := observed_rows(readings)) is None:
            return LinearObservation(np.empty((0, len(state))), np.empty(0), np.empty(0))
        expected, H = self.model.linearize_observe(state)
        if isinstance(rows, slice):
            return LinearObservation(H, readings - expected, self.noise)
        return LinearObservation(H[rows], (readings - expected)[rows], self.noise[rows])
