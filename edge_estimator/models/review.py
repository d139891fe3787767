"""What a model makes of a sample before the estimator sees it: its one way to remember."""

from collections.abc import Collection, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from edge_estimator.models.terms import Step

Notes = Mapping[str, Any]
"""What a model keeps from one sample to the next, such as the day's lowest temperature.

Notes go into checkpoints as JSON, so a tuple comes back as a list and keys come back sorted. They
outlive changes to the sensors and steps of the clock: expect any key to be missing or left over,
and keep ages instead of times.
"""

_EMPTY: Mapping[str, Any] = MappingProxyType({})


class Event(NamedTuple):
    """Something that a person should know of."""

    kind: str
    message: str
    sensor: str | None = None
    values: Mapping[str, Any] = _EMPTY
    """Figures that go with it, in the form of an estimate's ``values``."""


class Evidence(NamedTuple):
    """A sample, and what is known from the one before it."""

    step: Step
    readings: Mapping[str, float]
    """By sensor, inputs included; only those that passed the site's checks."""
    notes: Notes = _EMPTY
    values: Mapping[str, Mapping[str, Any]] = _EMPTY
    """The ``values`` of the previous estimate."""


class Review(NamedTuple):
    """A model's view of a sample."""

    inputs: Mapping[str, float]
    """The inputs that the step is taken with. New keys are listed in ``Model.derived_inputs``."""
    notes: Notes = _EMPTY
    events: Sequence[Event] = ()
    unusable: Mapping[str, str] = _EMPTY
    """Sensors to leave out, each with the status that says why."""
    conditions: Mapping[str, str | bool] = _EMPTY
    """Published as they are, such as the phase of a trip."""
    unobserved: Collection[str] = ()
    """Results that the readings say nothing of for now."""
