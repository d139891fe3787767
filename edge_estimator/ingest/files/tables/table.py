"""Splits delimited text into cells, and reads it as a table with one column for each sensor."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from edge_estimator.ingest.files.sheet import BadRow, Channel, ParseWarning, RawRow
from edge_estimator.ingest.files.tables.columns import Cells, Heading, find_columns, is_data
from edge_estimator.ingest.files.tables.fixed_width import FixedWidth
from edge_estimator.ingest.files.tables.header import find_header
from edge_estimator.ingest.files.tables.stamps import StampBuilder, time_columns
from edge_estimator.ingest.files.text import TextFile
from edge_estimator.ingest.reading import quote
from edge_estimator.settings.sensor import ResolvedSensor

_SEPARATORS = "\t;|,"
"""The comma is last because it also stands inside numbers."""
_QUOTED = re.compile(r'"[^"]*"')
_AS_TEXT = re.compile(r"""^="(.*)"$|^'(?=[-+.\d])(.*?)'?$""")
"""The ways to make a spreadsheet leave a cell alone."""
_RULE = re.compile(r"[-=_]{3}[-=_ +|]*\s*")
_MAX_CELL_LINES, _MAX_COLUMNS = 50, 20_000

MAX_LISTED = 60


class CellReader:
    """``sample`` holds the first rows that are not blank, each with its line's number."""

    def __init__(self, file: TextFile) -> None:
        self._file = file
        self.separator = file.separator or _separator(file.sample)
        self._fixed = FixedWidth.of(file.sample) if self.separator == " " else None
        self.sample = list(self._split(file.sample))
        if (width := max((len(row) for _, row in self.sample), default=0)) > _MAX_COLUMNS:
            raise file.error(f"has {width:,} columns; keep those that are needed")
        rows = [row for _, row in self.sample[1:]]
        if sum(len(row) == 1 and row[0].count(self.separator) > 1 for row in rows) > len(rows) / 2:
            raise file.error("each row is in quotes as a whole; remove the outer quotes")

    def __iter__(self) -> Iterator[tuple[int, Cells]]:
        return self._split(self._file.lines())

    def _split(self, lines: Iterable[str]) -> Iterator[tuple[int, Cells]]:
        lines = ("\n" if _RULE.fullmatch(line) else line for line in lines)
        if self._fixed:
            rows = enumerate(map(self._fixed.split, lines), 1)
            yield from ((number, row) for number, row in rows if row)
            return
        if self.separator == " ":
            lines = (line.strip() for line in lines)
        reader, line = csv.reader(lines, delimiter=self.separator, skipinitialspace=True), 1
        try:
            for cells in reader:
                if reader.line_num > line and self._swallows_rows(cells, reader.line_num - line):
                    raise self._file.error("a quote is never closed; close or remove it", line)
                if any(row := [c.strip() if c[:1] not in "='" else _plain(c) for c in cells]):
                    yield line, row
                line = reader.line_num + 1
        except csv.Error as error:
            problem = f"{error}; look for a quote that is never closed"
            raise self._file.error(problem, line) from None

    def _swallows_rows(self, cells: Cells, extra_lines: int) -> bool:
        """Return whether a quoted cell holds lines that look like rows, unlike those of a note."""
        inner = (line.split(self.separator) for cell in cells for line in cell.split("\n")[1:])
        return extra_lines > _MAX_CELL_LINES or any(len(row) > 1 and is_data(row) for row in inner)


def _plain(cell: str) -> str:
    return cell and _AS_TEXT.sub(r"\1\2", cell.strip())


