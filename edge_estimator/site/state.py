"""What a site hands from sample to sample, and what it gathers in the course of one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import NamedTuple

from edge_estimator.estimators.protocol import Belief, Update
from edge_estimator.models.review import Event, Finding, Notes, Review, UserNote
from edge_estimator.models.terms import Step
from edge_estimator.site.health import Health
from edge_estimator.site.health.innovations import Fit
from edge_estimator.site.learning import Progress
from edge_estimator.site.output.messages import Document

Noted = tuple[tuple[int, str], ...]
"""The time and the words of each note that has changed the model's options, oldest first."""


class Remarks(NamedTuple):
    """What a sample holds beside its sensors' readings."""

    notes: Sequence[UserNote] = ()
    guessed: bool = False
    """Whether its time was worked out from the arrival of a message that had no usable one."""


class Fallback(NamedTuple):
    """The belief without the latest readings of some sensors, which may have begun to fail."""

    belief: Belief
    without: Sequence[str]


class SiteState(NamedTuple):
    """The state that one sample hands to the next."""

    belief: Belief | None = None
    health: Health = MappingProxyType({})
    fit: Fit = Fit()
    progress: Progress = Progress()
    fallback: Fallback | None = None
    samples: int = 0
    """The samples with a reading since the estimator started, up to ``FIRST_SAMPLES``."""
    samples_until_stable: int = 0
    model_state: Notes = MappingProxyType({})
    values: Mapping[str, Document] = MappingProxyType({})
    noted: Noted = ()


@dataclass(slots=True)
class Turn:
    """What has been worked out of a sample so far. A reset goes on from it."""

    step: Step
    readings: Mapping[str, float]
    health: Health
    findings: dict[str, Finding]
    events: list[Event]
    review: Review
    fit: Fit
    progress: Progress
    samples: int
    remarks: Remarks
    status: str = "ok"
    fallback: Fallback | None = None
    measured: Sequence[float] = ()
    """The readings ``[m]`` that correct the state, less their offsets, and NaN for the others."""
    noise: Sequence[float] = ()
    """The sd ``[m]`` of those readings."""
    prediction: tuple[Belief, Belief] | None = None
    """The belief before the step and after it, unless the estimator has started afresh."""
    update: Update | None = None
    ratios: Mapping[str, float] = field(default_factory=dict)
    """The test ratio of each reading that was put to the filter."""
