"""Which columns of a table hold the time, and in what zone."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo

from edge_estimator.ingest.files.detect.header_metadata import without_brackets
from edge_estimator.ingest.files.tables.calendar import CalendarStamps, calendar_columns
from edge_estimator.ingest.files.tables.columns import NUMBER, Cells, is_time_name, key
from edge_estimator.ingest.files.tables.header import Header
from edge_estimator.ingest.records import UTC_NAME
from edge_estimator.ingest.times import ZONE_OFFSETS, fixed_zone, parse_stamp, spelt_out
from edge_estimator.ingest.values import normalize_text

_CLOCK = re.compile(
    r"\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap](\.?m\.?)?)? ?([a-z]{1,5}|[-+][\d:]+)?", re.I
)
_CLOCK_NAMES = ("hour", "time", "hh", "hr", "hhmm", "hrmn")
_MIDNIGHT = re.compile(r"[T ](0?0:00(:00)?|12:00(:00)? AM)$")
_OFFSET = r"[-+][01]?\d(?::?[0-5]\d)?"
_ZONE = re.compile(rf"(?<![A-Z])(?:UTC|GMT) ?({_OFFSET})?(?![-+A-Z]|[ _.]*\d)", re.I | re.A)
"""A header that has lost the offset's sign, as gmt_08_00 has, states no zone."""
_ZONE_CELL = re.compile(rf"(?:UTC|GMT)? ?({_OFFSET})", re.I | re.A)
_ZONE_NAME = re.compile(r"(?<![A-Za-z/])[A-Z]{3,4}(?![A-Za-z/])")
DAY_NUMBER = re.compile(r"[3-6]\d{4}([.,]\d+)?")
_DAY_ZERO = datetime.fromisoformat("1899-12-30")


class StampBuilder:
    """Makes the time stamp of each row from some of its cells."""

    def __init__(self, header: Header, columns: tuple[int, ...], data: Sequence[Cells]) -> None:
        clocks = [row[columns[-1]] for row in data]
        hhmm = header.time or any(clock.isdigit() and len(clock) in (3, 4) for clock in clocks)
        self._four_digits = len(columns) == 2 and bool(hhmm) and max(map(len, clocks)) <= 4
        filled = [sum(bool(row[c]) for row in data) > len(data) / 10 for c in columns]
        # A daily record may have a column for the time of day, and leave it empty.
        self.columns = columns[:1] if len(columns) == 2 and not filled[1] else columns
        first = header.headings[columns[0]]
        self._day_numbers = len(self.columns) == 1 and _has_day_numbers(
            first.name, [row[columns[0]] for row in data]
        )
        names = [heading.name for heading in header.headings]
        parts = {r: columns[at] for r, at in calendar_columns([names[c] for c in columns]).items()}
        self._calendar = CalendarStamps(parts, names, data) if len(parts) == len(columns) else None
        self._compact = all(spelt_out(row[columns[0]]) for row in data if row[columns[0]].isdigit())
        self.zone = UTC if columns == header.time else _stated_zone(header, columns)
        self.offset_column = next(
            (
                column
                for column, heading in enumerate(header.headings)
                if key(heading.name) in ("utcoffset", "timezone", "tz")
                and all(_ZONE_CELL.fullmatch(row[column]) for row in data)
                and not any(m.tzinfo for m in parse_stamp(self._local(data[0])).values())
            ),
            None,
        )

    def __call__(self, row: Cells) -> str:
        if self.offset_column is None:
            return self._local(row)
        offset = _ZONE_CELL.fullmatch(row[self.offset_column])
        return f"{self._local(row)} {offset[1] if offset else '?'}"

    def _local(self, row: Cells) -> str:
        if self._calendar:
            return self._calendar(row)
        first = row[self.columns[0]]
        if self._compact and first.isdigit():  # ten digits would pass for Unix time
            first = (spelt_out(first) or first).rstrip()
        if len(self.columns) == 1:
            if self._day_numbers and DAY_NUMBER.fullmatch(first):
                seconds = round(float(first.replace(",", ".")) * 86400)
                return str(_DAY_ZERO + timedelta(seconds=seconds))
            return first
        # A spreadsheet gives a date its own midnight; and no clock is not the same as midnight.
        rest = [row[column] or "?" for column in self.columns[1:]]
        if self._four_digits and rest[0].isdigit():
            rest = [rest[0].zfill(4)]
        if len(rest) == 1 and len(rest[0]) == 4 and rest[0].isdigit():
            rest = [f"{rest[0][:2]}:{rest[0][2:]}"]
        return " ".join([_MIDNIGHT.sub("", first), *rest])


