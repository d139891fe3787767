"""Loads a site's files: finds each sensor in them, then merges and checks all their readings."""

import math
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from edge_estimator.ingest.files.detect.format import detect_format, open_sheets
from edge_estimator.ingest.files.export import Export
from edge_estimator.ingest.files.logs import MessageLog
from edge_estimator.ingest.files.merge import ReadingSorter
from edge_estimator.ingest.files.parse import SheetParser, SkipReport, ValueCounts
from edge_estimator.ingest.files.sheet import Channel, Sheet
from edge_estimator.ingest.reading import Reading, iso
from edge_estimator.models.terms import Role
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.sensor import ResolvedSensor
from edge_estimator.settings.site import SiteSettings


@dataclass(frozen=True)
class LoadedFiles:
    """What some files hold."""

    readings: Iterable[Reading]
    """By time and sensor, without repeats. They can be read more than once."""
    total: int
    samples: int
    """How many different times there are."""
    skipped: SkipReport
    repeats: int
    notes: list[str]
    """Choices that were made for the user, and readings that look wrong."""


@contextmanager
def read_files(
    site: SiteSettings, paths: Sequence[Path], every_sensor: bool = True
) -> Iterator[LoadedFiles]:
    """Merge files by time. Raises InputError, on entry, where they could be misread."""
    with ExitStack() as cleanup:
        read_sheet, notes = partial(detect_format, site), list[str]()
        sheets = [
            s
            for path in paths
            for s in open_sheets(path, site.encoding, cleanup, read_sheet, notes)
        ]
        sorter = cleanup.enter_context(closing(ReadingSorter()))
        try:
            loaded = _load(site, sheets, sorter, notes, every_sensor)
        except sqlite3.OperationalError as error:
            raise InputError(
                f"cannot sort the readings: {error}; set TMPDIR to a folder with room"
            ) from None
        yield loaded


def _load(
    site: SiteSettings,
    sheets: Sequence[Sheet],
    sorter: ReadingSorter,
    notes: list[str],
    every_sensor: bool,
) -> LoadedFiles:
    skipped, chosen = SkipReport(), _assign_channels(site, sheets, every_sensor)
    notes, checks = [*notes, *_guessed_columns(site, chosen)], []
    for i, (sheet, channels) in enumerate(zip(sheets, chosen, strict=True)):
        if not channels:
            notes.append(f"left out {sheet.file.name}: no sensor reads it")
            continue
        parser = SheetParser(site, sheet, channels, skipped)
        sorter.add(i, parser.readings())
        notes += parser.notes
        checks += [
            (source, parser.value_counts[name], sheet) for name, source in parser.sources.items()
        ]
    counts = sorter.counts()
    if not (total := sum(counts.values())):
        raise sheets[0].file.error("every value is missing; check the sensors' column or field")
    notes += [f"sensor {name} has no readings" for name in site.sources if name not in counts]
    notes += [note for check in checks for note in _check_values(site, *check)]
    notes += _check_conflicts(sorter, sheets, counts)
    notes = list(dict.fromkeys(notes))
    return LoadedFiles(sorter, total, sorter.count_times(), skipped, sorter.repeats, notes)


def _guessed_columns(site: SiteSettings, chosen: list[dict[str, Channel]]) -> Iterable[str]:
    return (
        f"sensor {name} reads column {channel.label}; set its column if that is wrong"
        for channels in chosen
        for name, channel in channels.items()
        if not channel.whole and site.sensors[name].column is None
    )


def _check_values(
    site: SiteSettings, source: ResolvedSensor, value_counts: ValueCounts, sheet: Sheet
) -> Iterator[str]:
    """File by file, since one in percent may stand beside one in fractions."""
    unit, (low, high) = source.quantity.unit, source.quantity.limits
    subject = f"{sheet.file.name}: sensor {source.sensor.name}"
    if (
        unit == "m3/m3"
        and source.convert(1) == 1
        and value_counts.like_percent > value_counts.total / 2
    ):
        overruled = site.sources[source.sensor.name].convert(100) == 1
        fix = "mend the unit in its header" if overruled else 'set unit = "%"'
        raise InputError(f"{subject} reads above 1 m3/m3, which suggests percent; {fix}")
    if (
        unit == "m3/m3"
        and source.convert(100) == 1
        and value_counts.tiny > value_counts.total * 0.9
    ):
        yield f'{subject} reads below 1 %; if those are fractions, set unit = "m3/m3"'
    elif source.quantity.ceiling < math.inf and value_counts.sum > 0 and not value_counts.negative:
        fix = f'if it reads a suction, set unit = "{source.settings.unit or unit} suction"'
        yield f"{subject} is never below zero, as under standing water; {fix}"
    elif value_counts.impossible > value_counts.total / 2:
        yield f"{subject} is mostly outside {low:g} to {high:g} {unit}; check it, and its unit"


