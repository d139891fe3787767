"""The archive: each site's messages as they came, and states that it has saved now and then.

A site's records are numbered from 1 in order of arrival. A snapshot and the records after its
position hold every reading from the snapshot's time on, so the site can be worked out again from
any of them.
"""

import json
import sqlite3
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

from edge_estimator.ingest.messages import Message

_SEAL_BYTES = 64_000
"""A site's latest rows are merged into one when they hold this much, which compresses well."""
_ROW_OVERHEAD = 48
_RECORD_OVERHEAD = 32
_AGE_PER_GAP = 4
"""Snapshots thin out with age, so that going back costs at most a quarter more than it must."""


class Snapshot(NamedTuple):
    """A checkpoint that takes readings from ``time`` on. Without data, the site begins afresh."""

    time: int
    position: int
    data: bytes | None
    barrier: bool = False
    """Whether the site must not go back past it unless it is told to, as after a changed unit."""
    id: int = 0


class ArchiveUpdate(NamedTuple):
    """What a site adds to the archive with a checkpoint."""

    site: str
    position: int
    """The number of its last record."""
    records: Sequence[Message] = ()
    snapshots: Sequence[Snapshot] = ()
    replaces_after: int | None = None
    """The id of the last snapshot that stays, if the site has been worked out again."""
    digest: str | None = None
    """Names an import: the last of the records, or one to remove if ``undo`` is set."""
    undo: bool = False


def is_due(last: int, time: int, newest: int) -> bool:
    """Return whether a snapshot at ``time`` is worth keeping after one at ``last``."""
    return (time - last) * _AGE_PER_GAP >= newest - time


def _pack(records: Sequence[Message]) -> bytes:
    arrivals = [0, *(record.arrival for record in records)]
    columns = [
        [record.topic for record in records],
        [len(record.payload) for record in records],
        [after - before for before, after in pairwise(arrivals)],
        [int(record.retained) for record in records],
    ]
    head = json.dumps(columns, separators=(",", ":")).encode()
    return zlib.compress(b"".join([head, b"\n", *(record.payload for record in records)]))


def _unpack(payload: bytes) -> list[Message]:
    """Return a row's records, or raise zlib.error if its checksum fails."""
    head, _, body = zlib.decompress(payload).partition(b"\n")
    topics, lengths, pauses, retained = json.loads(head)
    payloads = (body[start:end] for start, end in pairwise(accumulate(lengths, initial=0)))
    return list(map(Message, topics, payloads, accumulate(pauses), map(bool, retained)))


class ArchiveWriter:
    """Writes the archive within the store's transactions, and keeps it within its limit."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._db = database
        self.sizes: Counter[str] = Counter()
        """The bytes of each site."""
        self.total = 0
        self.measure()

    def measure(self) -> None:
        """Count the sizes anew, as after a transaction that failed."""
        sites = self._db.execute("SELECT site FROM archive UNION SELECT site FROM snapshots")
        self.sizes = Counter({site: self._size(site) for (site,) in sites.fetchall()})
        self.total = self.sizes.total()

    def write(self, update: ArchiveUpdate) -> None:
        """Add a site's records and snapshots."""
        site, records, position = update.site, update.records, update.position
        imported = update.digest is not None and not update.undo
        if messages := records[: len(records) - imported]:
            raw = sum(len(m.topic) + len(m.payload) + _RECORD_OVERHEAD for m in messages)
            self._add(site, position - imported, messages, raw)
        self._seal(site, least=0 if imported else _SEAL_BYTES)
        if imported:
            self._add(site, position, records[-1:], 0, update.digest)
        if update.undo:
            query = "DELETE FROM archive WHERE site = ? AND digest = ?"
            self._db.execute(query, [site, update.digest])
        if update.replaces_after is not None:
            query = "DELETE FROM snapshots WHERE site = ? AND id > ?"
            self._db.execute(query, [site, update.replaces_after])
            self.sizes[site] = self._size(site)
        if update.snapshots:
            self._add_snapshots(site, update.snapshots)

    def trim(self, limit: int) -> Counter[str]:
        """Drop the oldest of the largest sites down to a limit, and return the records dropped."""
        dropped: Counter[str] = Counter()
        exhausted: set[str] = set()
        while self.sizes.total() > limit and (sites := self.sizes.keys() - exhausted):
            site = max(sites, key=self.sizes.__getitem__)
            if (count := self._drop_oldest(site)) is None:
                exhausted.add(site)
            else:
                dropped[site] += count
                self.sizes[site] = self._size(site)
        self.total = self.sizes.total()
        return +dropped

    def _add(
        self, site: str, last: int, records: Sequence[Message], raw: int, digest: str | None = None
    ) -> None:
        payload = _pack(records)
        row = [site, last, len(records), raw, digest, payload]
        self._db.execute("INSERT INTO archive VALUES (?, ?, ?, ?, ?, ?)", row)
        self.sizes[site] += len(payload) + _ROW_OVERHEAD

    def _seal(self, site: str, least: int) -> None:
        where = "FROM archive INDEXED BY archive_open WHERE site = ? AND raw > 0"
        if self._db.execute(f"SELECT total(raw) {where}", [site]).fetchone()[0] <= least:
            return
        rows = self._db.execute(f"SELECT last, payload {where} ORDER BY last", [site]).fetchall()
        try:
            records = [record for _, payload in rows for record in _unpack(payload)]
        except zlib.error:  # the rows stay apart, and whoever reads them reports the damage
            self._db.execute("UPDATE archive SET raw = 0 WHERE site = ?", [site])
            return
        self._db.execute(f"DELETE {where}", [site])
        self.sizes[site] -= sum(len(payload) + _ROW_OVERHEAD for _, payload in rows)
        self._add(site, rows[-1][0], records, 0)

    def _add_snapshots(self, site: str, new: Sequence[Snapshot]) -> None:
        # The limit may have dropped records while the site was worked out again.
        query = "SELECT min(position) FROM snapshots WHERE site = ?"
        floor = self._db.execute(query, [site]).fetchone()[0] or 0
        rows = [(site, s.time, s.position, s.barrier, s.data) for s in new if s.position >= floor]
        self._db.executemany("INSERT INTO snapshots VALUES (NULL, ?, ?, ?, ?, ?)", rows)
        self.sizes[site] += sum(len(row[4] or b"") for row in rows)
        query = "SELECT id, time, barrier, length(data) FROM snapshots WHERE site = ? ORDER BY id"
        (_, last, _, _), *later = self._db.execute(query, [site]).fetchall()
        for (number, time, barrier, size), (_, after, ends_era, _) in pairwise(later):
            if barrier or ends_era or is_due(last, after, later[-1][1]):
                last = time
            else:
                self._db.execute("DELETE FROM snapshots WHERE id = ?", [number])
                self.sizes[site] -= size or 0

    def _drop_oldest(self, site: str) -> int | None:
        """Drop the records that no snapshot needs, or else the oldest snapshot if there are two."""
        query = "SELECT id, position FROM snapshots WHERE site = ? ORDER BY id"
        snapshots = self._db.execute(query, [site]).fetchall()
        needed = min((position for _, position in snapshots), default=2**62)
        query = "FROM archive WHERE site = ? AND last <= ?"
        if count := self._db.execute(f"SELECT sum(count) {query}", [site, needed]).fetchone()[0]:
            self._db.execute(f"DELETE {query}", [site, needed])
            return int(count)
        if len(snapshots) < 2:
            return None
        self._db.execute("DELETE FROM snapshots WHERE id = ?", [snapshots[0][0]])
        self._db.execute("UPDATE snapshots SET barrier = 1 WHERE id = ?", [snapshots[1][0]])
        return 0

    def _size(self, site: str) -> int:
        query = (
            f"SELECT (SELECT total(length(payload) + {_ROW_OVERHEAD}) FROM archive WHERE site = :s)"
            " + (SELECT total(length(data)) FROM snapshots WHERE site = :s)"
        )
        return int(self._db.execute(query, {"s": site}).fetchone()[0])


