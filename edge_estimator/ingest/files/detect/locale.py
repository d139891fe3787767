"""A first pass over a whole file, to learn how it writes dates and decimals."""

import re
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from typing import NamedTuple

from edge_estimator.ingest.files.detect.era import Era
from edge_estimator.ingest.files.sheet import BadRow, DecodedRow, ParseWarning, RawRow, Sheet
from edge_estimator.ingest.reading import quote
from edge_estimator.ingest.times import parse_stamp
from edge_estimator.ingest.values import parse_number, split_unit

_OVERNIGHT = timedelta(hours=6)


class Locale(NamedTuple):
    """None stands for a choice that changes nothing in this file."""

    date_order: str | None
    decimal: str | None
    local: bool = False
    """Whether any time stamp lacks a zone."""


class _StyleDetector:
    """Narrows down the ways to read a file, by the cells that only some ways fit."""

    def __init__(self) -> None:
        self.styles: set[str] | None = None
        self.ambiguous: tuple[int, object, Mapping[str, object]] | None = None
        """The first cell with several meanings."""
        self.conflict: tuple[int, object] | None = None
        """The first cell that fits none of the ways that the cells before it allow."""

    def add(self, line: int, cell: object, meanings: Mapping[str, object]) -> None:
        if not meanings:
            return
        self.styles = set(meanings) if self.styles is None else self.styles & meanings.keys()
        if not self.styles:
            self.conflict = self.conflict or (line, cell)
        if not self.ambiguous and len(set(meanings.values())) > 1:
            self.ambiguous = (line, cell, meanings)

    def choose(self, sheet: Sheet, key: str, likely: set[str]) -> str | None:
        if self.ambiguous is None:
            return None
        line, cell, meanings = self.ambiguous
        styles = self.styles or set()
        if len(left := styles & likely or styles) == 1:
            return left.pop()
        possible = [style for style in meanings if style in left or not left]
        choices = " or ".join(f'"{style}"' for style in possible)
        why = "nothing in the file says which"
        if self.conflict:
            why = f"the file mixes styles (line {self.conflict[0]} has {quote(self.conflict[1])})"
        error = sheet.file.error(
            f"{quote(cell)} has more than one meaning and {why}; set the site's {key} to {choices}",
            line,
        )
        # The likeliest first: a mark is a decimal one, and AM and PM are American.
        american = re.search("[ap]m$", str(cell), re.I)
        possible.sort(
            key=lambda style: not (style in str(cell) or (american and style == "month-first"))
        )
        raise error if self.conflict else ParseWarning(error, key, possible)


def detect_locale(
    sheet: Sheet,
    rows: Iterable[RawRow | DecodedRow | BadRow],
    given: Locale,
    era: Era | None = None,
) -> Locale:
    """Return the configured locale, or else the one that the file shows. Raises InputError.

    The stamps also go to ``era``.
    """
    dates, decimals = _StyleDetector(), _StyleDetector()
    overnight: set[str] = set()
    before: dict[str, datetime] = {}
    commas = local = False
    for row in rows:
        if not isinstance(row, RawRow) or not (moments := parse_stamp(row.stamp)):
            continue
        dates.add(row.line, row.stamp, moments)
        if dates.ambiguous:
            overnight.update(
                style for style in moments if _crosses_midnight(before.get(style), moments[style])
            )
        before = moments
        moment = moments.get(given.date_order or "") or next(iter(moments.values()))
        local = local or not moment.tzinfo
        if era:
            era.add(moment)
        for cell in row.values.values():
            if isinstance(cell, str) and _may_show_decimal_mark(cell, decimals):
                decimals.add(row.line, cell, parse_number(split_unit(cell)[0]))
                commas = commas or "," in cell
    usual = {sheet.decimal} if sheet.decimal and not commas else set()
    return Locale(
        given.date_order or dates.choose(sheet, "date_order", overnight),
        given.decimal or decimals.choose(sheet, "decimal", usual),
        local,
    )


def _may_show_decimal_mark(cell: str, decimals: _StyleDetector) -> bool:
    """Once a file has shown its decimal point, only a comma can bring news."""
    return "," in cell or ("." in cell and decimals.styles != {"."})


def _crosses_midnight(before: datetime | None, after: datetime) -> bool:
    """Return whether two rows span one midnight. A wrong date order puts them a month apart."""
    if before is None or before.date() == after.date():
        return False
    return abs(after.replace(tzinfo=None) - before.replace(tzinfo=None)) <= _OVERNIGHT
