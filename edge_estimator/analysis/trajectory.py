"""A model's trajectory through a record, and its linearisation along that trajectory."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from edge_estimator.estimators.ekf import ExtendedKalmanFilter
from edge_estimator.estimators.protocol import Belief
from edge_estimator.models.options import Options
from edge_estimator.models.protocol import (
    NOTHING,
    Model,
    StepError,
    differentiate,
    first_guess,
    sensor_variances,
)
from edge_estimator.models.terms import Array, Step

_MAX_ELEMENTS = 10_000_000
"""The limit on all transition matrices together, so that a fine grid fits a gateway's memory."""


@dataclass(frozen=True)
class Trajectory:
    """Holds, for each of ``k`` samples, the step that ends at it and the state ``[k, n]``."""

    steps: Sequence[Step]
    states: Array
    read: Array
    """``[k, m]``: 1 where a sensor had a reading, else 0."""

    def describe(self) -> str:
        """Return the number of samples and their time span, in words."""
        hours = (self.steps[-1].time - self.steps[0].time) / 3600
        span = f"{hours / 24:.0f} days" if hours >= 72 else f"{hours:.2g} hours"
        return f"{len(self.steps):,} samples over {span}"


def follow(model: Model, samples: Iterable[tuple[Step, Array]]) -> Trajectory:
    """Return the trajectory that an EKF estimates from the inputs and readings (NaN if absent).

    Like a site, it restarts from the prior after a long gap or a step that fails.
    """
    ekf = ExtendedKalmanFilter(model, Options())
    belief: Belief | None = None
    steps, states, read = [], [], []
    for step, readings in samples:
        before, belief = belief, None
        if before is not None and step.dt <= model.memory:
            with suppress(StepError):
                belief = ekf.update(ekf.predict(before, step), readings).belief
        belief = belief or ekf.update(ekf.start(model.prior(readings)), readings).belief
        steps.append(step)
        states.append(belief["mean"])
        read.append(np.isfinite(readings))
    return Trajectory(steps, np.array(states), np.array(read, dtype=float))


@dataclass(frozen=True)
class LinearSystem:
    """The system x[k] = F[k] x[k-1] + w, y[k] = H[k] x[k] + v, with x[-1] drawn from ``prior``.

    Each variable is in units of its ``scale`` and each reading in units of its noise, so v has
    the variance 1 / ``counts[k]``. F[0] is the identity. The results z = D[k] x keep their units.
    """

    days: Array
    scale: Array
    prior: Array
    F: Array
    Q: Array
    H: Array
    counts: Array
    D: Array
    results: Sequence[str]


def linearize(model: Model, trajectory: Trajectory, most: int) -> LinearSystem:
    """Linearise the model along the trajectory, pooling neighbouring samples into ``most`` stages.

    The model may have more variables than the trajectory: these stay at their prior mean.
    """
    first = first_guess(model)
    (length, known), n = trajectory.states.shape, len(first.mean)
    states = np.hstack([trajectory.states, np.tile(first.mean[known:], (length, 1))])
    pool = math.ceil((length - 1) / min(most, _MAX_ELEMENTS // n**2 + 1))
    results = [n for n, o in model.outputs.items() if o.section == "values" and not o.reviewed]
    stages, F, Q, counts = [], np.eye(n), np.zeros((n, n)), np.zeros(len(model.measuring))
    for k, step in enumerate(trajectory.steps):
        if k:
            moved, added = _transition(model, states[k - 1], step, first.covariance)
            F, Q = moved @ F, moved @ Q @ moved.T + added
        counts = counts + trajectory.read[k]
        if k % pool == 0 or k == length - 1:
            H = model.linearize_observe(states[k])[1]
            day = (step.time - trajectory.steps[0].time) / 86400
            stages.append((day, F, Q, H, counts, _result_jacobian(model, states[k], step, results)))
            F, Q, counts = np.eye(n), np.zeros((n, n)), np.zeros_like(counts)
    days, F, Q, H, counts, D = map(np.array, zip(*stages, strict=True))

    # A variable that starts out known, such as a running total, is scaled by its drift.
    variance, drift = first.covariance.diagonal(), Q.sum(axis=0).diagonal()
    scale = np.sqrt(np.select([variance > 0, drift > 0], [variance, drift], 1.0))
    squares, noise = np.outer(scale, scale), np.sqrt(sensor_variances(model))[:, None]
    F, H, D = F * scale / scale[:, None], H * scale / noise, D * scale
    prior, Q = first.covariance / squares, Q / squares
    return LinearSystem(days, scale, prior, F, Q, H, counts, D, results)


def _transition(model: Model, state: Array, step: Step, prior: Array) -> tuple[Array, Array]:
    """Return F and Q of a step. A restart keeps only the lasting variables."""
    if step.dt <= model.memory:
        with suppress(StepError):
            return model.linearize_advance(state, step)[1], model.process_noise(state, step)
    kept = np.array([variable.lasting for variable in model.variables], dtype=float)
    return np.diag(kept), prior * np.outer(1 - kept, 1 - kept)


def _result_jacobian(model: Model, state: Array, step: Step, results: Sequence[str]) -> Array:
    """Return the Jacobian of the results by the state."""

    def values(states: Array, _: object) -> Array:
        derived = model.derive(states, step)
        return np.array([derived[name] for name in results]).reshape(-1, len(states)).T

    return differentiate(values, state, NOTHING)[1]
