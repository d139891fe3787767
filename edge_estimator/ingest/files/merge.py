"""Readings from any number of files, in any order, sorted in flat memory."""

import sqlite3
from collections.abc import Iterable, Iterator
from itertools import starmap
from typing import NamedTuple

from edge_estimator.ingest.messages import Message
from edge_estimator.ingest.reading import NEVER, Reading, Skip
from edge_estimator.ingest.stream import MessageStream

_AT_ONCE = 2000


class Conflicts(NamedTuple):
    """How often a sensor has a second value for one time, and where that is first so."""

    total: int
    sensor: str
    time: int
    file: int
    line: int


class ReadingSorter:
    """A temporary table that keeps 2 MB in memory and the rest on disk. Raises sqlite3.Error."""

    def __init__(self) -> None:
        self._db = sqlite3.connect("", check_same_thread=False)
        self._db.executescript(
            """
            PRAGMA journal_mode = OFF;
            CREATE TABLE readings (
                sensor TEXT, time INTEGER, value REAL, file INTEGER, line INTEGER,
                PRIMARY KEY (time, sensor, value)
            ) WITHOUT ROWID;
            """
        )
        self.repeats = 0
        """Readings that were there already."""

    def add(self, file: int, readings: Iterable[tuple[Reading, int]]) -> None:
        """Take the readings of one file, each with its line."""

        def rows() -> Iterator[tuple[object, ...]]:
            for reading, line in readings:
                self.repeats += 1
                yield (*reading, file, line)

        with self._db as database:
            cursor = database.executemany(
                "INSERT OR IGNORE INTO readings VALUES (?,?,?,?,?)", rows()
            )
        self.repeats -= max(cursor.rowcount, 0)

    def __iter__(self) -> Iterator[Reading]:
        query = "SELECT sensor, time, value FROM readings ORDER BY time, sensor, value"
        return starmap(Reading, self._db.execute(query))

    def count_times(self) -> int:
        """Return how many different times there are."""
        return int(self._db.execute("SELECT count(DISTINCT time) FROM readings").fetchone()[0])

    def counts(self) -> dict[str, int]:
        """Return how many readings there are, for each sensor that has any."""
        return dict(self._db.execute("SELECT sensor, count(*) FROM readings GROUP BY sensor"))

    def conflicts(self) -> Conflicts | None:
        """Describe the times for which a sensor has two values, if there are any."""
        total, sensor, time, place = self._db.execute(
            """
            SELECT sum(extra), sensor, min(time), place FROM (
                SELECT count(*) - 1 AS extra, sensor, time, max((file << 40) + line) AS place
                FROM readings GROUP BY time, sensor HAVING extra > 0
            )
            """
        ).fetchone()
        return Conflicts(total, sensor, time, *divmod(place, 1 << 40)) if total else None

    def close(self) -> None:
        """Remove the table."""
        self._db.close()


class StreamSorter(ReadingSorter):
    """Sorts the readings of a site's messages. A reading's line is the number of its message."""

    def __init__(self, stream: MessageStream) -> None:
        super().__init__()
        self._stream, self._rows = stream, list[tuple[Reading, int]]()
        self.newest = NEVER
        """The latest time of any reading so far."""
        self.back_to: int | None = None
        """The earliest time that the clocks have stepped back to."""
        self.set_back_at = 0
        """The message with which they last did."""

    def take(self, number: int, message: Message) -> list[Skip]:
        """Take the next message, and return what of it was skipped."""
        verdict, skipped = self._stream.read(message)
        if verdict.back_to is not None:
            self._set_back(verdict.back_to)
            self.set_back_at = number
        self.take_all(number, verdict.readings)
        return skipped

    def take_all(self, number: int, readings: Iterable[Reading]) -> None:
        """Take the readings of the next message."""
        for reading in readings:
            self._rows.append((reading, number))
            self.newest = max(self.newest, reading.time)
            if len(self._rows) >= _AT_ONCE:
                self.flush()

    def flush(self) -> None:
        """Sort in what has been taken. Call this before reading."""
        self.add(0, self._rows)
        self._rows = []

    def with_lines(self) -> Iterator[tuple[Reading, int]]:
        """Yield each reading in order of time, with the number of its first message."""
        query = "SELECT sensor, time, value, line FROM readings ORDER BY time, sensor, value"
        return ((Reading(*row[:3]), row[3]) for row in self._db.execute(query))

    def span(self) -> tuple[int, int]:
        """Return the first and the last time."""
        first, last = self._db.execute("SELECT min(time), max(time) FROM readings").fetchone()
        return (NEVER, NEVER) if first is None else (first, last)

    def first_times(self, number: int, since: int, until: int) -> list[tuple[str, int, int]]:
        """Return each sensor's first time and count, of what is new in a span from a message on."""
        query = (
            "SELECT sensor, min(time), count(*) FROM readings"
            " WHERE line >= ? AND time BETWEEN ? AND ? GROUP BY sensor"
        )
        return self._db.execute(query, [number, since, until]).fetchall()

    def _set_back(self, to: int) -> None:
        """Move the readings of a clock that was ahead back, but never over earlier readings."""
        self.flush()
        span = {"to": to, "by": max(self.newest - to, 0)}
        with self._db as database:
            database.execute(
                "DELETE FROM readings WHERE time > :to AND"
                " time - :by <= (SELECT max(time) FROM readings WHERE time <= :to)",
                span,
            )
            database.execute(
                "UPDATE OR REPLACE readings SET time = time - :by WHERE time > :to", span
            )
        self.newest, self.back_to = to, min(to, to if self.back_to is None else self.back_to)
