"""What every kind of file is brought down to: rows of stamps and values, still as written."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from datetime import tzinfo
from typing import NamedTuple, Protocol

from edge_estimator.ingest.files.text import TextFile
from edge_estimator.ingest.reading import Reading
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.sensor import ResolvedSensor


class ParseWarning(InputError):
    """A file can be read in several ways. The likeliest of the site's ``choices`` is first."""

    def __init__(self, error: InputError, key: str, choices: Sequence[object]) -> None:
        super().__init__(*error.args)
        self.key, self.choices = key, choices


class Channel(NamedTuple):
    """A column, series or field that may hold a sensor's values."""

    label: str
    whole: bool = True
    """Whether the settings give its whole name, and not a part or a number."""
    key: Hashable = None
    """What its sheet knows it by."""
    units: Sequence[str] = ()
    """Text in the file that may be its unit."""


class RawRow(NamedTuple):
    """One time stamp, and the values at that time by sensor."""

    line: int
    stamp: object
    values: Mapping[str, object]


class DecodedRow(NamedTuple):
    """A line that has been read already, as the daemon reads a message."""

    line: int
    readings: Sequence[Reading]


class BadRow(NamedTuple):
    """A line that is no row. ``kind`` is what the closing count calls such lines."""

    line: int
    kind: str
    detail: str
    harmless: bool = False
    """Whether a sound file can be full of such lines, as a log of several devices is."""


class Sheet(Protocol):
    """One file, or one sheet of a workbook."""

    file: TextFile
    zone: tzinfo | None
    """The zone that the file states for its local times."""
    decimal: str | None
    """The decimal mark that its layout implies, for when the numbers do not show it."""
    contents: str
    """What it holds, to tell the user when a sensor has no match."""
    has_time_column: bool | None
    """Whether it has what the site's ``time_column`` names; None if it has no columns."""

    def find(self, source: ResolvedSensor) -> list[Channel]:
        """Return the best matches for a sensor."""

    def rows(self, chosen: Mapping[str, Channel]) -> Iterator[RawRow | DecodedRow | BadRow]:
        """Yield every row from the first, with the values of the chosen sensors."""
