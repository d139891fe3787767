"""The sheets of an xlsx workbook, each as a file of text."""

import csv
import warnings
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from edge_estimator.settings.errors import InputError, require_extra


def unpack(name: str, path: Path, folder: Path) -> list[tuple[str, Path]]:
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
                    csv.writer(text).writerows(_rows(sheet))
    except Exception as error:  # noqa: BLE001 - a damaged workbook raises many unrelated types
        raise InputError(
            f"{name}: cannot be read as a workbook ({error}); save the sheet as CSV"
        ) from None
    return found


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs write a wrong size, which would cut the sheet short
    width = 0
    for cells in sheet.iter_rows():
        width = max(width, len(cells))
        yield [*map(_text, cells), *[""] * (width - len(cells))]


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):  # days in floating point come out a millisecond off
        near = (value + timedelta(milliseconds=500)).replace(microsecond=0)
        return str(near if abs(near - value) <= timedelta(milliseconds=2) else value)
    if isinstance(value, int | float) and cell.number_format.endswith("0%"):
        return f"{100 * value:.12g}%"
    return "" if value is None else " ".join(str(value).split())
