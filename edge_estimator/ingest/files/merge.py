"""Readings from any number of files, in any order, sorted in flat memory."""

import sqlite3
from collections.abc import Iterable, Iterator
from itertools import starmap
from typing import NamedTuple

from edge_estimator.ingest.reading import Reading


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
        self._db = sqlite3.connect("")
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
