"""A site drafted from files."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from edge_estimator.ingest.autoconfig.fields import Field, Sampler, number_in
from edge_estimator.ingest.autoconfig.messages import message_fields
from edge_estimator.ingest.autoconfig.site import draft_site
from edge_estimator.ingest.files.detect.format import open_each
from edge_estimator.ingest.files.detect.locale import Conventions, survey
from edge_estimator.ingest.files.logs import (
    Entries,
    Entry,
    JsonLines,
    first_topics,
    line_entries,
    table_entries,
)
from edge_estimator.ingest.files.sheet import ParseWarning, Row
from edge_estimator.ingest.files.tables.columns import key
from edge_estimator.ingest.files.tables.long import long_form
from edge_estimator.ingest.files.tables.table import Hints, Table
from edge_estimator.ingest.files.text import TextFile
from edge_estimator.models.drafting import DraftKeys


def draft_from_files(paths: Sequence[Path]) -> str:
    """The TOML of a site that reads these files. Raises InputError."""
    site = DraftKeys()
    while True:
        try:
            with ExitStack() as cleanup:
                how = partial(_fields, site)
                sheets = [fields for p in paths for fields in open_each(p, None, cleanup, how, [])]
            break
        except ParseWarning as doubt:
            if doubt.key in site.values:
                raise
            others = " or ".join(map(str, doubt.choices[1:4]))
            site.guess(doubt.key, doubt.choices[0], f"the file would also allow {others}")
    fields = _joined([seen for sheet in sheets for seen in sheet])
    place = {
        name: median(seen.values)
        for seen in fields
        for name, limit in (("latitude", 90), ("longitude", 180))
        if key(seen.name) == name and seen.values and abs(median(seen.values)) <= limit
    }
    return draft_site(fields, site, place if len(place) == 2 else {})


def _fields(site: DraftKeys, file: TextFile) -> list[Field]:
    if JsonLines.recognises(file) or first_topics(file):
        return message_fields(_messages(line_entries(file)))
    given: dict[str, Any] = site.values
    table = Table(file, hints := Hints(time_column=given.get("time_column", ())))
    if logged := message_fields(_messages(table_entries(table))):
        return logged
    sheet = long_form(table, hints) or table
    offers = sheet.offers()
    chosen = {str(i): place for i, (_, place) in enumerate(offers)}
    samplers = {name: Sampler() for name in chosen}
    known = Conventions(given.get("date_order"), given.get("decimal"))
    decimal = survey(sheet, sheet.rows(chosen), known, {}).decimal
    for row in sheet.rows(chosen):
        for name, cell in row.values.items() if isinstance(row, Row) else ():
            if (number := number_in(cell, decimal)) is not None:
                samplers[name].add(number)
    names = Counter(key(heading.name) for heading, _ in offers)
    fields = []
    for (heading, place), sampler in zip(offers, samplers.values(), strict=True):
        clear = heading.name and names[key(heading.name)] == 1
        column = place.key + 1 if isinstance(place.key, int) and not clear else heading.name
        name = heading.name or f"column {column}"
        fields.append(Field(name, sampler.values, {"column": column}, heading.units))
    return fields


def _messages(entries: Entries) -> Iterator[tuple[str | None, bytes]]:
    return ((e.topic, e.payload.encode(errors="replace")) for e in entries if isinstance(e, Entry))


def _joined(fields: Sequence[Field]) -> list[Field]:
    """A column that is in several files is one sensor, guessed from the file that has most."""
    best: dict[str, Field] = {}
    for seen in fields:
        if len(seen.values) > len(best.setdefault(repr(seen.keys), seen).values):
            best[repr(seen.keys)] = seen
    return list(best.values())
