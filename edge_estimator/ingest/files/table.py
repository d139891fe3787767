"""CSV and TSV: finding the separator, the header and the columns of a table."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

from edge_estimator.ingest.files.columns import (
    BRACKETS,
    find_columns,
    is_data,
    names_time,
    time_columns,
)
from edge_estimator.ingest.files.sheet import BadRow, Place, Row
from edge_estimator.ingest.files.text import TextFile
from edge_estimator.ingest.skip import quote
from edge_estimator.ingest.times import fixed_zone
from edge_estimator.settings.site import SiteSettings

_SEPARATORS = "\t;|,"
"""The comma is last because it also stands inside numbers."""
_QUOTED = re.compile(r'"[^"]*"')
_ZONE = re.compile(r"(?<![A-Z])(?:UTC|GMT) ?([-+][01]?\d(?::?[0-5]\d)?)?(?![A-Z])", re.I | re.A)

Cells = list[str]


class Table:
    """A Sheet whose sensors are found by ``column``."""

    @staticmethod
    def recognises(file: TextFile) -> bool:
        """Any text may be a table."""
        return True

    def __init__(self, file: TextFile, site: SiteSettings) -> None:
        self.file, self._site = file, site
        self._separator = _separator(file.sample)
        self.decimal = None if self._separator == ";" else "."
        sample = list(self._split(file.sample))
        self._header_line, header = self._find_header(sample)
        below = [row for line, row in sample if line > self._header_line]
        if not (data := [row for row in below if is_data(row)]):
            raise file.error("has no rows with a time and numbers; give a CSV or JSON Lines file")
        usual = Counter(map(len, data)).most_common(1)[0][0]
        self._header = header or [""] * usual
        self._fewest_cells = min(usual, len(self._header))
        self._unit_rows = below[: below.index(data[0])]
        labels = map(self._label, range(min(len(self._header), 60)))
        self.contents = f"the columns {', '.join(labels)}"

        found = {name: self._find(name) for name in site.sources}
        taken = {p.column for places in found.values() for p in places if p.whole}
        self.places: Mapping[str, Sequence[Place]] = {
            name: free
            for name, places in found.items()
            if (free := [p for p in places if p.whole or p.column not in taken])
        }
        named = self._named_time_columns()
        self.has_time_column: bool | None = bool(named)
        self._time = named or self._detect_time_columns(data[:: 1 + len(data) // 25])
        stated = _ZONE.search(" ".join(self._header[column] for column in self._time))
        self.zone = fixed_zone(stated[1]) if stated else None

    def rows(self, chosen: Mapping[str, Place]) -> Iterator[Row | BadRow]:
        columns = {name: place.column or 0 for name, place in chosen.items()}
        width, time_name = len(self._header), self._header[self._time[0]]
        for line, row in self._split(self.file.lines()):
            if line < self._header_line and is_data(row):
                yield BadRow(line, "rows above the header", quote(self._separator.join(row)))
            if line <= self._header_line:
                continue
            if time_name and time_name in row:
                if list(filter(None, row)) != list(filter(None, self._header)):
                    raise self.file.error("the columns change here; split the file in two", line)
            elif row in self._unit_rows:
                yield BadRow(line, "further header rows", quote(" ".join(row)), harmless=True)
            elif len(row) < self._fewest_cells or any(row[width:]):
                detail = f"{len(row)} cells, not {width}; quote cells that hold the separator"
                yield BadRow(line, "rows with too few or too many cells", detail)
            else:
                row += [""] * (width - len(row))
                yield Row(line, self._stamp(row), {n: row[c] for n, c in columns.items()})

    def _stamp(self, row: Cells) -> str:
        first, *rest = (row[column] for column in self._time)
        if not rest:
            return first
        # A spreadsheet gives a date its own midnight; and no clock is not the same as midnight.
        date = re.sub(r"[T ](0?0:00(:00)?|12:00(:00)? AM)$", "", first)
        return " ".join([date, *(part or "?" for part in rest)])

    def _split(self, lines: Iterable[str]) -> Iterator[tuple[int, Cells]]:
        """The rows that are not blank, each with its first line's number."""
        if self._separator == " ":
            lines = (line.strip() for line in lines)
        reader, line = csv.reader(lines, delimiter=self._separator, skipinitialspace=True), 1
        try:
            for cells in reader:
                if reader.line_num > line and self._swallows_rows(cells, reader.line_num - line):
                    raise self.file.error("a quote is never closed; close or remove it", line)
                if any(row := [cell.strip() for cell in cells]):
                    yield line, row
                line = reader.line_num + 1
        except csv.Error as error:
            raise self.file.error(f"{error}; look for a quote that is never closed", line) from None

    def _swallows_rows(self, cells: Cells, extra_lines: int) -> bool:
        """A note may run over several lines, but those do not look like rows."""
        inner = (line.split(self._separator) for cell in cells for line in cell.split("\n")[1:])
        return extra_lines > 50 or any(len(row) > 1 and is_data(row) for row in inner)

    def _find_header(self, sample: list[tuple[int, Cells]]) -> tuple[int, Cells]:
        """The row that names most of what is wanted, else the widest above the data, if any."""
        wanted = [given.column or name for name, given in self._site.sensors.items()]
        names = [name for name in (*wanted, *self._site.time_column) if isinstance(name, str)]
        best: tuple[tuple[int, int], int, Cells] = ((0, 1), 0, [])
        after_data = False
        for line, row in sample:
            if is_data(row):
                after_data = True
                continue
            hits = {column for name in names for column in find_columns(name, row)[0][:1]}
            score = (len(hits) + any(map(names_time, row)), sum(map(bool, row)))
            if score > best[0] and score[1] > 1 and (score[0] or not after_data):
                best = (score, line, row)
        return best[1:]

    def _find(self, sensor: str) -> list[Place]:
        given = self._site.sensors[sensor].column
        columns, whole = self._match(given or sensor, loose=given is not None)
        return [Place(self._label(c), whole, c, self._units(c)) for c in columns]

    def _match(self, wanted: str | int, loose: bool = True) -> tuple[list[int], bool]:
        if isinstance(wanted, int):
            return [wanted - 1] if wanted <= len(self._header) else [], False
        return find_columns(wanted, self._header, loose)

    def _label(self, column: int) -> str:
        return repr(self._header[column][:120]) if self._header[column] else str(column + 1)

    def _units(self, column: int) -> list[str]:
        below = (row[column].strip("()[]") for row in self._unit_rows if column < len(row))
        return [*BRACKETS.findall(self._header[column]), *filter(None, below)]

    def _named_time_columns(self) -> tuple[int, ...]:
        matches = [self._match(wanted)[0] for wanted in self._site.time_column]
        for columns in matches:
            if len(columns) > 1:
                labels = " and ".join(map(self._label, columns))
                raise self.file.error(f"time_column matches {labels}; give more, or its number")
        return tuple(columns[0] for columns in matches) if all(matches) else ()

    def _detect_time_columns(self, data: list[Cells]) -> tuple[int, ...]:
        ways = time_columns(self._header, data)
        if len(ways) > 1:
            labels = " or ".join(" with ".join(map(self._label, way)) for way in ways[:6])
            raise self.file.error(f"the time may be in {labels}; set the site's time_column")
        if not ways:
            raise self.file.error(
                f"none of {self.contents} holds dates or Unix times; save them like "
                "2026-05-14 06:30, or set the site's time_column"
            )
        return ways[0]


def _separator(sample: list[str]) -> str:
    """Decided by the later lines, which are past any title."""
    lines = [_QUOTED.sub("", line.strip(" \n")) for line in sample if line.strip()]
    lines = lines[len(lines) // 2 :]
    counts = {mark: sum(mark in line for line in lines) for mark in _SEPARATORS}
    enough = max(max(counts.values()) / 2, len(lines) / 10)
    return next((mark for mark, count in counts.items() if count > enough), " ")