def time_columns(names: Sequence[str], data: Sequence[Cells]) -> list[tuple[int, ...]]:
    """Return the likeliest ways to make a time stamp from columns; only one if it is clear."""
    kinds = [_kind(name, [row[c] for row in data if row[c]]) for c, name in enumerate(names)]
    stamps, dates, clocks = (
        [column for column, found in enumerate(kinds) if found == kind]
        for kind in ("stamp", "date", "clock")
    )
    keys = [key(without_brackets(name)) for name in names]
    if "lastchanged" in keys and "entityid" in keys:  # Home Assistant may add last_updated
        return [(keys.index("lastchanged"),)]
    if "_time" in names:  # InfluxDB adds the query's _start and _stop
        return [(names.index("_time"),)]
    if stamps:
        return [(column,) for column in [c for c in stamps if is_time_name(names[c])] or stamps]
    clocks = clocks or [column for column, name in enumerate(keys) if name in _CLOCK_NAMES]
    if dates:
        pairs = [(date, clock) for date in dates for clock in clocks if date != clock]
        return list(pairs) or [(date,) for date in dates]
    parts = calendar_columns(names)
    return [tuple(parts.values())] if parts else []


def _kind(name: str, cells: Sequence[str]) -> str | None:
    if _has_day_numbers(name, cells):
        return "date" if all(map(str.isdigit, cells)) else "stamp"
    # A serial number can look like Unix time, so a number needs a header that says it is one.
    timely = is_time_name(name) or bool(re.search("time|dat[eu]|epoch|yymm|zeit|fecha", name, re.I))
    timely = timely or (len(set(cells)) > 1 and all(len(c) > 7 and spelt_out(c) for c in cells))
    dated = [c for c in cells if (timely or not NUMBER.fullmatch(c)) and parse_stamp(c)]
    if len(dated) > len(cells) / 2:
        unix = all(NUMBER.fullmatch(cell) and len(cell) > 8 for cell in dated)
        timed = any(m.hour or m.minute or m.second for c in dated for m in parse_stamp(c).values())
        return "stamp" if unix or timed else "date"
    if sum(bool(_CLOCK.fullmatch(normalize_text(cell))) for cell in cells) > len(cells) / 2:
        return "clock"
    return None


def _has_day_numbers(name: str, cells: Sequence[str]) -> bool:
    """Return whether a column holds a spreadsheet's days from 1900, not elapsed seconds."""
    dated = bool(re.search("date|stamp", name, re.I))
    return dated and sum(bool(DAY_NUMBER.fullmatch(cell)) for cell in cells) > len(cells) / 2


def _stated_zone(header: Header, columns: Sequence[int]) -> tzinfo | None:
    headings = [header.headings[column] for column in columns]
    text = "; ".join(
        normalize_text(text) for heading in headings for text in (heading.name, *heading.units)
    )
    if stated := _ZONE.search(text):
        return fixed_zone(stated[1])
    named = (ZONE_OFFSETS[name] for name in _ZONE_NAME.findall(text) if name in ZONE_OFFSETS)
    return next(map(fixed_zone, named), UTC if UTC_NAME.search(text) else None)
