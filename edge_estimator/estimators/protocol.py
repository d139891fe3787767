"""The interface between a site and its estimator."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from numpy.typing import NDArray

from edge_estimator.models.options import Options
from edge_estimator.models.protocol import Model
from edge_estimator.models.terms import Array, Gaussian, Result, Step

Belief = Mapping[str, NDArray[Any]]
"""An estimator's whole state, random state included, as numeric arrays that are never modified."""


@dataclass(frozen=True)
class Update:
    """A corrected belief, with each sensor's innovation and its variance ``[m]``, NaN if absent."""

    belief: Belief
    innovation: Array
    variance: Array


class Estimator(Protocol):
    """Estimates a model's state, by pure functions from one belief to the next.

    ``__init__`` raises ValueError for a model that does not suit the estimator. ``predict`` and
    ``update`` raise StepError when they have no answer.
    """

    Options: ClassVar[type[Options]] = Options
    model: Model

    def __init__(self, model: Model, options: Any) -> None:
        self.model = model

    def start(self, prior: Gaussian) -> Belief:
        """Return the initial belief for a prior."""

    def predict(self, belief: Belief, step: Step) -> Belief:
        """Return the belief at the end of the step."""

    def update(self, belief: Belief, readings: Array) -> Update:
        """Correct a belief by the readings ``[m]`` that are not NaN, which may be none."""

    def with_noise(self, variances: Array) -> "Estimator":
        """Return an estimator like this one, for which the sensors have these variances ``[m]``."""
        return self

    def moments(self, belief: Belief) -> Gaussian:
        """Return the mean and covariance of the model's state."""

    def with_moments(self, belief: Belief, moments: Gaussian) -> Belief:
        """Return a belief like this one, but with another mean and covariance."""
        return self.start(moments)

    def effort(self) -> int:
        """Return roughly how many numbers one step works on."""
        return len(self.model.variables) ** 2

    def extras(self, belief: Belief) -> Mapping[str, Result]:
        """Return what is learnt beyond the model's state, to be published as parameters."""
        return {}
