"""Parses the rows of one sheet into readings, and counts what is skipped or looks wrong."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from edge_estimator.ingest.files.detect import era
from edge_estimator.ingest.files.detect.header_metadata import apply_header_unit, choose_zone
from edge_estimator.ingest.files.detect.locale import Locale, detect_locale
from edge_estimator.ingest.files.sheet import BadRow, Channel, DecodedRow, RawRow, Sheet
from edge_estimator.ingest.files.tables.stamps import DAY_NUMBER
from edge_estimator.ingest.reading import NOTE, SECOND, Reading, Unusable, quote
from edge_estimator.ingest.times import NoSuchTime, instants, parse_stamp
from edge_estimator.ingest.values import ValueReader, WrongSign
from edge_estimator.models.terms import split_lead
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.site import SiteSettings

_NIGHT = 12 * 3600 * SECOND

_UNTIMED = "rows with no usable time"


@dataclass(slots=True)
class ValueCounts:
    """How many of a sensor's readings have a size that points to a wrong unit."""

    limits: tuple[float, float]
    total: int = 0
    impossible: int = 0
    like_percent: int = 0
    tiny: int = 0
    negative: int = 0
    sum: float = 0.0

    def add(self, value: float) -> None:
        """Count a reading."""
        self.total, self.sum = self.total + 1, self.sum + value
        self.negative += value < 0
        if not self.limits[0] <= value <= self.limits[1]:
            self.impossible += 1
            self.like_percent += 1 < value <= 100
        elif 0 < value <= 0.01:
            self.tiny += 1


class SkipReport:
    """Counts by kind, each with the first case as its example."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.examples: dict[str, str] = {}

    def add(self, kind: str, file: str, line: int, detail: str) -> None:
        """Count a row or a cell."""
        self.counts[kind] += 1
        if kind not in self.examples:
            self.examples[kind] = f"{file}: line {line}: {detail}"

    def lines(self) -> Iterator[str]:
        """Yield a line for each kind."""
        for kind, count in self.counts.most_common():
            yield f"skipped {kind}: {count:,} (first: {self.examples[kind]})"


class _HeldRow(NamedTuple):
    row: RawRow
    early: int
    late: int


class RepeatedHour:
    """Holds such rows back, since only their order in the file tells the two hours apart."""

    def __init__(self) -> None:
        self._runs: dict[tuple[int, frozenset[str]], list[_HeldRow]] = defaultdict(list)
        self._nights: list[int] = []
        self._last = self._forwards = 0

    def is_unambiguous(self, row: RawRow, early: int, late: int) -> bool:
        """Return whether a row has one meaning. Give every row, in the file's order."""
        if early == late:
            if self._last:
                self._forwards += (early > self._last) - (early < self._last)
            self._last = early
            return True
        night = next((n for n in self._nights if abs(n - early) < _NIGHT), None)
        if night is None:
            self._nights.append(night := early)
        self._runs[night, frozenset(row.values)].append(_HeldRow(row, early, late))
        return False

    def resolve(self) -> Iterator[tuple[RawRow, int | None]]:
        """Return each held row with its time, or None if the clock is not seen to go back."""
        for run in self._runs.values():
            if self._forwards < 0:
                run.reverse()
            turns = [i for i, (a, b) in enumerate(pairwise(run), 1) if b.early < a.early]
            if len(run) == 2 and run[0].early == run[1].early:  # an hourly record
                turns = [1]
            for i, (row, early, late) in enumerate(run):
                yield row, None if len(turns) != 1 else early if i < turns[0] else late


