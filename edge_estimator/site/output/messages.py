"""The messages that a site gives: estimates and events."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec.json import Encoder

from edge_estimator.ingest.reading import SECOND, iso
from edge_estimator.models.review import Event
from edge_estimator.models.terms import Step

SCHEMA = 1

Document = dict[str, Any]


def event_message(event: Event, site: str, time: int) -> Document:
    """Return an event as it is published."""
    document = {"schema": SCHEMA, "site": site, "time": iso(time), **event._asdict()}
    document["times"] = {name: iso(round(at) * SECOND) for name, at in event.times.items()}
    return {k: value for k, value in document.items() if k not in ("values", "times") or value}


class SampleResult(NamedTuple):
    """The estimate and the events that one sample gives."""

    time: int
    estimate: Document
    events: Sequence[Document]
    normalized_innovations: Mapping[str, float]
    """The innovation of each sensor that was used, in standard deviations."""
    step: Step
    reported: Mapping[str, float]
    """The step's inputs as the sensors gave them, before the model's review."""
    workings: object = None
    """The sample's ``Workings``, from a timeline that keeps them."""


def encode(document: Document | list[Any]) -> bytes:
    """Return a message as strict JSON on one line, with null for a number that is not finite."""
    return _ENCODER.encode(document)


def plain(value: object) -> Any:
    """Return a NumPy number or array, or a read-only mapping, in the types that JSON has."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"JSON has no form for a {type(value).__name__}")


_ENCODER = Encoder(enc_hook=plain)
