"""A first pass over a whole file, to learn how it writes dates and decimals."""

import re
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from typing import NamedTuple

from edge_estimator.ingest.files.sheet import BadRow, ParseWarning, Ready, Row, Sheet
from edge_estimator.ingest.reading import quote
from edge_estimator.ingest.times import moments_in
from edge_estimator.ingest.values import bare, numbers_in, tidy
from edge_estimator.settings.sensor import ResolvedSensor

_OVERNIGHT = timedelta(hours=6)


class Conventions(NamedTuple):
    """None stands for a choice that changes nothing in this file."""

    date_order: str | None
    decimal: str | None
    local: bool = False
    """Whether any time stamp lacks a zone."""


class _Poll:
    """Narrows down the ways to read a file, by the cells that only some ways fit."""

    def __init__(self) -> None:
        self.ways: set[str] | None = None
        self.doubt: tuple[int, object, Mapping[str, object]] | None = None
        """The first cell with several meanings."""
        self.clash: tuple[int, object] | None = None
        """The first cell that fits none of the ways that the cells before it allow."""

    def add(self, line: int, cell: object, meanings: Mapping[str, object]) -> None:
        if not meanings:
            return
        self.ways = set(meanings) if self.ways is None else self.ways & meanings.keys()
        if not self.ways:
            self.clash = self.clash or (line, cell)
        if not self.doubt and len(set(meanings.values())) > 1:
            self.doubt = (line, cell, meanings)

    def settle(self, sheet: Sheet, key: str, likely: set[str]) -> str | None:
        if self.doubt is None:
            return None
        line, cell, meanings = self.doubt
        ways = self.ways or set()
        if len(left := ways & likely or ways) == 1:
            return left.pop()
        open_ = [way for way in meanings if way in left or not left]
        choices = " or ".join(f'"{way}"' for way in open_)
        why = "nothing in the file says which"
        if self.clash:
            why = f"the file mixes styles (line {self.clash[0]} has {quote(self.clash[1])})"
        error = sheet.file.error(
            f"{quote(cell)} has more than one meaning and {why}; set the site's {key} to {choices}",
            line,
        )
        # The likeliest first: a mark is a decimal one, and AM and PM are American.
        american = re.search("[ap]m$", str(cell), re.I)
        open_.sort(key=lambda way: not (way in str(cell) or (american and way == "month-first")))
        raise error if self.clash else ParseWarning(error, key, open_)


def survey(
    sheet: Sheet,
    rows: Iterable[Row | Ready | BadRow],
    given: Conventions,
    sources: Mapping[str, ResolvedSensor],
) -> Conventions:
    """What is given, else what the file shows. Raises InputError if in doubt."""
    dates, decimals = _Poll(), _Poll()
    overnight: set[str] = set()
    before: dict[str, datetime] = {}
    commas = local = False
    for row in rows:
        if not isinstance(row, Row) or not (moments := moments_in(row.stamp)):
            continue
        dates.add(row.line, row.stamp, moments)
        if dates.doubt:
            overnight.update(way for way in moments if _runs_on(before.get(way), moments[way]))
        before = moments
        local = local or not next(iter(moments.values())).tzinfo
        for name, cell in row.values.items():
            if isinstance(cell, str) and _may_tell(cell, decimals):
                text = bare(cell, sources[name]) if name in sources else tidy(cell)
                decimals.add(row.line, cell, numbers_in(text))
                commas = commas or "," in cell
    usual = {sheet.decimal} if sheet.decimal and not commas else set()
    return Conventions(
        given.date_order or dates.settle(sheet, "date_order", overnight),
        given.decimal or decimals.settle(sheet, "decimal", usual),
        local,
    )


def _may_tell(cell: str, decimals: _Poll) -> bool:
    """Once a file has shown its decimal point, only a comma can bring news."""
    return "," in cell or ("." in cell and decimals.ways != {"."})


def _runs_on(before: datetime | None, after: datetime) -> bool:
    """Whether two rows lie either side of one midnight; in a wrong order they are a month apart."""
    if before is None or before.date() == after.date():
        return False
    return abs(after.replace(tzinfo=None) - before.replace(tzinfo=None)) <= _OVERNIGHT