def _separator(sample: Sequence[str]) -> str:
    """Decided by the later lines, which are past any title."""
    lines = [_QUOTED.sub("", line.strip(" \n")) for line in sample if line.strip()]
    lines = [line for line in lines if not line.startswith("#")] or lines
    lines = lines[len(lines) // 2 :]
    counts = {mark: sum(mark in line for line in lines) for mark in _SEPARATORS}
    enough = max(max(counts.values()) / 2, len(lines) / 10)
    if not any(lines):  # each row is in quotes, so only the header shows it
        return next((mark for mark in _SEPARATORS if mark in "".join(sample[:1])), " ")
    return next((mark for mark, count in counts.items() if count > enough), " ")


class ColumnHints(NamedTuple):
    """What a site's settings say about its tables."""

    columns: Sequence[str | int] = ()
    time_column: Sequence[str | int] = ()


def match_sensor(source: ResolvedSensor, headings: Sequence[Heading]) -> tuple[list[int], bool]:
    """Find a sensor by ``column``, name or ``field``, and say whether the matches are whole."""
    given = source.settings
    if isinstance(given.column, str):
        return find_columns(given.column, headings)
    by_name = find_columns(source.sensor.name, headings, loose=False)
    if given.field and not by_name[1]:
        by_field = find_columns(given.field.strip('"'), headings, loose=False)
        return by_field if by_field[1] else by_name
    return by_name


class WideTable:
    """A Sheet whose sensors are found by ``column``."""

    def __init__(self, file: TextFile, hints: ColumnHints) -> None:
        self.file, self._rows = file, CellReader(file)
        self.decimal = None if self._rows.separator == ";" else "."
        sample = self._rows.sample
        wanted = [name for name in (*hints.columns, *hints.time_column) if isinstance(name, str)]
        self.header = header = find_header(sample, wanted)
        self.headings = list(header.headings)
        width = len(self.headings)
        if not (data := [row for line, row in sample if line > header.line and is_data(row)]):
            raise file.error("has no rows with a time and numbers; give a CSV or JSON Lines file")
        self._fewest_cells = min(Counter(map(len, data)).most_common(1)[0][0], width)
        self.data = [row + [""] * (width - len(row)) for row in data]
        """The first rows."""
        self.contents = f"the columns {', '.join(map(self.label, range(min(width, MAX_LISTED))))}"
        named = self._named_time_columns(hints.time_column)
        self.has_time_column: bool | None = bool(named)
        some = self.data[:: 1 + len(data) // 25]
        self.stamp = StampBuilder(
            header, named or header.time or self._detect_time_columns(some), some
        )
        self.zone = self.stamp.zone

    def find(self, source: ResolvedSensor) -> list[Channel]:
        if isinstance(number := source.settings.column, int):
            return [self._channel(number - 1, False)] if number <= len(self.headings) else []
        columns, whole = match_sensor(source, self.headings)
        return [self._channel(column, whole) for column in columns]

    def channels(self) -> list[tuple[Heading, Channel]]:
        """Return every column but those of the time."""
        columns = (c for c in range(len(self.headings)) if c not in self.stamp.columns)
        return [(self.headings[column], self._channel(column, True)) for column in columns]

    def rows(self, chosen: Mapping[str, Channel]) -> Iterator[RawRow | BadRow]:
        columns = {name: p.key for name, p in chosen.items() if isinstance(p.key, int)}
        flags = {n: self.header.flags[c] for n, c in columns.items() if c in self.header.flags}
        for item in self.cells():
            if isinstance(item, BadRow):
                yield item
                continue
            line, row = item
            values = {name: row[column] for name, column in columns.items()}
            for name in [name for name, column in flags.items() if row[column].strip("0.")]:
                yield BadRow(line, "values flagged as wrong", name, harmless=True)
                del values[name]
            yield RawRow(line, self.stamp(row), values)

    def cells(self, realign: bool = False) -> Iterator[tuple[int, Cells] | BadRow]:
        """Yield each row of data, with a cell for each heading.

        With ``realign``, a later header may bring other columns, which join ``headings``.
        """
        header, order = self.header, None
        names, fewest = header.cells, self._fewest_cells
        time_name = names[self.stamp.columns[0]]
        for line, row in self._rows:
            if line < header.line and is_data(row):
                yield BadRow(line, "rows above the header", quote(" ".join(row)))
            elif line <= header.line or row in header.further:
                continue
            elif time_name and time_name in row:
                if realign:
                    names, fewest, order = row, len(row), self._align(row)
                elif list(filter(None, row)) != list(filter(None, names)):
                    raise self.file.error("the columns change here; split the file in two", line)
            elif row[0].startswith("#") and not is_data(row):
                yield BadRow(line, "comments", quote(" ".join(row)), harmless=True)
            elif len(row) < fewest or any(row[len(names) :]):
                detail = f"{len(row)} cells, not {len(names)}; quote cells that hold the separator"
                yield BadRow(line, "rows with too few or too many cells", detail)
            else:
                if order:
                    row = ["" if column is None else row[column] for column in order]
                yield line, row + [""] * (len(self.headings) - len(row))

    def label(self, column: int) -> str:
        """Return what messages call a column."""
        name = self.headings[column].name
        twice = sum(heading.name == name for heading in self.headings) > 1
        return repr(name[:120]) + f" (column {column + 1})" * twice if name else str(column + 1)

    def _align(self, names: Cells) -> list[int | None]:
        known = {heading.name for heading in self.headings}
        self.headings += [Heading(name) for name in names if name not in known]
        return [names.index(h.name) if h.name in names else None for h in self.headings]

    def _channel(self, column: int, whole: bool) -> Channel:
        return Channel(self.label(column), whole, column, self.headings[column].units)

    def _named_time_columns(self, wanted: Sequence[str | int]) -> tuple[int, ...]:
        matches = [
            find_columns(name, self.headings)[0]
            if isinstance(name, str)
            else [name - 1] * (name <= len(self.headings))
            for name in wanted
        ]
        for columns in matches:
            if len(columns) > 1:
                labels = " and ".join(map(self.label, columns))
                raise self.file.error(f"time_column matches {labels}; give more, or its number")
        return tuple(columns[0] for columns in matches) if all(matches) else ()

    def _detect_time_columns(self, data: list[Cells]) -> tuple[int, ...]:
        names = [heading.name for heading in self.headings]
        if not (ways := time_columns(names, data)):
            raise self.file.error(
                f"none of {self.contents} holds dates or Unix times; save them like "
                "2026-05-14 06:30, or set the site's time_column"
            )
        if len(ways) > 1:
            labels = " or ".join(" with ".join(map(self.label, way)) for way in ways[:6])
            error = self.file.error(f"the time may be in {labels}; set the site's time_column")
            raise ParseWarning(
                error, "time_column", [[names[c] or c + 1 for c in way] for way in ways]
            )
        return ways[0]
