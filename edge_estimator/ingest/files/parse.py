"""The rows of one file as readings, in the file's order."""

from collections.abc import Iterator, Mapping

from edge_estimator.ingest.files.detect.header_metadata import as_stated, zone_of
from edge_estimator.ingest.files.detect.locale import Conventions, survey
from edge_estimator.ingest.files.repeated_hour import RepeatedHour
from edge_estimator.ingest.files.sheet import BadRow, Place, Ready, Row, Sheet
from edge_estimator.ingest.files.skip_report import Sizes, SkipReport
from edge_estimator.ingest.files.tables.stamps import DAY_NUMBER
from edge_estimator.ingest.reading import Reading, Unusable, quote
from edge_estimator.ingest.times import NoSuchTime, instants
from edge_estimator.ingest.values import ValueReader
from edge_estimator.settings.site import SiteSettings

_UNTIMED = "rows with no usable time"


class SheetParser:
    """Skips and counts a bad row or cell, but stops where they show that a setting is wrong."""

    def __init__(
        self, site: SiteSettings, sheet: Sheet, chosen: Mapping[str, Place], tally: SkipReport
    ) -> None:
        self._sheet, self._chosen, self._tally = sheet, chosen, tally
        stated = {name: as_stated(site, name, sheet, place) for name, place in chosen.items()}
        self.sources = {name: source for name, (source, _) in stated.items()}
        given = Conventions(site.date_order, site.decimal)
        self._order, decimal, local = survey(sheet, sheet.rows(chosen), given, self.sources)
        self._zone, remark = zone_of(site, sheet, local)
        self.notes = list(filter(None, (remark, *(note for _, note in stated.values()))))
        self._values = {name: ValueReader(source, decimal) for name, source in self.sources.items()}
        self.sizes = {name: Sizes(s.quantity.limits) for name, s in self.sources.items()}
        self._refused: dict[str, tuple[int, str]] = {}

    def readings(self) -> Iterator[tuple[Reading, int]]:
        """Each reading with its line. Raises InputError."""
        for row, time in self._timed_rows():
            if isinstance(row, Ready):
                for reading in row.readings:
                    self.sizes[reading.sensor].add(reading.value)
                    yield reading, row.line
                continue
            for name, cell in row.values.items():
                try:
                    value = self._values[name](cell)
                except Unusable as error:
                    self._skip("cells with no usable number", row.line, str(error))
                    self._refused.setdefault(name, (row.line, str(error)))
                    continue
                if value is None:
                    self._skip("missing values", row.line, name)
                else:
                    self.sizes[name].add(value)
                    yield Reading(name, time, value), row.line
        for name, (line, detail) in self._refused.items():
            if not self.sizes[name].total:
                label = self._chosen[name].label
                raise self._sheet.file.error(f"there is no number in {label}: {detail}", line)

    def _timed_rows(self) -> Iterator[tuple[Row | Ready, int]]:
        hour, timed, untimed = RepeatedHour(), 0, 0
        latest = None
        for row in self._sheet.rows(self._chosen):
            if isinstance(row, Ready):
                timed += 1
                yield row, 0
                continue
            times = row if isinstance(row, BadRow) else self._times(row)
            if isinstance(times, BadRow):
                self._skip(times.kind, times.line, times.detail)
                if not times.harmless:
                    untimed, latest = untimed + 1, times
            elif isinstance(row, Row):
                timed += 1
                if hour.passes(row, *times):
                    yield row, times[0]
        if latest and (not timed or untimed > max(timed, 10)):
            problem = f"most rows cannot be read, like this one: {latest.detail}"
            raise self._sheet.file.error(problem, latest.line)
        yield from self._held_rows(hour)

    def _held_rows(self, hour: RepeatedHour) -> Iterator[tuple[Row, int]]:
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

    def _times(self, row: Row) -> tuple[int, int] | BadRow:
        """The row's earlier and later time, or why it has none."""
        if row.stamp is None:
            return BadRow(row.line, _UNTIMED, "there is no time stamp; set time_field")
        try:
            return instants(row.stamp, self._zone, self._order)
        except NoSuchTime as error:
            raise self._sheet.file.error(str(error), row.line) from None
        except Unusable as error:
            if DAY_NUMBER.fullmatch(str(row.stamp)):
                fix = 'if it is a spreadsheet\'s day number, head its column "date"'
                return BadRow(row.line, _UNTIMED, f"{quote(row.stamp)} is no time; {fix}")
            return BadRow(row.line, _UNTIMED, str(error))

    def _skip(self, kind: str, line: int, detail: str) -> None:
        self._tally.add(kind, self._sheet.file.name, line, detail)
