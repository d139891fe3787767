"""A table whose rows say which device or variable they are of, as databases export them."""

import re
from collections.abc import Iterator, Mapping, Sequence

from edge_estimator.ingest.files.detect.header_metadata import without_brackets
from edge_estimator.ingest.files.sheet import BadRow, Channel, RawRow
from edge_estimator.ingest.files.tables.columns import NUMBER, Cells, Heading, find_columns, key
from edge_estimator.ingest.files.tables.table import (
    MAX_LISTED,
    ColumnHints,
    WideTable,
    match_sensor,
)
from edge_estimator.ingest.reading import quote
from edge_estimator.ingest.values import normalize_text
from edge_estimator.settings.sensor import ResolvedSensor

_KEYS = re.compile(
    r"(entity|device|sensor|node|station|site|probe|logger|port|channel|plot)(id|name|num|sn)?"
    r"|deveui|name|tags?|topic|field|variable|parameter|measurement|metric|series|quantity|depth"
)
_VALUES = ("value", "state", "reading", "payload")
_UNITS = ("unit", "units", "unitofmeasurement")
_FLUX_QUERY_COLUMNS = ("", "result", "table", "_start", "_stop")
_READING = re.compile(r"[-+\u2212]?[.,]?\d[\d.,]*([eE][-+]?\d+)? ?[^\d]{0,8}")
_MAX_SERIES = 5000

Series = tuple[tuple[str, ...], int]
"""Whose rows, and which column of them."""


def as_long_table(table: WideTable, hints: ColumnHints) -> "LongTable | None":
    """Read the table as series, if it has one column of values or rows of several devices."""
    if not (keys := _key_columns(table, hints)):
        return None
    long = LongTable(table, keys)
    shared = any(key(table.headings[column].name) in _VALUES for _, column in long.series)
    return long if shared or len({owner for owner, _ in long.series}) > 1 else None


class LongTable:
    """A Sheet in which a sensor's ``column`` names a series."""

    def __init__(self, table: WideTable, keys: Sequence[int]) -> None:
        self.file, self.zone, self.decimal = table.file, table.zone, table.decimal
        self.has_time_column = table.has_time_column
        self._table, self._keys, self._width = table, keys, len(table.headings)
        self._flux = _is_flux(table)
        self.series = self._scan()
        names = [repr(heading.name[:120]) for heading in self.series.values()]
        self.contents = f"the series {', '.join(names[:MAX_LISTED])}"

    def find(self, source: ResolvedSensor) -> list[Channel]:
        channels = [channel for _, channel in self.channels()]
        if isinstance(number := source.settings.column, int):
            found, whole = [i for i, (_, c) in enumerate(self.series) if c == number - 1], False
        else:
            found, whole = match_sensor(source, list(self.series.values()))
        return [channels[i]._replace(whole=whole) for i in found]

    def channels(self) -> list[tuple[Heading, Channel]]:
        """Return every series that has a number."""
        return [(h, Channel(repr(h.name[:120]), True, s, h.units)) for s, h in self.series.items()]

    def rows(self, chosen: Mapping[str, Channel]) -> Iterator[RawRow | BadRow]:
        wanted: dict[tuple[str, ...], dict[str, int]] = {}
        for name, channel in chosen.items():
            if isinstance(channel.key, tuple):
                wanted.setdefault(channel.key[0], {})[name] = channel.key[1]
        for item in self._table.cells(realign=self._flux):
            if isinstance(item, BadRow):
                yield item
            elif columns := wanted.get(owner := self._owner(row := item[1])):
                yield RawRow(
                    item[0], self._table.stamp(row), {n: row[c] for n, c in columns.items()}
                )
            else:
                yield BadRow(item[0], "rows of other series", quote(" ".join(owner)), harmless=True)

    def _owner(self, row: Cells) -> tuple[str, ...]:
        """Columns that only a later table of InfluxDB has are tags."""
        cells = (*(row[column] for column in self._keys), *row[self._width :])
        return tuple(normalize_text(cell).casefold() for cell in cells if cell)

    def _scan(self) -> dict[Series, Heading]:
        table, found = self._table, dict[Series, Heading]()
        names = [heading.name for heading in table.headings]
        units = [column for column, name in enumerate(names) if key(name) in _UNITS]
        others = {*self._keys, *units, *table.stamp.columns, table.stamp.offset_column}
        others |= {c for c, name in enumerate(names) if self._flux and name in _FLUX_QUERY_COLUMNS}
        columns = [column for column in range(self._width) if column not in others]
        for item in table.cells(realign=self._flux):
            if isinstance(item, BadRow):
                continue
            owner = self._owner(row := item[1])
            for column in columns:
                if (owner, column) not in found and _READING.fullmatch(row[column]):
                    found[owner, column] = self._heading(row, column, [row[c] for c in units])
            if len(found) > _MAX_SERIES:
                raise self.file.error(f"has over {_MAX_SERIES} series; export fewer", item[0])
        return found

    def _heading(self, row: Cells, column: int, units: list[str]) -> Heading:
        headings = self._table.headings
        cells = {headings[c].name: row[c] for c in (*self._keys, *range(self._width, len(row)))}
        parts = [_part(name, cell) for name, cell in cells.items() if cell]
        own = headings[column]
        if "entity_id" in cells and "_measurement" in cells:  # Home Assistant names it by its unit
            units = [*units, cells["_measurement"]]
        name = " ".join(parts if key(own.name) in _VALUES and parts else [*parts, own.name])
        # sensor.bed_moisture answers to bed_moisture, and device=probe-1 to probe-1.
        tails = [re.split("[.=]", part, maxsplit=1)[-1] for part in parts]
        return Heading(name, [*own.units, *units], [*parts, *tails, own.name])


def _part(name: str, cell: str) -> str:
    """Label a number with its heading, so that 10 under "depth (cm)" becomes "depth 10 cm"."""
    if not NUMBER.fullmatch(cell):
        return cell
    label, _, unit = re.sub(r"[(\[](\w+)[)\]]", r"|\1", name).partition("|")
    return f"{label.strip()} {cell} {unit}".strip()


def _is_flux(table: WideTable) -> bool:
    names = {heading.name for heading in table.headings}
    return "_time" in names and bool(names & {"_field", "_measurement"})


def _key_columns(table: WideTable, hints: ColumnHints) -> list[int]:
    """Find the columns that name a series. A column of numbers needs more proof than text."""
    headings, data = table.headings, table.data
    read = {
        column
        for name in hints.columns
        for column in ([name - 1] if isinstance(name, int) else _whole_matches(name, headings))
    }
    times_repeat = len(set(map(table.stamp, data))) <= 0.6 * len(data)
    keys = []
    for column, heading in enumerate(headings):
        name, cells = key(without_brackets(heading.name)), [row[column] for row in data]
        numeric = any(map(_READING.fullmatch, cells))
        proven = not numeric or times_repeat or name.endswith(("id", "num", "sn", "eui"))
        if column in table.stamp.columns or name in _VALUES:
            continue
        if _is_flux(table) and heading.name not in _FLUX_QUERY_COLUMNS:
            if not numeric or any(h.name == "_value" for h in headings):
                keys.append(column)
        elif _KEYS.fullmatch(name) and column not in read and proven:
            keys.append(column)
    return keys


def _whole_matches(name: str, headings: Sequence[Heading]) -> list[int]:
    columns, whole = find_columns(name, headings)
    return columns if whole else []
