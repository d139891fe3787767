"""``format = "delimited"``: lines of cells with no header, perhaps framed or checked as in NMEA."""

import csv
import re
from functools import reduce
from operator import xor
from typing import Self

from edge_estimator.ingest.formats.base import Format
from edge_estimator.ingest.formats.plain import decode_text
from edge_estimator.ingest.reading import EPOCH, Unusable, quote
from edge_estimator.ingest.records import Record, check_count
from edge_estimator.ingest.times import parse_stamp
from edge_estimator.settings.site import SiteSettings

_STX, _ETX = "\x02", "\x03"
_LINE = re.compile(r"\x02[^\x02\x03\r\n]*+\x03?|[^\x02\x03\r\n]++\x03?")
_SENTENCE = re.compile(r"[$!](?P<body>[^*]*+)(?:\*(?P<checksum>.*))?")
_DIGITS = re.compile(r"(\d{1,6})(\.\d+)?")
_CLOCK = re.compile(r"\d\d?:\d\d.*")
_MOST_CELLS = 1000


class Delimited(Format):
    """A record a line. Its fields are the cells' numbers, from 1."""

    _time_columns: tuple[int, ...] = ()

    @classmethod
    def for_site(cls, site: SiteSettings) -> Self:
        reader = cls()
        reader._time_columns = tuple(c for c in site.time_column if isinstance(c, int))
        return reader

    def decode(self, topic: str, payload: bytes) -> list[Record]:
        lines = [line for line in _LINE.findall(decode_text(payload)) if line.strip()]
        check_count(len(lines))
        return [self._record(line) for line in lines]

    def _record(self, line: str) -> Record:
        if line.startswith(_STX) != line.endswith(_ETX):
            raise Unusable("unreadable", f"{quote(line)} lacks its STX or ETX; check the link")
        line = line.strip(f"{_STX}{_ETX} ")
        if sentence := _SENTENCE.fullmatch(line):
            line, given = sentence["body"], sentence["checksum"]
            if given is not None and given.upper() != f"{reduce(xor, line.encode(), 0):02X}":
                raise Unusable("unreadable", f"{quote(line)} fails its checksum; check the link")
        separator = "," if sentence else next((mark for mark in "\t;|," if mark in line), " ")
        if line.count(separator) > _MOST_CELLS:
            raise Unusable("too_large", f"a line has over {_MOST_CELLS} cells; send fewer")
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise Unusable("too_large", f"{quote(line)} cannot be split ({error})") from None
        cells = [cell.strip() for cell in cells]
        stamp = self._stamp(cells)
        if sentence and stamp and stamp[-1].isdigit():
            stamp += "Z"
        tags = {"sentence": cells[0]} if sentence and cells else None
        return Record({str(number): cell for number, cell in enumerate(cells, 1)}, stamp, tags)

    def _stamp(self, cells: list[str]) -> str | None:
        """Return the time in the site's ``time_column``, or else one that the line begins with."""
        if self._time_columns:
            if max(self._time_columns) > len(cells):
                return "?"
            return _joined([cells[column - 1] for column in self._time_columns])
        first, second = [*cells, "", ""][:2]
        moments = [moment for moment in parse_stamp(first).values() if moment.year > EPOCH.year]
        if not moments:
            return None
        is_date = len(first) <= 10 and not (first.isdigit() and len(first) > 8)
        if is_date and (_CLOCK.fullmatch(second) or _DIGITS.fullmatch(second)):
            return _joined([first, second])
        return None if is_date else first


def _joined(parts: list[str]) -> str:
    """Return a stamp of some cells. Digits alone are ddmmyy or yyyymmdd, and then hhmmss."""
    if len(parts) != 2:
        return " ".join(parts)
    date, clock = parts
    if date.isdigit() and len(date) in (6, 8):
        short = len(date) == 6
        date = (
            f"20{date[4:]}-{date[2:4]}-{date[:2]}"
            if short
            else f"{date[:4]}-{date[4:6]}-{date[6:]}"
        )
    # Some systems drop the leading zeros of hhmmss. One that writes four digits with a zero first
    # means hhmm, which could not be told from that for the rest of the day.
    if (digits := _DIGITS.fullmatch(clock)) and not (len(clock) == 4 and clock[0] == "0"):
        whole = digits[1].zfill(6)
        clock = f"{whole[:2]}:{whole[2:4]}:{whole[4:]}{digits[2] or ''}"
    elif digits:
        clock += " (hhmm?)"
    return f"{date} {clock or '?'}"
