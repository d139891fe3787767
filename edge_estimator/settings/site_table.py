"""Reads a table with a row for each site, as spreadsheets save it."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from edge_estimator.settings.errors import InputError
from edge_estimator.settings.toml import decode

_SEPARATORS = ",;\t|"
_MOST_TITLE_LINES = 20
_ROUNDED = re.compile(r"\d[.,]\d+E\+[1-9]\d")
_UNDECODED = re.compile("[\udc80-\udcff]")
_FAILED = re.compile(r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!)")


class Row(NamedTuple):
    """The wanted cells of a line, by column."""

    line: int
    cells: dict[str, str]
    decimal_comma: bool


def heading(text: str) -> str:
    """Normalise the case and the spacing of a column's name."""
    return "_".join(re.split(r"[\s_-]+", text.strip().casefold()))


def read_table(path: Path, columns: Collection[str]) -> Iterator[Row]:
    """Yield the rows under the first line that names all the columns. Others are ignored."""
    text = _read(path)
    separator, header_line, header = _find_header(path, text, columns)
    if twice := [column for column in columns if header.count(column) > 1]:
        raise InputError(f'{path}: line {header_line}: two columns are "{twice[0]}"; rename one')
    places = {column: header.index(column) for column in columns}
    for line, cells in _lines(path, text, separator):
        if line <= header_line or not any(cells):
            continue
        if any(part.count(separator) >= len(header) - 1 for part in _later_lines(cells)):
            raise InputError(f"{path}: line {line}: a quote takes in the next rows; close it")
        if any(cells[len(header) :]):
            fix = f'put quotes around a cell that holds "{separator}"'
            raise InputError(f"{path}: line {line}: has more cells than the header; {fix}")
        row = {column: cells[at] if at < len(cells) else "" for column, at in places.items()}
        if all(heading(cell) == column for column, cell in row.items()):
            continue  # the header again, where two tables were joined
        for column, cell in row.items():
            if problem := _flaw(cell):
                raise InputError(f"{path}: line {line}: {column} {problem}")
        yield Row(line, row, decimal_comma=separator == ";")


def _read(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of a CSV file") from None
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError(f'{path}: is a workbook; save the sheet as "CSV UTF-8"')
    return decode(path, data).replace("\ufeff", "").rstrip("\x1a")


def _lines(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    rows = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in rows:
            yield line, [cell.strip() for cell in cells]
            line = rows.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}: line {line}: {error}; check the quotes") from None


def _later_lines(cells: list[str]) -> list[str]:
    return [part for cell in cells if "\n" in cell for part in cell.split("\n")[1:]]


def _find_header(path: Path, text: str, columns: Collection[str]) -> tuple[str, int, list[str]]:
    start = "".join(islice(io.StringIO(text, newline=None), _MOST_TITLE_LINES))
    candidates = [
        (separator, line, [heading(cell) for cell in cells])
        for separator in _SEPARATORS
        for line, cells in _lines(path, start, separator)
    ]
    if not candidates:
        raise InputError(f"{path}: is empty; add a header and a row for each site")
    best = min(candidates, key=lambda c: (-len(set(columns) & set(c[2])), c[1], -len(c[2])))
    if missing := sorted(set(columns) - set(best[2])):
        fix = f"its header needs: {', '.join(sorted(columns))}"
        raise InputError(f'{path}: has no column "{missing[0]}"; {fix}')
    return best


def _flaw(cell: str) -> str | None:
    if not cell:
        return "is empty; fill it in, or remove the row"
    if _UNDECODED.search(cell):  # a guessed code page would change names in silence
        return 'is not UTF-8; save the file as "CSV UTF-8"'
    if _FAILED.fullmatch(cell):
        return f"is {cell}; mend the spreadsheet's formula"
    if _ROUNDED.fullmatch(cell):
        return f"is {cell}, which a spreadsheet has rounded; format the column as text"
    return None
