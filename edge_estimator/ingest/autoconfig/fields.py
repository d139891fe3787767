"""What a draft is made from."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from edge_estimator.ingest.values import normalize_text, parse_number
from edge_estimator.models.drafting import DraftSensor

_MAX_DEPTH, _MAX_LIST_LENGTH = 6, 16
_MAX_VALUES = 2000
_CODES = frozenset((-99, -99.9, -999, -999.9, -6999, -7999, -9999, -9999.9, -99999))


class Field(NamedTuple):
    """A column or a field, with some of its numbers as they were sent, in order."""

    name: str
    """The words to guess from: a header, a path, or the topic of a bare value."""
    values: Sequence[float]
    keys: Mapping[str, object]
    """The sensor's keys that find it, such as ``column``, or ``topic`` and ``field``.

    A ``quantity``, ``unit`` or ``depth`` among them is known, and is not guessed.
    """
    units: Sequence[str] = ()
    """Text beside it that may be its unit."""

    def is_read_by(self, sensor: DraftSensor) -> bool:
        """Return whether a sensor's keys find this column or field."""
        keys = sensor.keys.values
        same_path = "column" in self.keys or self.keys.get("field") == keys.get("field")
        return same_path and self.keys.items() <= keys.items()


class Sampler:
    """Keeps values that are spread evenly over any number of them, and the last one."""

    def __init__(self) -> None:
        self._spread: list[float] = []
        self._last: list[float] = []
        self._seen, self._stride = 0, 1

    @property
    def values(self) -> list[float]:
        """The values that are kept, in order."""
        return self._spread + self._last

    def add(self, value: float) -> None:
        """Offer the next value."""
        if self._last and (self._seen - 1) % self._stride == 0:
            self._spread += self._last
        self._last, self._seen = [value], self._seen + 1
        if len(self._spread) == _MAX_VALUES:
            self._spread, self._stride = self._spread[::2], 2 * self._stride


def number_in(value: object, decimal: str | None = None) -> float | None:
    """Return the number in a cell or a field, unless it is a usual code for none."""
    if isinstance(value, str) and len(value) < 64:
        meanings = parse_number(normalize_text(value).removesuffix("%").rstrip())
        value = meanings.get(decimal or ".", meanings.get(","))
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return float(value) if abs(value) < 1e30 and value not in _CODES else None


def leaves(body: object, path: str = "", depth: int = 0) -> Iterator[tuple[str, object]]:
    """Yield each single value in some JSON, with the JMESPath that finds it."""
    if isinstance(body, dict) and depth < _MAX_DEPTH:
        for key, value in body.items():
            step = key if re.fullmatch(r"[A-Za-z_]\w*", key, re.ASCII) else json.dumps(key)
            yield from leaves(value, f"{path}.{step}" if path else step, depth + 1)
    elif isinstance(body, list) and depth < _MAX_DEPTH:
        for index, value in enumerate(body[:_MAX_LIST_LENGTH]):
            yield from leaves(value, f"{path}[{index}]", depth + 1)
    elif path and not isinstance(body, dict | list):
        yield path, body
