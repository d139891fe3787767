"""A site's files, read and checked to the end before the first reading is given."""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from math import inf, nextafter
from pathlib import Path

from edge_estimator.ingest.files.assign import assign
from edge_estimator.ingest.files.jsonl import JsonLines
from edge_estimator.ingest.files.merge import Merged
from edge_estimator.ingest.files.parse import SheetParser
from edge_estimator.ingest.files.sheet import Place, Sheet
from edge_estimator.ingest.files.table import Table
from edge_estimator.ingest.files.tally import Tally
from edge_estimator.ingest.files.text import TextFile
from edge_estimator.ingest.reading import Reading, iso
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.site import SiteSettings, Source

_DIALECTS = (JsonLines, Table)
"""The first that recognises a file reads it."""


@dataclass(frozen=True)
class Loaded:
    """What some files hold."""

    readings: Iterable[Reading]
    """By time and sensor, without repeats. They can be read more than once."""
    total: int
    samples: int
    """How many different times there are."""
    skipped: Tally
    repeats: int
    notes: list[str]
    """Choices that were made for the user, and readings that look wrong."""


@contextmanager
def read_files(site: SiteSettings, paths: Sequence[Path]) -> Iterator[Loaded]:
    """Merge files by time. Raises InputError, on entry, where they could be misread."""
    with ExitStack() as cleanup:
        sheets = [_open(TextFile(path, site.encoding, cleanup), site) for path in paths]
        merged = cleanup.enter_context(closing(Merged()))
        try:
            loaded = _load(site, sheets, merged)
        except sqlite3.OperationalError as error:
            raise InputError(
                f"cannot sort the readings: {error}; set TMPDIR to a folder with room"
            ) from None
        yield loaded


def _open(file: TextFile, site: SiteSettings) -> Sheet:
    return next(dialect(file, site) for dialect in _DIALECTS if dialect.recognises(file))


def _load(site: SiteSettings, sheets: Sequence[Sheet], merged: Merged) -> Loaded:
    tally, chosen = Tally(), assign(site, sheets)
    for i, (sheet, places) in enumerate(zip(sheets, chosen, strict=True)):
        merged.add(i, SheetParser(site, sheet, places, tally).readings())
    counts = {name: merged.count(name) for name in site.sources}
    if not (total := sum(counts.values())):
        raise sheets[0].file.error("every value is missing; check the sensors' column or field")
    notes = list(_guessed_columns(site, chosen))
    for name, source in site.sources.items():
        files = (s.file.name for s, places in zip(sheets, chosen, strict=True) if name in places)
        notes += _check_values(source, merged, counts[name], next(files))
    notes += _check_conflicts(merged, sheets, counts)
    return Loaded(merged, total, merged.count_times(), tally, merged.repeats, notes)


def _guessed_columns(site: SiteSettings, chosen: list[dict[str, Place]]) -> Iterable[str]:
    return dict.fromkeys(
        f"sensor {name} reads column {place.label}; set its column if that is wrong"
        for places in chosen
        for name, place in places.items()
        if not place.whole and site.sensors[name].column is None
    )


def _check_values(source: Source, merged: Merged, count: int, file: str) -> Iterator[str]:
    name, unit, (low, high) = source.sensor.name, source.quantity.unit, source.quantity.limits
    fraction = unit == "m3/m3"
    if not count:
        yield f"sensor {name} has no readings"
    elif fraction and source.convert(1) == 1 and merged.count(name, 1, 100) > count / 2:
        raise InputError(
            f'{file}: sensor {name} reads above 1 m3/m3, which suggests percent; set unit = "%"'
        )
    elif fraction and source.convert(100) == 1 and merged.count(name, 0, 0.01) > count * 0.9:
        yield f'sensor {name} reads below 1 %; if those are fractions, set unit = "m3/m3"'
    elif merged.count(name, nextafter(low, -inf), high) < count / 2:
        yield f"sensor {name} is mostly outside {low:g} to {high:g} {unit}; check its unit"


def _check_conflicts(merged: Merged, sheets: Sequence[Sheet], counts: dict[str, int]) -> list[str]:
    """A few are a clock that was set back; many mean that the time stamps are not understood."""
    if not (found := merged.conflicts()):
        return []
    problem = f"sensor {found.sensor} has a second value for {iso(found.time)}"
    if found.total > max(sum(counts.values()) / 4, len(counts)):
        raise sheets[found.file].file.error(
            f"{problem}, and {found.total:,} readings are like that; keep one station to a file, "
            "save times with their seconds, or name all their columns in the site's time_column",
            found.line,
        )
    where = f"{sheets[found.file].file.name}: line {found.line}"
    return [f"{where}: {problem} ({found.total:,} in all); if the clocks changed, set timezone"]
