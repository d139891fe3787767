"""Text as rows of cells: finding the separator, and splitting by it."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence

from edge_estimator.ingest.files.tables.columns import is_data
from edge_estimator.ingest.files.text import TextFile

_SEPARATORS = "\t;|,"
"""The comma is last because it also stands inside numbers."""
_QUOTED = re.compile(r'"[^"]*"')
_AS_TEXT = re.compile(r"""^="(.*)"$|^'(?=[-+.\d])(.*?)'?$""")
"""The ways to make a spreadsheet leave a cell alone."""
_LONGEST_NOTE = 50

Cells = list[str]


class Grid:
    """``sample`` holds the first rows that are not blank, each with its line's number."""

    def __init__(self, file: TextFile) -> None:
        self._file = file
        self.separator = file.separator or _separator(file.sample)
        self.sample = list(self._split(file.sample))

    def __iter__(self) -> Iterator[tuple[int, Cells]]:
        return self._split(self._file.lines())

    def _split(self, lines: Iterable[str]) -> Iterator[tuple[int, Cells]]:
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
        """A note may run over several lines, but those do not look like rows."""
        inner = (line.split(self.separator) for cell in cells for line in cell.split("\n")[1:])
        return extra_lines > _LONGEST_NOTE or any(len(row) > 1 and is_data(row) for row in inner)


def _plain(cell: str) -> str:
    return cell and _AS_TEXT.sub(r"\1\2", cell.strip())


def _separator(sample: Sequence[str]) -> str:
    """Decided by the later lines, which are past any title."""
    lines = [_QUOTED.sub("", line.strip(" \n")) for line in sample if line.strip()]
    lines = [line for line in lines if not line.startswith("#")] or lines
    lines = lines[len(lines) // 2 :]
    counts = {mark: sum(mark in line for line in lines) for mark in _SEPARATORS}
    enough = max(max(counts.values()) / 2, len(lines) / 10)
    return next((mark for mark, count in counts.items() if count > enough), " ")
