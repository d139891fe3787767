"""Matching what the settings call a column with what the file calls it."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from edge_estimator.ingest.files.detect.header_metadata import without_brackets
from edge_estimator.ingest.reading import EPOCH
from edge_estimator.ingest.times import parse_stamp
from edge_estimator.ingest.values import normalize_text

NUMBER = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?")

_TIME_NAMES = (
    "time",
    "timestamp",
    "timestamps",
    "ts",
    "datetime",
    "date",
    "epoch",
    "unixtime",
    "yyyymmdd",
)
_WORD = re.compile(r"[^\W_]+")

Cells = list[str]


class Heading(NamedTuple):
    """What a column or a series is called."""

    name: str
    units: Sequence[str] = ()
    """Text that may be its unit."""
    aliases: Sequence[str] = ()
    """What else it answers to."""


def find_columns(
    wanted: str, headings: Sequence[Heading], loose: bool = True
) -> tuple[list[int], bool]:
    """Return the closest matches for a name, and whether they match whole.

    Unless ``loose``, a part of a header must be whole words: "rain" is not in "drainage".
    A part never ends inside a number: "5cm" is not in "75cm".
    """
    plain, part = key(wanted), _fold(wanted)
    words = re.compile(rf"(?<![^\W_]){re.escape(part)}(?![^\W_])")
    letters = re.compile(rf"(?!(?<=\d)\d){re.escape(part)}(?!(?<=\d)\d)")
    scattered = set(_WORD.findall(part))
    tests: list[tuple[bool, Callable[[str], object]]] = [
        (True, lambda name: name == wanted),
        (True, lambda name: key(name) == plain),
        (True, lambda name: key(without_brackets(name)) == plain),
        (False, lambda name: words.search(_fold(name))),
        (False, lambda name: loose and letters.search(_fold(name))),
        (False, lambda name: loose and scattered and scattered <= set(_WORD.findall(_fold(name)))),
    ]
    for whole, test in tests:
        found = [i for i, heading in enumerate(headings) if heading.name and test(heading.name)]
        if found := found or [i for i, h in enumerate(headings) if any(map(test, h.aliases))]:
            return found, whole
    return [], False


def is_time_name(cell: str) -> bool:
    """Return whether a header is one of the usual names of a time column."""
    return key(without_brackets(cell)).replace("/", "") in _TIME_NAMES


def is_data(row: Sequence[str]) -> bool:
    """Return whether a row holds a time or is mostly numbers, as no header is."""
    if row[0].startswith("#") and not NUMBER.fullmatch(row[0][1:]):
        return False
    numbers = [cell for cell in row if NUMBER.fullmatch(cell)]
    words = [cell for cell in row if cell and not NUMBER.fullmatch(cell)]
    if any(map(parse_stamp, words)):
        return True
    unix = (moment.year > EPOCH.year for n in numbers for moment in parse_stamp(n).values())
    return (len(numbers) > len(words) or any(unix)) and not any(map(is_time_name, words))


def key(text: str) -> str:
    """Return a name without its case, spaces, dashes and underscores."""
    return _fold(text).replace(" ", "").replace("-", "").lstrip("#")


def _fold(text: str) -> str:
    return " ".join(normalize_text(text).casefold().replace("_", " ").split())