class SheetParser:
    """Skips and counts a bad row or cell, but stops where they show that a setting is wrong."""

    def __init__(
        self, site: SiteSettings, sheet: Sheet, chosen: Mapping[str, Channel], skipped: SkipReport
    ) -> None:
        self._sheet, self._chosen, self._skipped = sheet, chosen, skipped
        stated = {
            name: apply_header_unit(site, name, sheet, channel) for name, channel in chosen.items()
        }
        self.sources = {name: own.source for name, own in stated.items()}
        self._rivals = {name: own for name, own in stated.items() if own.rival}
        given, years = Locale(site.date_order, site.decimal), era.Era()
        self._order, decimal, local = detect_locale(sheet, sheet.rows(chosen), given, years)
        self._wrong_years, self._latest = years.wrong_years(), era.now()
        self._zone, remark = choose_zone(site, sheet, local)
        self.notes = list(filter(None, (remark, *(own.note for own in stated.values()))))
        self._values = {name: ValueReader(source, decimal) for name, source in self.sources.items()}
        self.value_counts = {
            name: ValueCounts(s.quantity.limits) for name, s in self.sources.items()
        }
        self._refused: dict[str, tuple[int, Unusable]] = {}

    def readings(self) -> Iterator[tuple[Reading, int]]:
        """Yield each reading with its line. Raises InputError."""
        for row, time in self._timed_rows():
            if isinstance(row, DecodedRow):
                for reading in row.readings:
                    if reading.sensor[0] != NOTE:
                        self.value_counts[split_lead(reading.sensor)[0]].add(reading.value)
                    yield reading, row.line
                continue
            for name, cell in row.values.items():
                try:
                    value = self._values[name](cell)
                except Unusable as error:
                    self._skip("cells with no usable number", row.line, str(error))
                    self._refused.setdefault(name, (row.line, error))
                    continue
                if value is None:
                    self._skip("missing values", row.line, name)
                else:
                    self.value_counts[name].add(value)
                    yield Reading(name, time, value), row.line
        self._check_columns()

    def _check_columns(self) -> None:
        """Stop if a whole column shows that its sensor's unit is wrong."""
        error = self._sheet.file.error
        for name, (line, refusal) in self._refused.items():
            counts, label = self.value_counts[name], self._chosen[name].label
            if isinstance(refusal, WrongSign) and not counts.negative:
                raise error(f"no head in {label} is below zero: {refusal}", line)
            if not counts.total:
                raise error(f"there is no number in {label}: {refusal}", line)
        for name, (source, note, rival) in self._rivals.items():
            counts, (low, high) = self.value_counts[name], source.quantity.limits
            mean = source.convert.inverse(counts.sum / (counts.total or 1))
            if counts.total and rival and low <= rival.convert(mean) <= high:
                fix = "remove its unit, or if the file is wrong add calibration = { scale = 1 }"
                raise InputError(f"{note}; {fix}")

    def _timed_rows(self) -> Iterator[tuple[RawRow | DecodedRow, int]]:
        hour, timed, untimed = RepeatedHour(), 0, 0
        latest = None
        for row in self._sheet.rows(self._chosen):
            if isinstance(row, DecodedRow):
                timed += 1
                yield row, 0
                continue
            times = row if isinstance(row, BadRow) else self._times(row)
            if isinstance(times, BadRow):
                self._skip(times.kind, times.line, times.detail)
                if not times.harmless:
                    untimed, latest = untimed + 1, times
            elif isinstance(row, RawRow):
                timed += 1
                if hour.is_unambiguous(row, *times):
                    yield row, times[0]
        if latest and (not timed or untimed > max(timed, 10)):
            problem = f"most rows cannot be read, like this one: {latest.detail}"
            raise self._sheet.file.error(problem, latest.line)
        yield from self._held_rows(hour)

    def _held_rows(self, hour: RepeatedHour) -> Iterator[tuple[RawRow, int]]:
        for row, time in hour.resolve():
            if time is not None:
                yield row, time
                continue
            self._skip(
                "rows in the hour that comes twice",
                row.line,
                f"the rows do not show which {quote(row.stamp)} this is; if the logger keeps "
                'standard time, set timezone to its offset, like "+01:00"',
            )

    def _times(self, row: RawRow) -> tuple[int, int] | BadRow:
        """Return the row's earlier and later time, or why it has none."""
        if row.stamp is None:
            return BadRow(row.line, _UNTIMED, "there is no time stamp; set time_field")
        try:
            times = instants(row.stamp, self._zone, self._order, self._latest, era.FIRST_YEAR)
            if self._wrong_years and (why := self._wrong_years.get(self._year(row))):
                return BadRow(row.line, _UNTIMED, f"{quote(row.stamp)} {why}; set that clock")
            self._latest = times[0]
            return times
        except NoSuchTime as error:
            raise self._sheet.file.error(str(error), row.line) from None
        except Unusable as error:
            if DAY_NUMBER.fullmatch(str(row.stamp)):
                fix = 'if it is a spreadsheet\'s day number, head its column "date"'
                return BadRow(row.line, _UNTIMED, f"{quote(row.stamp)} is no time; {fix}")
            return BadRow(row.line, _UNTIMED, str(error))

    def _year(self, row: RawRow) -> int:
        moments = parse_stamp(row.stamp)
        return (moments.get(self._order or "") or next(iter(moments.values()))).year

    def _skip(self, kind: str, line: int, detail: str) -> None:
        self._skipped.add(kind, self._sheet.file.name, line, detail)
