"""What ingest produces: a reading, or the reason why a message gave none."""

import reprlib
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

SECOND = 1_000_000
"""Times are whole microseconds since 1970 UTC, so that equal instants compare equal."""

NEVER = -(2**62)
"""A time before all others."""

NOTE = "\n"
"""A reading whose name begins so is a person's note. The rest is its words, as no sensor has."""
GUESSED = NOTE
"""A note without words marks a time that was worked out, and not stamped or seen."""

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NAIVE_EPOCH = EPOCH.replace(tzinfo=None)  # a time with a zone takes twice as long to write


class Reading(NamedTuple):
    """A finite value in the unit of its sensor's quantity."""

    sensor: str
    time: int
    value: float


def iso(time: int) -> str:
    """Return a time as it is published, such as ``2026-05-14T06:30:00Z``."""
    return (_NAIVE_EPOCH + timedelta(0, 0, time)).isoformat() + "Z"


Reason = Literal[
    "unreadable", "too_large", "bad_time", "bad_value", "retained", "no_reading", "other_device",
    "gap", "offline", "no_birth", "unchanged",
]  # fmt: skip


class Skip(NamedTuple):
    """``reason`` is a metric label; ``detail`` is a short sentence with the fix."""

    reason: str
    detail: str


class Unusable(ValueError):
    """Input that is skipped."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.skip = Skip(reason, detail)


def quote(value: object) -> str:
    """Return the start of some input, made safe for a terminal or a log."""
    text = repr(value[:50]) if isinstance(value, str) else reprlib.repr(value)
    return text if len(text) < 50 else text[:46] + "..."
