"""What a draft is made from."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

_DEEPEST, _LONGEST_LIST = 6, 16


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


def leaves(body: object, path: str = "", depth: int = 0) -> Iterator[tuple[str, object]]:
    """Each single value in some JSON, with the JMESPath that finds it."""
    if isinstance(body, dict) and depth < _DEEPEST:
        for key, value in body.items():
            step = key if re.fullmatch(r"[A-Za-z_]\w*", key, re.ASCII) else json.dumps(key)
            yield from leaves(value, f"{path}.{step}" if path else step, depth + 1)
    elif isinstance(body, list) and depth < _DEEPEST:
        for index, value in enumerate(body[:_LONGEST_LIST]):
            yield from leaves(value, f"{path}[{index}]", depth + 1)
    elif path and not isinstance(body, dict | list):
        yield path, body
