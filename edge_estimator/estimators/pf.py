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
    antithetic_normals,
    draw_gaussian,
    first_key,
    split,
)
from edge_estimator.estimators.protocol import Belief
from edge_estimator.models.options import Options
from edge_estimator.models.protocol import Model
from edge_estimator.models.terms import Array, Gaussian, Step

_COLLAPSE_SHARE = 0.1
"""If reweighting would leave less than this share of the effective sample size, particles move."""
_MIN_EFFECTIVE = 5.0
"""They also move if it would leave an effective sample size below this number."""
_STANDARD_ERRORS = 3.0
"""They do not move if the few that are left contradict the move by so many standard errors."""


class ParticleOptions(Options):
    particles: Annotated[StrictInt, Field(ge=20, le=1_000_000)] = 1000
    resample_below: Annotated[float, Field(gt=0, le=1)] = 0.5
    """The effective sample size, as a share of the particles, below which they are resampled."""
    kernel: Annotated[float, Field(ge=0, le=5)] = 0.5
    """The width of the noise that parts resampled copies, as a multiple of Silverman's rule."""
    seed: Seed = 0


def systematic(weights: Array, rng: np.random.Generator) -> NDArray[np.intp]:
    """Return the particles that systematic resampling picks, by evenly spaced pointers."""
    count = len(weights)
    cumulative = weights.cumsum()
    pointers = (cumulative * (count / cumulative[-1]) + rng.random()).astype(np.intp)
    # Pointer j falls on the first particle that has more than j pointers up to its end.
    return np.bincount(pointers[:-1], minlength=count)[:count].cumsum()


class ParticleFilter(Filter):
    """Tracks weighted particles, and resamples them by effective sample size.

    A belief holds ``particles`` ``[n, count]``, normalised ``log_weights`` and a ``random`` key.
    Particles are columns because NumPy is several times faster along a long last axis.
    """

    Options = ParticleOptions

    def __init__(self, model: Model, options: ParticleOptions) -> None:
        super().__init__(model, options)
        self.options = options

    def effort(self) -> int:
        return self.options.particles * len(self.model.variables)

    @ignore_fp_errors
    def start(self, prior: Gaussian) -> Belief:
        rng, key = split(first_key(self.options.seed))
        count = self.options.particles
        particles = prior.mean[:, None] + draw_gaussian(rng, prior.covariance, count)
        return self._belief(particles, np.full(count, -math.log(count)), key)

    @ignore_fp_errors
    def predict(self, belief: Belief, step: Step) -> Belief:
        rng, key = split(belief["random"])
        particles, weights = belief["particles"], np.exp(belief["log_weights"])
        Q = self.model.process_noise(particles.dot(weights), step)
        moved = draw_gaussian(rng, Q, len(weights))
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
        if not effective >= max(_COLLAPSE_SHARE / weights.dot(weights), _MIN_EFFECTIVE):
            after = self._moved(belief, predicted, readings[rows, None] - predicted, noise)
            # Weights fall short of a reading at the cloud's edge, so only one within it can tell.
            within = ((readings[rows] - expected) ** 2 < _STANDARD_ERRORS**2 * variance).all()
            if (
                within
                and effective >= _MIN_EFFECTIVE
                and self._refuted(after, particles, posterior)
            ):
                after = self._resampled(belief, posterior)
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
        """Resample, then part the copies by a Gaussian kernel in the shape of the cloud.

        Without the kernel, a variable with no process noise would end up with a single value. The
        cloud is then drawn together again, so that it keeps its mean and its covariance.
        """
        rng, key = split(belief["random"])
        particles = belief["particles"]
        (n, count), (mean, covariance) = particles.shape, weighted_moments(particles, weights)
        width = self.options.kernel * (4 / (count * (n + 2))) ** (1 / (n + 4))
        kept = 1 / math.hypot(1, width)
        jittered = draw_gaussian(rng, width**2 * covariance, count)
        jittered += particles.take(systematic(weights, rng), axis=1)
        jittered *= kept
        jittered += (1 - kept) * mean[:, None]
        return self._belief(jittered, np.full(count, -math.log(count)), key)

    def _moved(self, belief: Belief, predicted: Array, residuals: Array, noise: Array) -> Belief:
        """Move each particle towards its own perturbed readings, by the ensemble Kalman gain.

        Weights can only choose among particles. This update also follows a reading that is far
        from them all, or far more precise than their spacing.
        """
        rng, key = split(belief["random"])
        particles, weights = belief["particles"], np.exp(belief["log_weights"])
        n = len(particles)
        _, joint = weighted_moments(np.concatenate([particles, predicted]), weights)
        K, _ = kalman_gain(joint[n:, :n], joint[n:, n:], noise)
        errors = np.sqrt(noise)[:, None] * antithetic_normals(rng, *residuals.shape)
        return self._belief(particles + K @ (residuals + errors), belief["log_weights"], key)

    def _refuted(self, moved: Belief, particles: Array, weights: Array) -> bool:
        """Return whether few weighted particles still show that moving them all was wrong.

        The two clouds are compared in the mean and variance of each variable and each reading.
        """
        (mean, covariance), (centre, spread) = (
            weighted_moments(np.concatenate([cloud, self.model.observe(cloud.T).T]), w)
            for cloud, w in (
                (particles, weights),
                (moved["particles"], np.exp(moved["log_weights"])),
            )
        )
        variance = spread.diagonal()
        errors = [(mean - centre) ** 2 / variance, (covariance.diagonal() / variance - 1) ** 2 / 2]
        return bool((np.array(errors) > _STANDARD_ERRORS**2 * weights.dot(weights)).any())

    def _belief(
        self, particles: Array, log_weights: Array, key: Key, weights: Array | None = None
    ) -> Belief:
        """Build a belief, shifting all particles if their mean is out of bounds. Raises StepError.

        Clipping each particle would instead turn noise into a drift away from the bound.
        """
        weights = np.exp(log_weights) if weights is None else weights
        mean = particles.dot(weights)
        if clipped(mean, self.bounds.lower, self.bounds.upper) is not mean:
            covariance = finite(weighted_moments(particles, weights)[1])
            particles = particles + (self.bounds.project(mean, covariance) - mean)[:, None]
        return {"particles": particles, "log_weights": log_weights, "random": key}
