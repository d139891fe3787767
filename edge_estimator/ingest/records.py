"""Finding each sensor's value and time stamp in the records that a format gives."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jmespath

from edge_estimator.settings.sensor import Source

MAX_PAYLOAD = 1 << 20
"""Bytes in a message or in a line of a file."""
MAX_READINGS = 20_000
"""Records in a message, times the sensors that read it."""

_PLAIN_PATH = re.compile(r"[A-Za-z_]\w*(\.[A-Za-z_]\w*)*", re.ASCII)

Getter = Callable[[object], object]


class Record(NamedTuple):
    """What was sent for one time: ``body`` is what ``field`` and ``time_field`` look into."""

    body: object
    stamp: object = None
    """The time stamp that the format itself gives, if any."""
    tags: Mapping[str, object] | None = None
    """What the envelope says about the sender, for ``select``."""
    units: Mapping[str, str] | None = None
    """The units that the message states, by field."""
    delay: int | None = None
    """For a record that is timed from the message's arrival: how long before, in microseconds."""


class Picker:
    """Picks values for sensors that take their time from the same place."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self.time_field = sources[0].settings.time_field
        self.by_arrival = sources[0].settings.clock == "arrival"
        self._stamp = _getter(self.time_field) if self.time_field else None
        self._getters = {
            name: _getter(field) if field else partial(_descend, [name])
            for name, field in ((s.sensor.name, s.settings.field) for s in sources)
        }

    def stamp(self, record: Record) -> object:
        """The record's time stamp as it was sent, or None."""
        return self._stamp(record.body) if self._stamp else record.stamp

    def values(self, record: Record) -> dict[str, object]:
        """What the record holds for each sensor that it mentions."""
        found = ((name, get(record.body)) for name, get in self._getters.items())
        return {name: value for name, value in found if value is not None}


def pickers(sources: Iterable[Source]) -> Iterator[Picker]:
    """One picker for each way in which these sensors are timed."""
    groups: dict[tuple[str | None, str], list[Source]] = {}
    for source in sources:
        groups.setdefault((source.settings.time_field, source.settings.clock), []).append(source)
    return map(Picker, groups.values())


def _getter(path: str) -> Getter:
    if _PLAIN_PATH.fullmatch(path):
        return partial(_descend, path.split("."))
    return partial(_search, jmespath.compile(path))


def _descend(keys: list[str], body: object) -> object:
    for key in keys:
        body = body.get(key) if isinstance(body, dict) else None
    return body


def _search(expression: Any, body: object) -> object:
    try:
        found = expression.search(body)
    except (ValueError, TypeError, ArithmeticError, RecursionError):
        return None  # a function or comparison met a message of another shape
    if isinstance(found, list) and len(found) <= 1:  # a filter gives a list of what it matched
        return found[0] if found else None
    return found
