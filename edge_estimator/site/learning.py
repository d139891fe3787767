"""Holds and limits the learning of parameters, with any estimator."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edge_estimator.estimators.protocol import Belief
from edge_estimator.models.protocol import bounds, first_guess
from edge_estimator.models.terms import Array, Gaussian
from edge_estimator.settings.site import SiteSettings

_MOST_SD = 0.75
"""How far one episode may move a parameter, in standard deviations of its first guess."""
_BRISK, _WEIGHT = 0.02, 0.1
"""Learning is brisk while samples take this share off a variance, and a sample's weight in that."""


class Progress(NamedTuple):
    """The means of the parameters at two past times, or else how fast they are being learnt.

    A model that has episodes learns from each, and says itself what its answer is waiting for.
    """

    recent: Sequence[float] = ()
    earlier: Sequence[float] = ()
    """These are one to two of the model's episodes old."""
    age: float = 0.0
    """The seconds since ``recent`` was taken."""
    pace: float = 0.0
    """The largest share of a parameter's variance that samples have lately been removing."""
    steadied: bool = False
    """Whether the pace has been brisk and has slowed."""

    @property
    def brisk(self) -> bool:
        """Whether the first rush of learning is still going on."""
        return self.pace > _BRISK and not self.steadied


class LearningGuard:
    """Keeps a fault or a single event from spoiling what a site has learnt.

    Sensors' biases are never held, since a new sensor needs its own at once.
    """

    def __init__(self, settings: SiteSettings) -> None:
        self._estimator, self._episode = settings.built_estimator, settings.built_model.episode
        learnt, variables = settings.learning.parameters, self._estimator.model.variables
        at = [i for i, v in enumerate(variables) if v.lasting and v.name in learnt]
        self._parameters = np.array(at, dtype=int)

    def restrain(
        self, progress: Progress, before: Belief, after: Belief, dt: float, hold: bool
    ) -> tuple[Belief, Progress]:
        """Return the belief ``after`` an update, less what it must not learn, and the progress."""
        if not len(at := self._parameters):
            return after, progress
        old, new = self._estimator.moments(before), self._estimator.moments(after)
        if hold:
            return self._estimator.with_moments(after, _partial_update(old, new, at, 1.0)), progress
        was, wanted = old.mean[at].tolist(), new.mean[at].tolist()
        if not self._episode:
            return after, progress if was == wanted else _follow_pace(progress, old, new, at)
        recent, earlier, age = progress[:3] if progress.earlier else (was, was, 0.0)
        refused = list(map(_refused, was, wanted, earlier, *self._limits))
        if any(refused):
            new = _partial_update(old, new, at, np.array(refused))
            after = self._estimator.with_moments(after, new)
        if (age := age + dt) >= self._episode:
            recent, earlier, age = new.mean[at].tolist(), recent, 0.0
        return after, Progress(recent, earlier, age)

    @cached_property
    def _limits(self) -> list[list[float]]:
        """Each parameter's lower and upper bound, and how far an episode may move it."""
        model, at = self._estimator.model, self._parameters
        prior = first_guess(model)
        reach = _MOST_SD * np.sqrt(prior.covariance.diagonal())
        return [limits[at].tolist() for limits in (*bounds(model), reach)]


def _refused(
    was: float, wanted: float, earlier: float, lower: float, upper: float, reach: float
) -> float:
    """Return the share of a correction that goes out of reach, or over halfway to a bound."""
    if wanted > was:
        excess = wanted - min(earlier + reach, (earlier + upper) / 2)
    else:
        excess = max(earlier - reach, (earlier + lower) / 2) - wanted
    return min(excess / abs(wanted - was), 1.0) if excess > 0 and wanted != was else 0.0


def _follow_pace(progress: Progress, old: Gaussian, new: Gaussian, at: np.ndarray) -> Progress:
    if progress.steadied:
        return progress
    kept = float((new.covariance[at, at] / old.covariance[at, at]).min())
    pace = progress.pace + _WEIGHT * ((1 - kept if kept < 1 else 0.0) - progress.pace)
    return Progress(pace=pace, steadied=progress.brisk and pace <= _BRISK)


def _partial_update(
    old: Gaussian, new: Gaussian, at: np.ndarray, refused: Array | float
) -> Gaussian:
    """Return an update in which the variables ``at`` forgo the share g of their correction.

        x = x+ + g (x- - x+)        P_ij = P+_ij + g_i g_j (P-_ij - P+_ij)

    With g = 1 this is Schmidt's filter, which allows for a variable's error without estimating it.
    """
    share = np.zeros(len(new.mean))
    share[at] = refused
    mean = new.mean + share * (old.mean - new.mean)
    return Gaussian(
        mean, new.covariance + share * share[:, None] * (old.covariance - new.covariance)
    )
