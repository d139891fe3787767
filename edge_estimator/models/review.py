"""The records that ``Model.review`` takes and returns. A model remembers only through them."""

import math
from collections.abc import Collection, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

from edge_estimator.models.terms import Array, Gaussian, Step

Notes = Mapping[str, Any]
"""What a model keeps from one sample to the next, such as the day's lowest temperature.

Notes go into checkpoints as JSON, so a tuple comes back as a list and keys come back sorted. They
outlive changes to the sensors and jumps of the clock: expect any key to be missing or left over,
and store ages instead of times.
"""

_EMPTY: Mapping[str, Any] = MappingProxyType({})


class Noted:
    """Holds notes as attributes. A subclass gives the defaults, and ``vars`` gives the notes."""

    def __init__(self, notes: Notes) -> None:
        self.__dict__.update(notes)


def widened(values: Mapping[str, Any], errors: Mapping[str, float]) -> dict[str, Any]:
    """Return an estimate's ``values`` with independent errors added to their sd."""
    return {
        name: {**result, "sd": float(f"{math.hypot(result['sd'], errors[name]):.4g}")}
        if errors.get(name)
        else result
        for name, result in values.items()
    }


class Event(NamedTuple):
    """A message for the site's operator, such as a warning or a finished load."""

    kind: str
    message: str
    sensor: str | None = None
    values: Mapping[str, Any] = _EMPTY
    """The figures that go with it, in the form of an estimate's ``values``."""
    times: Mapping[str, float] = _EMPTY
    """The Unix times of earlier moments that it tells of, by name."""


class UserNote(NamedTuple):
    """What a person has told a site, as ``Model.read_note`` understands it."""

    text: str
    """Its words, in the one spelling that the model gives them."""
    amount: float = 0.0
    """How much of ``Model.noted_amount`` was added just before."""
    sensor: str | None = None
    """A sensor that was disturbed, so that its next reading may jump."""
    options: Mapping[str, Any] = _EMPTY
    """The model's options from now on. None stands for an option's default."""
    until: float = math.inf
    """The Unix time from which the configured options hold again."""


class Evidence(NamedTuple):
    """The argument of ``Model.review``: a sample, and what is known from the previous one."""

    step: Step
    readings: Mapping[str, float]
    """The readings that passed the site's checks, by sensor name. Inputs are included."""
    notes: Notes = _EMPTY
    values: Mapping[str, Mapping[str, Any]] = _EMPTY
    """The ``values`` of the previous estimate, without what ``Review.errors`` added."""


class SiteEvidence(Evidence):
    """Evidence with what else a site knows. That is no field, since models may unpack the four."""

    suspects: Collection[str] = ()
    """The sensors whose readings have passed, but may yet be found to come from a fault."""
    told: Sequence[UserNote] = ()
    """The notes that people have dated to this sample."""


class Finding(NamedTuple):
    """What the tests make of one sensor."""

    status: str = "ok"
    """Either ok, or a word for why the sensor is not in use."""
    message: str = ""
    """What is wrong or in doubt, and what the user should look at."""
    ratio: float = 0.0
    """The test ratio of its latest reading, which is above 1 if that failed."""
    offset: float = 0.0
    """What to subtract from its readings, because it was moved."""
    suspect: bool = False
    """Whether a fault may have begun. If one is found, the readings from then on are undone."""
    doubted: bool = False
    """Whether a fault is likely, although the sensor is in use. The estimate is then not valid."""
    new: bool = False
    """Whether it is still settling in its place. The estimate is then provisional."""


class Guess(NamedTuple):
    """What a sensor would read by its own past. It is blended with what the filter expects."""

    value: float
    sd: float
    weight: float
    """Its share in the blend."""


class Prediction(NamedTuple):
    """A filter's state before a step, the step's Jacobian, and the state that it predicted."""

    before: Gaussian
    F: Array
    predicted: Gaussian


class FilterStep(NamedTuple):
    """How a filter took a sample: its predictions, none if it began afresh, and its last state."""

    predictions: Sequence[Prediction]
    after: Gaussian


class OwnFilter(Protocol):
    """A filter that a review runs beside the estimator, as a smoother needs to know it."""

    def last_step(self) -> FilterStep:
        """Return how it took this sample."""

    def revise(self, review: "Review", state: Gaussian) -> "Review":
        """Return the review with its results for a better estimate of this filter's state."""


class Review(NamedTuple):
    """The result of ``Model.review``: how to take the step, and what to keep and publish."""

    inputs: Mapping[str, float]
    """The inputs to take the step with. List any new keys in ``Model.derived_inputs``."""
    notes: Notes = _EMPTY
    events: Sequence[Event] = ()
    unusable: Mapping[str, str] = _EMPTY
    """The sensors to leave out of this update, each with the status that says why."""
    conditions: Mapping[str, str | bool] = _EMPTY
    """Labels and flags that are published unchanged, such as the phase of a trip."""
    unobserved: Collection[str] = ()
    """The outputs about which the readings currently say nothing."""
    findings: Mapping[str, Finding] = _EMPTY
    """The results of the model's own tests of its sensors, by name."""
    awaiting: str = ""
    """What the site must see before its answer is settled, in words that follow "waiting for"."""
    values: Mapping[str, tuple[float, float]] = _EMPTY
    """Outputs that the review has worked out, as value and sd. They replace those of ``derive``."""
    guesses: Mapping[str, Guess] = _EMPTY
    """A second opinion on sensors that gave no usable reading, by name."""
    outlook: Mapping[str, Sequence[float]] = _EMPTY
    """Series for the coming days, which are published rounded."""
    commands: Collection[str] = ()
    """The ``conditions`` that call for an action. They are false unless the estimate is valid."""
    offsets: Mapping[str, float] = _EMPTY
    """What to subtract from the readings of some measuring sensors, by name."""
    noise: Mapping[str, float] = _EMPTY
    """The sd of some measuring sensors at present, in place of their configured noise."""
    ignored: Collection[str] = ()
    """Sound sensors whose readings would mislead the filter now, and are not given to it."""
    errors: Mapping[str, float] = _EMPTY
    """The sd of errors in some ``values`` that the filter knows nothing of, as of calibration."""
    own_filters: Sequence[OwnFilter] = ()
