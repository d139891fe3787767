"""The ensemble Kalman filter, with perturbed observations or in square-root form."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, StrictInt

from edge_estimator.estimators.numerics.kalman import (
    Filter,
    Inflater,
    Inflation,
    Rows,
    ignore_fp_errors,
    kalman_gain,
)
from edge_estimator.estimators.numerics.linalg import finite, square_root
from edge_estimator.estimators.numerics.randomness import Key, Seed, first_key, split
from edge_estimator.estimators.protocol import Belief
from edge_estimator.models.options import Options
from edge_estimator.models.protocol import Model
from edge_estimator.models.terms import Array, Gaussian, Step


class EnsembleOptions(Options):
    members: Annotated[StrictInt, Field(ge=3, le=100_000)] = 100
    update: Literal["square-root", "perturbed"] = "square-root"
    inflation: Inflation = 1.0
    rotate: bool = True
    """Whether a square-root update is followed by a random rotation that keeps both moments."""
    seed: Seed = 0


class EnsembleKalmanFilter(Filter):
    """Tracks an ensemble. A belief holds the ``members`` ``[n, count]`` and a ``random`` key."""

    Options = EnsembleOptions

    def __init__(self, model: Model, options: EnsembleOptions) -> None:
        super().__init__(model, options)
        self.options = options
        self._inflater = Inflater(model, options.inflation) if options.inflation > 1 else None

    def effort(self) -> int:
        return self.options.members * len(self.model.variables)

    @ignore_fp_errors
    def start(self, prior: Gaussian) -> Belief:
        """Draw the members. If they outnumber the variables, they match the prior's two moments."""
        rng, key = split(first_key(self.options.seed))
        n, count = len(prior.mean), self.options.members
        draws = _normals(rng, n, count)
        if count > n:
            draws = math.sqrt(count - 1) * np.linalg.qr(draws.T).Q.T
        return self._belief(prior.mean[:, None] + square_root(prior.covariance) @ draws, key)

    @ignore_fp_errors
    def predict(self, belief: Belief, step: Step) -> Belief:
        rng, key = split(belief["random"])
        members = belief["members"]
        Q = self.model.process_noise(members.mean(axis=1), step)
        moved = square_root(Q) @ _normals(rng, *members.shape)
        moved += self.model.advance(members.T, step).T
        return self._belief(moved, key)

    def correct(self, belief: Belief, readings: Array, rows: Rows) -> tuple[Belief, Array, Array]:
        members, key, noise = belief["members"], belief["random"], self.noise[rows]
        predicted = self.model.observe(members.T).T[rows]
        (_, X), (expected, Y) = _anomalies(members), _anomalies(predicted)
        K, variance = kalman_gain(Y @ X.T, finite(Y @ Y.T), noise)
        sd = np.sqrt(noise)[:, None]
        if self.options.update == "perturbed":
            rng, key = split(key)
            copies = readings[rows, None] + sd * _normals(rng, *Y.shape)
            after = members + K @ (copies - predicted)
        else:
            shift = K @ (readings[rows] - expected)
            after = members + shift[:, None] - math.sqrt(X.shape[1] - 1) * _narrowing(X, Y / sd)
            if self.options.rotate:
                rng, key = split(key)
                after = _rotated(finite(after), rng)
        if self._inflater:
            mean, narrowed = _anomalies(after)
            factors = self._inflater.factors(np.vecdot(X, X), np.vecdot(narrowed, narrowed))
            after = mean[:, None] + factors[:, None] * (after - mean[:, None])
        return self._belief(after, key), expected, variance

    def moments(self, belief: Belief) -> Gaussian:
        mean, X = _anomalies(belief["members"])
        return Gaussian(self.bounds.clip(mean), X @ X.T)

    def _belief(self, members: Array, key: Key) -> Belief:
        """Build a belief, shifting all members if their mean is out of bounds. Raises StepError."""
        members = np.ascontiguousarray(members)
        mean = finite(members.mean(axis=1))
        if np.count_nonzero(self.bounds.clip(mean) - mean):
            X = _anomalies(members)[1]
            members = members + (self.bounds.project(mean, finite(X @ X.T)) - mean)[:, None]
        return {"members": members, "random": key}


def _anomalies(members: Array) -> tuple[Array, Array]:
    """Return the mean of ``[k, count]``, and X ``[k, count]`` with X X' the sample covariance."""
    mean = members.mean(axis=1)
    return mean, (members - mean[:, None]) / math.sqrt(members.shape[1] - 1)


def _narrowing(X: Array, Y: Array) -> Array:
    """Return X - X (I + Y'Y)^(-1/2), for the readings' anomalies Y in units of their noise.

    This symmetric root keeps the mean, and needs no ``[count, count]`` matrix.
    """
    _, sizes, directions = np.linalg.svd(finite(Y), full_matrices=False)
    narrowing: Array = (X @ directions.T * (1 - 1 / np.hypot(1, sizes))) @ directions
    return narrowing


def _rotated(members: Array, rng: np.random.Generator) -> Array:
    """Return a random ensemble with the same mean and covariance, after Sakov and Oke (2008).

    Without this, a curved model leaves a few members far out and the rest in a tight cluster. Only
    the directions that the anomalies span are turned, which needs no ``[count, count]`` matrix.
    """
    mean = members.mean(axis=1, keepdims=True)
    old = _frame(members - mean)
    new = _frame(rng.standard_normal(old.shape))
    rotated: Array = mean + (members - mean) @ old.T @ new
    return rotated


def _frame(rows: Array) -> Array:
    """Return orthonormal rows that each sum to zero and, with a constant, span the given ones."""
    Q, R = np.linalg.qr(np.vstack([np.ones(rows.shape[1]), rows]).T)
    frame: Array = (Q * np.copysign(1.0, R.diagonal())).T[1:]
    return frame


def _normals(rng: np.random.Generator, rows: int, count: int) -> Array:
    """Return centred standard normals. Antithetic pairs would halve the ensemble's rank."""
    draws = rng.standard_normal((rows, count))
    draws -= draws.mean(axis=1, keepdims=True)
    return draws
