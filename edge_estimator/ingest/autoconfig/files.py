"""Collects the fields of files for a draft."""

from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import date, datetime, tzinfo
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
from edge_estimator.ingest.times import parse_stamp
from edge_estimator.models.drafting import DraftKeys


@dataclass
class FileSurvey:
    """What some files hold."""

    fields: list[Field]
    site: DraftKeys = field(default_factory=DraftKeys)
    """The keys that a site needs to read them."""
    first_day: date | None = None
    """The day on which their tables begin."""
    zone: tzinfo | None = None
    """The zone of their local times, if they all state the same."""


def survey_files(paths: Sequence[Path]) -> FileSurvey:
    """Read some files through. Raises InputError."""
    site = DraftKeys()
    while True:
        try:
            with ExitStack() as cleanup:
                survey = partial(_survey_sheet, site)
                sheets = [s for p in paths for s in open_sheets(p, None, cleanup, survey, [])]
            break
        except ParseWarning as warning:
            if warning.key in site.values:
                raise
            others = " or ".join(map(str, warning.choices[1:4]))
            site.guess(warning.key, warning.choices[0], f"the file would also allow {others}")
    zones = {sheet.zone for sheet in sheets}
    return FileSurvey(
        [each for sheet in sheets for each in sheet.fields],
        site,
        min((sheet.first_day for sheet in sheets if sheet.first_day), default=None),
        zones.pop() if len(zones) == 1 else None,
    )


def _survey_sheet(site: DraftKeys, file: TextFile) -> FileSurvey:
    if JsonLines.recognises(file) or first_topics(file):
        return FileSurvey(_logged_fields(line_entries(file)))
    given: dict[str, Any] = site.values
    table = WideTable(file, hints := ColumnHints(time_column=given.get("time_column", ())))
    if logged := _logged_fields(table_entries(table)):
        return FileSurvey(logged)
    sheet = as_long_table(table, hints) or table
    channels = sheet.channels()
    chosen = {str(i): channel for i, (_, channel) in enumerate(channels)}
    samplers = {name: Sampler() for name in chosen}
    known = Locale(given.get("date_order"), given.get("decimal"))
    locale, first, last = detect_locale(sheet, sheet.rows(chosen), known), None, None
    for row in sheet.rows(chosen):
        if isinstance(row, RawRow):
            first, last = first or _moment(row.stamp, locale), row.stamp
            for name, cell in row.values.items():
                if (number := number_in(cell, locale.decimal)) is not None:
                    samplers[name].add(number)
    ends = [moment for moment in (first, _moment(last, locale)) if moment]
    step = 1 if ends == sorted(ends) else -1  # some exports put the newest row first
    names = Counter(key(heading.name) for heading, _ in channels)
    fields = []
    for (heading, channel), sampler in zip(channels, samplers.values(), strict=True):
        unique = heading.name and names[key(heading.name)] == 1
        column = channel.key + 1 if isinstance(channel.key, int) and not unique else heading.name
        name = heading.name or f"column {column}"
        fields.append(Field(name, sampler.values[::step], {"column": column}, heading.units))
    first_day = min(ends).date() if ends else None
    return FileSurvey(fields, site, first_day, sheet.zone if locale.local else None)


def _moment(stamp: object, locale: Locale) -> datetime | None:
    """Return the clock time that a stamp shows, if it is one."""
    moments = parse_stamp(stamp)
    moment = moments.get(locale.date_order or "") or next(iter(moments.values()), None)
    return moment.replace(tzinfo=None) if moment else None


def _logged_fields(entries: Entries) -> list[Field]:
    collector = MessageSurvey()
    for entry in entries:
        if isinstance(entry, Entry):
            collector.add(entry.topic, entry.payload.encode(errors="replace"))
    return collector.fields
