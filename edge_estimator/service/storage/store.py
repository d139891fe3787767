"""The journal, the checkpoints, the outbox, the history and the archive, in one SQLite database."""

import json
import sqlite3
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

from edge_estimator.ingest.messages import Message
from edge_estimator.service.mqtt.connection import Outgoing
from edge_estimator.service.storage.archive import ArchiveUpdate, ArchiveWriter
from edge_estimator.service.storage.chunks import Chunk, pack
from edge_estimator.settings.daemon import StorageSettings

ROW_OVERHEAD = 32
"""Bytes that a row takes beside its topic and payload, as the size limits count them."""
_SIZE = f"length(topic) + length(payload) + {ROW_OVERHEAD}"
_SIZES = {"journal": _SIZE, "outbox": _SIZE, "history": f"{_SIZE} + length(water)"}
PAGE_ROWS, _ROWS_PER_STATEMENT = 512, 32
_RETAIN, _QOS_0 = 1, 2
"""The flags in the outbox's ``retain`` column."""


class JournalEntry(NamedTuple):
    """A message in the journal. ``packet`` is its MQTT packet id, or 0 at QoS 0."""

    position: int
    message: Message
    packet: int = 0


class SitePosition(NamedTuple):
    """A site's checkpoint, and the journal positions that it and the outbox cover."""

    checkpointed: int
    published: int
    """The results of messages up to here have reached the broker or the outbox."""
    checkpoint: bytes | None


@dataclass
class WriteBatch:
    """Changes that are stored together or not at all."""

    entries: list[JournalEntry] = field(default_factory=list)
    outgoing: list[Outgoing] = field(default_factory=list)
    published: dict[str, int] = field(default_factory=dict)
    checkpoints: dict[str, tuple[int, bytes]] = field(default_factory=dict)
    history: list[Chunk] = field(default_factory=list)
    archive: list[ArchiveUpdate] = field(default_factory=list)
    disk_full: bool = False
    """Whether the disk is short of room, so that the history must give some up."""
    trim_journal_to: int = 0
    """No site needs the journal up to this position any more."""
    delivered: int = 0
    """The broker has the outbox up to this position."""
    outgoing_after: int = 0
    """The outbox position that ``outgoing`` follows, if earlier messages were never stored."""


class Dropped(NamedTuple):
    """What the size limits removed."""

    entries: list[tuple[int, str]]
    """Position and topic."""
    outgoing: int
    archived: Counter[str]
    """The count of records, by site."""


def size(topic: str, payload: bytes) -> int:
    """Return a message's size, as the limits count it."""
    return len(topic) + len(payload) + ROW_OVERHEAD


def size_limits(settings: StorageSettings) -> dict[str, int]:
    """Return the most bytes of each table that has a limit."""
    return {table: int(getattr(settings, f"{table}_limit")) for table in (*_SIZES, "archive")}


