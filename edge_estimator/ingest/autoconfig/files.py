"""Collects the fields of files for a draft."""

from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from edge_estimator.ingest.autoconfig.fields import Field, Sampler, number_in
from edge_estimator.ingest.autoconfig.messages import MessageSurvey
from edge_estimator.ingest.files.detect.format import open_sheets
from edge_estimator.ingest.files.detect.locale import Locale, detect_locale
from edge_estimator.ingest.files.logs import (
    Entries,
    Entry,
    JsonLines,
    first_topics,
    line_entries,
    table_entries,
)
from edge_estimator.ingest.files.sheet import ParseWarning, RawRow
from edge_estimator.ingest.files.tables.columns import key
from edge_estimator.ingest.files.tables.long import as_long_table
from edge_estimator.ingest.files.tables.table import ColumnHints, WideTable
from edge_estimator.ingest.files.text import TextFile
from edge_estimator.models.drafting import DraftKeys


def survey_files(paths: Sequence[Path]) -> tuple[list[Field], DraftKeys]:
    """Return the files' fields, and the keys that a site needs to read them. Raises InputError."""
    site = DraftKeys()
    while True:
        try:
            with ExitStack() as cleanup:
                read_fields = partial(_fields, site)
                sheets = [
                    fields
                    for p in paths
                    for fields in open_sheets(p, None, cleanup, read_fields, [])
                ]
            break
        except ParseWarning as warning:
            if warning.key in site.values:
                raise
            others = " or ".join(map(str, warning.choices[1:4]))
            site.guess(warning.key, warning.choices[0], f"the file would also allow {others}")
    return [field for sheet in sheets for field in sheet], site


def _fields(site: DraftKeys, file: TextFile) -> list[Field]:
    if JsonLines.recognises(file) or first_topics(file):
        return _logged_fields(line_entries(file))
    given: dict[str, Any] = site.values
    table = WideTable(file, hints := ColumnHints(time_column=given.get("time_column", ())))
    if logged := _logged_fields(table_entries(table)):
        return logged
    sheet = as_long_table(table, hints) or table
    channels = sheet.channels()
    chosen = {str(i): channel for i, (_, channel) in enumerate(channels)}
    samplers = {name: Sampler() for name in chosen}
    known = Locale(given.get("date_order"), given.get("decimal"))
    decimal = detect_locale(sheet, sheet.rows(chosen), known).decimal
    for row in sheet.rows(chosen):
        for name, cell in row.values.items() if isinstance(row, RawRow) else ():
            if (number := number_in(cell, decimal)) is not None:
                samplers[name].add(number)
    names = Counter(key(heading.name) for heading, _ in channels)
    fields = []
    for (heading, channel), sampler in zip(channels, samplers.values(), strict=True):
        unique = heading.name and names[key(heading.name)] == 1
        column = channel.key + 1 if isinstance(channel.key, int) and not unique else heading.name
        name = heading.name or f"column {column}"
        fields.append(Field(name, sampler.values, {"column": column}, heading.units))
    return fields


def _logged_fields(entries: Entries) -> list[Field]:
    collector = MessageSurvey()
    for entry in entries:
        if isinstance(entry, Entry):
            collector.add(entry.topic, entry.payload.encode(errors="replace"))
    return collector.fields
