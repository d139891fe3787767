"""Telling from its content what kind of file something is."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TypeVar

from edge_estimator.ingest.files.export import Export
from edge_estimator.ingest.files.logs import (
    JsonLines,
    MessageLog,
    first_topics,
    line_entries,
    table_entries,
)
from edge_estimator.ingest.files.sheet import ParseWarning, Sheet
from edge_estimator.ingest.files.tables.long import as_long_table
from edge_estimator.ingest.files.tables.table import ColumnHints, WideTable
from edge_estimator.ingest.files.text import TextFile, is_workbook, rereadable, unpack_workbook
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.site import SiteSettings

Opened = TypeVar("Opened")


def open_sheets(
    path: Path,
    encoding: str | None,
    cleanup: ExitStack,
    read_sheet: Callable[[TextFile], Opened],
    notes: list[str],
) -> Iterator[Opened]:
    """Open a file, or a workbook's sheets that hold records. Other sheets go to ``notes``."""
    name, path = str(path), rereadable(path, cleanup)
    if not is_workbook(path):
        yield read_sheet(TextFile(name, path, encoding))
        return
    folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
    sheets, errors = unpack_workbook(name, path, folder), []
    for title, text in sheets:
        try:
            yield read_sheet(TextFile(f"{name}, sheet {title!r}", text, None, workbook=name))
        except ParseWarning:
            raise
        except InputError as error:
            errors.append(error)
    if len(errors) == len(sheets):
        raise errors[0] if errors else InputError(f"{name}: has no visible sheet; unhide one")
    notes += [f"left out {str(error).partition('; ')[0]}" for error in errors]


def detect_format(site: SiteSettings, file: TextFile) -> Sheet:
    """Whichever kind of sheet a file is."""
    if Export.recognises(file):
        return Export(file, site)
    if (log := MessageLog(file, site, partial(line_entries, file))).is_message_log():
        return log
    if JsonLines.recognises(file):
        return JsonLines(file, site)
    if first_topics(file):
        return log
    columns = [source.settings.column or name for name, source in site.sources.items()]
    table = WideTable(file, hints := ColumnHints(columns, site.time_column))
    if (log := MessageLog(file, site, partial(table_entries, table))).is_message_log():
        return log
    return as_long_table(table, hints) or table