class Store:
    """Reads and writes the database. Its calls block, and are for one thread at a time."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._db, self.archive = database, ArchiveWriter(database)
        self.sizes = {table: self._size_up_to(table, 2**62) for table in _SIZES}
        self.outbox_head = self._number("SELECT max(position) FROM outbox")
        self.journal_head = max(
            self._number("SELECT max(position) FROM journal"),
            self._number("SELECT max(position) FROM checkpoints"),
            self._number("SELECT max(position) FROM published"),
        )

    def register_sites(self, sites: Iterable[str]) -> dict[str, SitePosition]:
        """Return each site's position. A new site starts at the end of the journal."""
        names = set(sites)
        with self._transaction(durable=True):
            rows = [(name, self.journal_head) for name in names]
            self._db.executemany("INSERT OR IGNORE INTO checkpoints VALUES (?, ?, NULL)", rows)
            self._db.executemany("INSERT OR IGNORE INTO published VALUES (?, ?)", rows)
        return self.load_positions(names)

    def load_positions(self, sites: Iterable[str]) -> dict[str, SitePosition]:
        """Return the positions of registered sites."""
        names = set(sites)
        query = "SELECT site, c.position, p.position, data FROM checkpoints c JOIN published p USING (site)"  # noqa: E501
        return {
            name: SitePosition(*rest) for name, *rest in self._db.execute(query) if name in names
        }

    def delete_site(self, site: str) -> bool:
        """Make a site start afresh, and return whether the store knew it. Its records stay."""
        with self._transaction(durable=True):
            self._db.execute("DELETE FROM snapshots WHERE site = ?", [site])
            self._db.execute("DELETE FROM published WHERE site = ?", [site])
            return self._db.execute("DELETE FROM checkpoints WHERE site = ?", [site]).rowcount > 0

    def save_subscriptions(self, filters: Iterable[str]) -> list[str]:
        """Remember the subscriptions, and return earlier ones that the session may still hold."""
        wanted = set(filters)
        row = self._db.execute("SELECT value FROM notes WHERE key = 'filters'").fetchone()
        known = set(json.loads(row[0])) if row else set()
        if not wanted <= known:
            with self._transaction(durable=True):
                value = json.dumps(sorted(known | wanted))
                self._db.execute("REPLACE INTO notes VALUES ('filters', ?)", [value])
        return sorted(known - wanted)

    def commit(self, batch: WriteBatch, limits: dict[str, int]) -> Dropped:
        """Store a batch, and drop the oldest rows of a table that has outgrown its limit.

        Only a batch with new messages or a command's result is flushed, since all else can be
        recomputed from those.
        """
        db, sizes, after = self._db, dict(self.sizes), max(self.outbox_head, batch.outgoing_after)
        entries = [(position, *message, packet) for position, message, packet in batch.entries]
        outgoing = [
            (position, row.topic, row.payload, _flags(row), _checksum(row))
            for position, row in enumerate(batch.outgoing, after + 1)
        ]
        history = [] if batch.disk_full else list(map(pack, batch.history))
        reworked = any(update.replaces_after is not None for update in batch.archive)
        with self._transaction(durable=bool(entries) or reworked):
            if batch.disk_full:
                self._trim("history", sizes, {"history": sizes["history"] * 9 // 10})
            sizes["journal"] -= self._delete("journal", batch.trim_journal_to)
            sizes["outbox"] -= self._delete("outbox", batch.delivered)
            self._write("INSERT INTO journal", entries)
            self._write("INSERT INTO outbox", outgoing)
            self._write("REPLACE INTO published", list(batch.published.items()))
            db.executemany(
                "REPLACE INTO checkpoints VALUES (?, ?, ?)",
                [(site, *checkpoint) for site, checkpoint in batch.checkpoints.items()],
            )
            sizes["journal"] += sum(size(row[1], row[2]) for row in entries)
            sizes["outbox"] += sum(size(row.topic, row.payload) for row in batch.outgoing)
            if history:
                before = self._number("SELECT max(position) FROM history")
                db.executemany("INSERT INTO history VALUES (NULL, ?, ?, ?, ?, ?)", history)
                added = f"SELECT sum({_SIZES['history']}) FROM history WHERE position > ?"
                sizes["history"] += self._number(added, before)
                self._trim("history", sizes, limits)
            for update in batch.archive:
                self.archive.write(update)
            dropped = Dropped(
                self._trim("journal", sizes, limits),
                len(self._trim("outbox", sizes, limits)),
                self.archive.trim(limits["archive"]) if batch.archive else Counter(),
            )
        self.sizes = sizes
        self.outbox_head = after + len(outgoing)
        self.journal_head = entries[-1][0] if entries else self.journal_head
        return dropped

    def read_journal(self, after: int, until: int) -> tuple[list[JournalEntry], int]:
        """Return a page of the entries in (after, until], and the position that it reaches."""
        rows = self._page("journal", after, until)
        entries = [
            JournalEntry(p, Message(t, data, at, bool(r)), mid) for p, t, data, at, r, mid in rows
        ]
        return entries, entries[-1].position if entries else until

    def read_outbox(self, after: int) -> list[tuple[int, Outgoing | None]]:
        """Return a page of the outbox. None stands for a message that fails its checksum."""
        page = []
        for position, topic, payload, flags, checksum in self._page("outbox", after, 2**62):
            row = Outgoing(topic, payload, bool(flags & _RETAIN), qos=0 if flags & _QOS_0 else 1)
            page.append((position, row if _checksum(row) == checksum else None))
        return page

    def close(self) -> None:
        """Fold the write-ahead log into the database and close it."""
        self._db.close()

    @contextmanager
    def _transaction(self, durable: bool) -> Iterator[None]:
        self._db.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
        try:
            with self._db:
                self._db.execute("BEGIN IMMEDIATE")
                yield
        except sqlite3.OperationalError:
            with suppress(sqlite3.Error):  # on a full disk, the log's own space can be used again
                self.archive.measure()
                self._db.execute("PRAGMA wal_checkpoint(RESTART)")
            raise

    def _write(self, command: str, rows: Sequence[Sequence[object]]) -> None:
        """Write many rows per statement, since executemany waits for the GIL after each row."""
        for at in range(0, len(rows), _ROWS_PER_STATEMENT):
            some = rows[at : at + _ROWS_PER_STATEMENT]
            places = ",".join([f"({','.join('?' * len(some[0]))})"] * len(some))
            self._db.execute(f"{command} VALUES {places}", list(chain(*some)))

    def _page(self, table: str, after: int, until: int) -> list[sqlite3.Row]:
        rows, room = [], 1_000_000
        query = f"SELECT * FROM {table} WHERE position > ? AND position <= ? ORDER BY 1 LIMIT ?"
        cursor = self._db.execute(query, [after, until, PAGE_ROWS])
        while room > 0 and (row := cursor.fetchone()):
            rows.append(row)
            room -= len(row[2])
        cursor.close()
        return rows

    def _number(self, query: str, *arguments: int) -> int:
        return int(self._db.execute(query, arguments).fetchone()[0] or 0)

    def _size_up_to(self, table: str, position: int) -> int:
        query = f"SELECT sum({_SIZES[table]}) FROM {table} WHERE position <= ?"
        return self._number(query, position)

    def _delete(self, table: str, position: int) -> int:
        if freed := position and self._size_up_to(table, position):
            self._db.execute(f"DELETE FROM {table} WHERE position <= ?", [position])
        return freed

    def _trim(
        self, table: str, sizes: dict[str, int], limits: dict[str, int]
    ) -> list[tuple[int, str]]:
        if (excess := sizes[table] - limits[table]) <= 0:
            return []
        dropped = []
        cursor = self._db.execute(
            f"SELECT position, topic, {_SIZES[table]} FROM {table} ORDER BY 1"
        )
        while excess > 0 and (row := cursor.fetchone()):
            dropped.append(row[:2])
            excess -= row[2]
        cursor.close()
        sizes[table] -= self._delete(table, dropped[-1][0])
        return dropped


def _flags(row: Outgoing) -> int:
    return _RETAIN * row.retain | _QOS_0 * (row.qos == 0)


def _checksum(row: Outgoing) -> int:
    return zlib.crc32(row.payload, zlib.crc32(row.topic.encode()))