def _check_conflicts(
    sorter: ReadingSorter, sheets: Sequence[Sheet], counts: dict[str, int]
) -> list[str]:
    """Refuse a file with many conflicting values. A few may come from a clock that was set back."""
    if not (found := sorter.conflicts()):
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


def _assign_channels(
    site: SiteSettings, sheets: Sequence[Sheet], every_sensor: bool
) -> list[dict[str, Channel]]:
    """Choose the sensors of each sheet. Every file needs a sensor, and perhaps the reverse."""
    found = [_candidates(site, sheet) for sheet in sheets]
    chosen: list[dict[str, Channel]] = [{} for _ in sheets]
    for name, source in site.sources.items():
        matches = [(i, channel) for i, channels in enumerate(found) for channel in channels[name]]
        matches = [(i, channel) for i, channel in matches if channel.whole] or matches
        if every_sensor and not matches and source.quantity.role is not Role.FORECAST:
            raise _missing_sensor_error(source, sheets)
        twice = len({i for i, _ in matches}) < len(matches)
        if twice or len({channel.label for _, channel in matches if not channel.whole}) > 1:
            labels = " and ".join(f"{p.label} in {sheets[i].file.name}" for i, p in matches[:8])
            raise InputError(
                f"sensor {name} matches {labels}; set its column to a whole name or a number"
            )
        for i, channel in matches:
            chosen[i][name] = channel
    used = {sheet.file.workbook for sheet, channels in zip(sheets, chosen, strict=True) if channels}
    for sheet, channels in zip(sheets, chosen, strict=True):
        _check_senders(site, sheet, channels)
        if not channels and sheet.file.workbook not in used - {None}:
            raise sheet.file.error(f"no sensor reads {sheet.contents}; set a sensor's column")
    tables = [sheet for sheet in sheets if sheet.has_time_column is not None]
    if site.time_column and tables and not any(sheet.has_time_column for sheet in tables):
        raise tables[0].file.error(f"time_column is not among {tables[0].contents}; mend it")
    return chosen


def _candidates(site: SiteSettings, sheet: Sheet) -> dict[str, list[Channel]]:
    """Find each sensor's columns. An exact match for one sensor is not offered to another."""
    found = {name: sheet.find(source) for name, source in site.sources.items()}
    # Only a message has a time of issue beside its records'.
    if not isinstance(sheet, MessageLog | Export):
        found |= {n: [] for n, s in site.sources.items() if s.quantity.role is Role.FORECAST}
    taken = {channel.key for channels in found.values() for channel in channels if channel.whole}
    return {
        name: [
            channel
            for channel in channels
            if channel.whole
            or channel.key not in taken
            or isinstance(site.sensors[name].column, int)
        ]
        for name, channels in found.items()
    }


def _check_senders(site: SiteSettings, sheet: Sheet, channels: Mapping[str, Channel]) -> None:
    """Refuse to give one column to two probes that differ only in their topics."""
    first: dict[object, str] = {}
    for name, channel in channels.items():
        given, other = site.sensors[name], first.setdefault(channel.key, name)
        if given.topic != site.sensors[other].topic and not given.column:
            raise sheet.file.error(
                f"sensors {other} and {name} would both read {channel.label}, as the file has no "
                "topics; give each a column or a select, or log with mosquitto_sub -F %j"
            )


def _missing_sensor_error(source: ResolvedSensor, sheets: Sequence[Sheet]) -> InputError:
    name = source.sensor.name
    wanted = source.settings.column or source.settings.field or name
    return InputError(
        f'sensor {name}: no file has "{wanted}"; set its column (field, in JSON Lines) '
        "or remove it, and set the site's encoding if the names below look wrong\n"
        + "\n".join(f"{sheet.file.name} has {sheet.contents}" for sheet in sheets[:5])
    )
