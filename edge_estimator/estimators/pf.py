"""A regularised bootstrap particle filter."""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, StrictInt

from edge_estimator.estimators.numerics.kalman import (
    Filter,
    Rows,
    ignore_fp_errors,
    kalman_gain,
)
from edge_estimator.estimators.numerics.linalg import clipped, finite
from edge_estimator.estimators.numerics.moments import reweighted, weighted_moments
from edge_estimator.estimators.numerics.randomness import (
    Key,
    Seed,
    first_key,
    mirrored_normals,
    scatter,
    split,
)
from edge_estimator.estimators.protocol import Belief
from edge_estimator.models.options import Options
from edge_estimator.models.protocol import Model
from edge_estimator.models.terms import Array, Gaussian, Step

_COLLAPSE = 0.1
"""A reading that would cut the effective sample size to less than this share moves particles."""
_FEWEST = 5.0
"""The same for an effective sample size below this, however few particles there are."""


class ParticleOptions(Options):
    particles: Annotated[StrictInt, Field(ge=20, le=1_000_000)] = 1000
    resample_below: Annotated[float, Field(gt=0, le=1)] = 0.5
    """The effective sample size, as a share of the particles, below which they are resampled."""
    seed: Seed = 0


def systematic(weights: Array, rng: np.random.Generator) -> NDArray[np.intp]:
    """The particles that evenly spaced teeth pick from the cumulative weights."""
    count = len(weights)
    cumulative = weights.cumsum()
    teeth = (cumulative * (count / cumulative[-1]) + rng.random()).astype(np.intp)
    # Tooth j falls on the first particle that has more than j teeth up to its end.
    return np.bincount(teeth[:-1], minlength=count)[:count].cumsum()


class ParticleFilter(Filter):
    """A belief is ``particles`` ``[n, count]``, normalised ``log_weights`` and a ``random`` key.

    Particles are columns because NumPy is several times faster along a long last axis.
    """

    Options = ParticleOptions

    def __init__(self, model: Model, options: ParticleOptions) -> None:
        super().__init__(model, options)
        self.options = options

    @ignore_fp_errors
    def start(self, prior: Gaussian) -> Belief:
        rng, key = split(first_key(self.options.seed))
        count = self.options.particles
        particles = prior.mean[:, None] + scatter(rng, prior.covariance, count)
        return self._belief(particles, np.full(count, -math.log(count)), key)

    @ignore_fp_errors
    def predict(self, belief: Belief, step: Step) -> Belief:
        rng, key = split(belief["random"])
        particles, weights = belief["particles"], np.exp(belief["log_weights"])
        Q = self.model.process_noise(particles.dot(weights), step)
        moved = scatter(rng, Q, len(weights))
        moved += self.model.advance(particles.T, step).T
        return self._belief(moved, belief["log_weights"], key, weights)

    def correct(self, belief: Belief, readings: Array, rows: Rows) -> tuple[Belief, Array, Array]:
        particles, weights = belief["particles"], np.exp(belief["log_weights"])
        predicted, noise = self.model.observe(particles.T).T[rows], self.noise[rows]
        expected, spread = weighted_moments(predicted, weights)
        variance = spread.diagonal() + noise

        log_weights = reweighted(belief["log_weights"], predicted, readings[rows], noise)
        posterior = np.exp(log_weights)
        total = np.add.reduce(posterior)
        posterior /= total
        effective = 1 / posterior.dot(posterior)

        # Written so that weights which all vanished, and so are NaN, take the first branch.
        if not effective >= max(_COLLAPSE / weights.dot(weights), _FEWEST):
            after = self._moved(belief, predicted, readings[rows, None] - predicted, noise)
        elif effective < self.options.resample_below * len(weights):
            after = self._resampled(belief, posterior)
        else:
            log_weights -= math.log(total)
            after = self._belief(particles, log_weights, belief["random"], posterior)
        return after, finite(expected), variance

    def moments(self, belief: Belief) -> Gaussian:
        mean, covariance = weighted_moments(belief["particles"], np.exp(belief["log_weights"]))
        return Gaussian(self.bounds.clip(mean), covariance)

    def _resampled(self, belief: Belief, weights: Array) -> Belief:
        """Resample, then part the copies by a kernel that keeps the mean and the covariance.

        Without the kernel, a variable with no process noise would end up with a single value.
        """
        rng, key = split(belief["random"])
        particles = belief["particles"]
        (n, count), (mean, covariance) = particles.shape, weighted_moments(particles, weights)
        width = 0.5 * (4 / (count * (n + 2))) ** (1 / (n + 4))  # half of Silverman's rule
        kept = math.sqrt(1 - width**2)
        parted = scatter(rng, width**2 * covariance, count)
        parted += kept * particles.take(systematic(weights, rng), axis=1)
        parted += (1 - kept) * mean[:, None]
        return self._belief(parted, np.full(count, -math.log(count)), key)

    def _moved(self, belief: Belief, predicted: Array, misses: Array, noise: Array) -> Belief:
        """Move each particle by the cloud's Kalman gain towards its own noisy copy of the readings.

        Weights can only choose among particles. This reaches a reading that is far from them all,
        or far sharper than their spacing.
        """
        rng, key = split(belief["random"])
        particles, weights = belief["particles"], np.exp(belief["log_weights"])
        n = len(particles)
        _, joint = weighted_moments(np.concatenate([particles, predicted]), weights)
        K, _ = kalman_gain(joint[n:, :n], joint[n:, n:], noise)
        errors = np.sqrt(noise)[:, None] * mirrored_normals(rng, *misses.shape)
        return self._belief(particles + K @ (misses + errors), belief["log_weights"], key)

    def _belief(
        self, particles: Array, log_weights: Array, key: Key, weights: Array | None = None
    ) -> Belief:
        """Shift the whole cloud if its mean is out of bounds. Raises StepError.

        Clipping each particle would instead turn noise into a drift away from the bound.
        """
        weights = np.exp(log_weights) if weights is None else weights
        mean = particles.dot(weights)
        if clipped(mean, self.bounds.lower, self.bounds.upper) is not mean:
            covariance = finite(weighted_moments(particles, weights)[1])
            particles = particles + (self.bounds.project(mean, covariance) - mean)[:, None]
        return {"particles": particles, "log_weights": log_weights, "random": key}
