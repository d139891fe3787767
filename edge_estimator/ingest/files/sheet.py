"""What every kind of file is brought down to: rows of stamps and values, still as written."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import tzinfo
from typing import NamedTuple, Protocol

from edge_estimator.ingest.files.text import TextFile


class Place(NamedTuple):
    """A column or field that may hold a sensor's values."""

    label: str
    whole: bool = True
    """Whether the settings give its whole name, and not a part or a number."""
    column: int | None = None
    units: Sequence[str] = ()
    """Text in the file that may be its unit."""


class Row(NamedTuple):
    """One time stamp, and the values at that time by sensor."""

    line: int
    stamp: object
    values: Mapping[str, object]


class BadRow(NamedTuple):
    """A line that is no row. ``kind`` is what the closing count calls such lines."""

    line: int
    kind: str
    detail: str
    harmless: bool = False
    """Whether a sound file can be full of such lines, as a log of several devices is."""


class Sheet(Protocol):
    """One file. A logger's own dialect is one more class like this, named in ``load``."""

    file: TextFile
    zone: tzinfo | None
    """The zone that the file states for its local times."""
    decimal: str | None
    """The decimal mark that its layout implies, for when the numbers do not show it."""
    places: Mapping[str, Sequence[Place]]
    """The best matches for each sensor that has any."""
    contents: str
    """What it holds, to tell the user when a sensor has no match."""
    has_time_column: bool | None
    """Whether it has what the site's ``time_column`` names; None if it has no columns."""

    def rows(self, chosen: Mapping[str, Place]) -> Iterator[Row | BadRow]:
        """Every row from the first, with the values of the chosen sensors."""