class ArchiveReader:
    """Reads one site's archive as it was at one moment. ``open_archive`` makes one."""

    def __init__(self, database: sqlite3.Connection, site: str) -> None:
        self._db, self._site = database, site
        self.damaged = 0
        """The records that were passed over because their rows fail their checksums."""

    def close(self) -> None:
        """End the transaction before its time."""
        self._db.close()

    def last_position(self) -> int:
        """Return the number of the site's last record."""
        query = (
            "SELECT (SELECT max(last) FROM archive WHERE site = :s),"
            " (SELECT max(position) FROM snapshots WHERE site = :s)"
        )
        return max(n or 0 for n in self._db.execute(query, {"s": self._site}).fetchone())

    def snapshots(self) -> list[Snapshot]:
        """Return the snapshots, oldest first. Their data is empty, or None if they have none."""
        query = (
            "SELECT time, position, CASE WHEN length(data) THEN x'' END, barrier, id"
            " FROM snapshots WHERE site = ? ORDER BY id"
        )
        return [Snapshot(*row) for row in self._db.execute(query, [self._site])]

    def usable_snapshots(self) -> list[Snapshot]:
        """Return the snapshots from the last barrier on."""
        snapshots = self.snapshots()
        return snapshots[max((at for at, s in enumerate(snapshots) if s.barrier), default=0) :]

    def data(self, snapshot: Snapshot) -> bytes | None:
        """Return a snapshot's checkpoint."""
        query = "SELECT data FROM snapshots WHERE id = ?"
        data: bytes | None = self._db.execute(query, [snapshot.id]).fetchone()[0]
        return data

    def has_import(self, digest: str) -> bool:
        """Return whether the archive has the files of this digest."""
        query = "SELECT 1 FROM archive WHERE site = ? AND digest = ?"
        return bool(self._db.execute(query, [self._site, digest]).fetchone())

    def last_damaged(self, after: int) -> int:
        """Return the number of the last record after a position that cannot be read, or 0."""
        query = "SELECT last, payload FROM archive WHERE site = ? AND last > ? ORDER BY last DESC"
        with closing(self._db.execute(query, [self._site, after])) as rows:
            for last, payload in rows:
                try:
                    zlib.decompress(payload)
                except zlib.error:
                    return int(last)
        return 0

    def records(self, after: int, without: str | None = None) -> Iterator[tuple[int, Message]]:
        """Yield the records after a position with their numbers, but for one import."""
        query = "SELECT last, count, digest, payload FROM archive WHERE site = ? AND last > ?"
        with closing(self._db.execute(f"{query} ORDER BY last", [self._site, after])) as rows:
            for last, count, digest, payload in rows:
                try:
                    records = [] if without and digest == without else _unpack(payload)
                except zlib.error:
                    self.damaged += count
                    continue
                numbered = enumerate(records, last - count + 1)
                yield from ((number, record) for number, record in numbered if number > after)


def connect_read_only(database: Path) -> sqlite3.Connection:
    """Open a store beside its writer, for one thread at a time."""
    uri = f"{database.absolute().as_uri()}?mode=ro"
    return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)


@contextmanager
def open_archive(database: Path, site: str) -> Iterator[ArchiveReader]:
    """Read a site's archive in one transaction, on a connection of its own."""
    with closing(connect_read_only(database)) as connection:
        connection.execute("BEGIN")
        yield ArchiveReader(connection, site)
