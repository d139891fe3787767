"""Which column of a table holds a sensor, and which hold the time."""

import re
from collections.abc import Callable, Sequence

from edge_estimator.ingest.reading import EPOCH
from edge_estimator.ingest.times import moments_in
from edge_estimator.ingest.values import tidy

BRACKETS = re.compile(r"[(\[]([^()\[\]]{1,40})[)\]]")

_TIME_NAMES = ("time", "timestamp", "ts", "datetime", "date", "epoch", "unixtime")
_DATE_PARTS = ("year", "month", "day", "hour", "minute", "second")
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?|z|utc|[-+][\d:]+)?", re.I)
_NUMBER = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?")


def find_columns(wanted: str, header: Sequence[str], loose: bool = True) -> tuple[list[int], bool]:
    """The closest matches for a name, and whether they match whole.

    Unless ``loose``, a part of a header must be whole words: "rain" is not in "drainage".
    """
    key, part = _key(wanted), _fold(wanted)
    words = re.compile(rf"(?<![^\W_]){re.escape(part)}(?![^\W_])")
    tests: list[tuple[bool, Callable[[str], object]]] = [
        (True, lambda cell: cell == wanted),
        (True, lambda cell: _key(cell) == key),
        (True, lambda cell: _key(BRACKETS.sub("", cell)) == key),
        (False, lambda cell: words.search(_fold(cell))),
        (False, lambda cell: loose and part in _fold(cell)),
    ]
    for whole, test in tests:
        if found := [column for column, cell in enumerate(header) if cell and test(cell)]:
            return found, whole
    return [], False


def names_time(cell: str) -> bool:
    """Whether a header is one of the usual names of a time column."""
    return _key(BRACKETS.sub("", cell)) in _TIME_NAMES


def is_data(row: Sequence[str]) -> bool:
    """Whether a row holds a time or is mostly numbers, as no header is."""
    numbers = [cell for cell in row if _NUMBER.fullmatch(cell)]
    words = [cell for cell in row if cell and not _NUMBER.fullmatch(cell)]
    if any(map(moments_in, words)):
        return True
    unix = (moment.year > EPOCH.year for n in numbers for moment in moments_in(n).values())
    return (len(numbers) > len(words) or any(unix)) and not any(map(names_time, words))


def time_columns(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[tuple[int, ...]]:
    """The likeliest ways to make a time stamp of some columns; one, if the table is clear."""
    kinds = [
        _kind(name, [row[column] for row in rows if column < len(row) and row[column]])
        for column, name in enumerate(header)
    ]
    stamps, dates, clocks = (
        [column for column, found in enumerate(kinds) if found == kind]
        for kind in ("stamp", "date", "clock")
    )
    if stamps:
        return [(column,) for column in [c for c in stamps if names_time(header[c])] or stamps]
    keys = [_key(name) for name in header]
    clocks = clocks or [column for column, key in enumerate(keys) if key in ("hour", "time")]
    if dates:
        pairs = [(date, clock) for date in dates for clock in clocks if date != clock]
        return list(pairs) or [(date,) for date in dates]
    parts = tuple(keys.index(part) for part in _DATE_PARTS if part in keys)
    return [parts] if set(_DATE_PARTS[:3]) <= set(keys) else []


def _kind(name: str, cells: Sequence[str]) -> str | None:
    # A serial number can look like Unix time, so a number needs a header that says it is one.
    timely = names_time(name) or re.search("time|date|epoch", name, re.I)
    dated = [c for c in cells if (timely or not _NUMBER.fullmatch(c)) and moments_in(c)]
    if len(dated) > len(cells) / 2:
        unix = all(_NUMBER.fullmatch(cell) and len(cell) > 8 for cell in dated)
        timed = any(m.hour or m.minute or m.second for c in dated for m in moments_in(c).values())
        return "stamp" if unix or timed else "date"
    if sum(bool(_CLOCK.fullmatch(tidy(cell))) for cell in cells) > len(cells) / 2:
        return "clock"
    return None


def _fold(text: str) -> str:
    return " ".join(tidy(text).casefold().replace("_", " ").split())


def _key(text: str) -> str:
    return _fold(text).replace(" ", "").replace("-", "").lstrip("#")
