"""Opens a file, a pipe or a workbook's sheets as lines of text that can be read more than once."""

import codecs
import csv
import io
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import datetime, timedelta
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from edge_estimator.ingest.records import MAX_PAYLOAD
from edge_estimator.settings.errors import InputError, require_extra

_SAMPLE_BYTES, _SAMPLE_LINES = 1 << 16, 500
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_ARCHIVES = (b"PK\3\4", b"\xd0\xcf\x11\xe0")
_COMPRESSED = (b"\x1f\x8b", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")


def rereadable(path: Path, cleanup: ExitStack) -> Path:
    """Return the path of a file, or of a copy of a pipe, which can be read only once."""
    try:
        with path.open("rb") as stream:
            if path.is_file():
                return path
            copy = Path(cleanup.enter_context(tempfile.TemporaryDirectory()), "pipe")
            with copy.open("wb") as target:
                shutil.copyfileobj(stream, target)
            return copy
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give a CSV or JSON Lines file") from None


def is_workbook(path: Path) -> bool:
    """Return whether a file is an xlsx workbook."""
    try:
        with zipfile.ZipFile(path) as archive:
            return any(name.startswith("xl/") for name in archive.namelist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return False


class TextFile:
    """``name`` is what messages call the file, and ``sample`` holds its first lines."""

    def __init__(
        self, name: str, path: Path, encoding: str | None, workbook: str | None = None
    ) -> None:
        self.name, self._path, self.workbook = name, path, workbook
        self.separator = "," if workbook else None
        with path.open("rb") as stream:
            start = stream.read(_SAMPLE_BYTES)
        if start.startswith(_ARCHIVES):
            raise self.error("is an archive, or a workbook that is not xlsx; save the sheet as CSV")
        if start.startswith(_COMPRESSED):
            raise self.error("is compressed; unpack it")
        self._encoding = _detect_encoding(start, encoding)
        self.sample = list(islice(self.lines(), _SAMPLE_LINES))
        if not any(line.strip() for line in self.sample):
            raise self.error("is empty; export it again")

    def lines(self) -> Iterator[str]:
        """Yield every line from the first, without the zeros that a power cut leaves."""
        with io.TextIOWrapper(self._path.open("rb"), self._encoding, "replace") as stream:
            try:
                for number, line in enumerate(iter(partial(stream.readline, MAX_PAYLOAD), ""), 1):
                    if len(line := line.replace("\0", "")) == MAX_PAYLOAD and line[-1] != "\n":
                        raise self.error("is over 1 MiB long; give one record a line", number)
                    yield line.lstrip("\ufeff\x1a")
            except UnicodeError:
                raise self.error(f"is not {self._encoding}; check encoding") from None

    def error(self, problem: str, line: int | None = None) -> InputError:
        """Return an error that names this file."""
        return InputError(f"{self.name}: {f'line {line}: ' if line else ''}{problem}")


def _detect_encoding(start: bytes, given: str | None) -> str:
    """Times and numbers are ASCII, so the wrong code page can only fail to match a header."""
    if marked := next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if start.startswith(mark)), None
    ):
        return marked
    even, odd = start[:200:2].count(0), start[1:200:2].count(0)
    if abs(even - odd) > len(start[:200]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return given or "cp1252"
    return given if given and start.isascii() else "utf-8"


def unpack_workbook(name: str, path: Path, folder: Path) -> list[tuple[str, Path]]:
    """Write each visible sheet into a folder as CSV, a line for each row. Gives their titles."""
    require_extra("openpyxl", "excel", f"{name}: reading a workbook")
    import openpyxl

    found = []
    try:
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            # ZENTRA gives each configuration twice: calibrated, and as raw counts.
            processed = [sheet for sheet in sheets if sheet.title.startswith("Processed Data")]
            for number, sheet in enumerate(processed or sheets):
                found.append((sheet.title, target := folder / f"{number}.csv"))
                with target.open("w", encoding="utf-8-sig", newline="") as text:
                    csv.writer(text).writerows(_sheet_rows(sheet))
    except Exception as error:  # noqa: BLE001 - a damaged workbook raises many unrelated types
        raise InputError(
            f"{name}: cannot be read as a workbook ({error}); save the sheet as CSV"
        ) from None
    return found


def _sheet_rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs write a wrong size, which would cut the sheet short
    width = 0
    for cells in sheet.iter_rows():
        width = max(width, len(cells))
        yield [*map(_cell_text, cells), *[""] * (width - len(cells))]


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):  # days in floating point come out a millisecond off
        near = (value + timedelta(milliseconds=500)).replace(microsecond=0)
        return str(near if abs(near - value) <= timedelta(milliseconds=2) else value)
    if isinstance(value, int | float) and cell.number_format.endswith("0%"):
        return f"{100 * value:.12g}%"
    return "" if value is None else " ".join(str(value).split())
