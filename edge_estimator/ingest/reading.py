"""The one thing that ingest produces."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

SECOND = 1_000_000
"""Times are whole microseconds since 1970 UTC, so that equal instants compare equal."""

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Reading(NamedTuple):
    """A finite value in the unit of its sensor's quantity."""

    sensor: str
    time: int
    value: float


def iso(time: int) -> str:
    """A time as it is published, such as ``2026-05-14T06:30:00Z``."""
    return (EPOCH + timedelta(microseconds=time)).isoformat().removesuffix("+00:00") + "Z"
