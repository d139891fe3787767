"""Group commit: the writes that arrive during a commit go into the next transaction."""

import asyncio
import sqlite3
from collections.abc import Callable
from typing import Any, TypeVar

from edge_estimator.service.concurrency import DaemonThreadPool
from edge_estimator.service.logs import Throttle, log
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.connection import Outgoing
from edge_estimator.service.storage.chunks import Chunk
from edge_estimator.service.storage.directory import is_damage
from edge_estimator.service.storage.store import (
    Dropped,
    JournalEntry,
    Store,
    WriteBatch,
    size_limits,
)
from edge_estimator.settings.daemon import StorageSettings

T = TypeVar("T")

_RETRY = 1.0
_MOST_OUTGOING = 2000


class StoreWriter:
    """Gathers writes on the event loop, and commits them on the store's own thread."""

    def __init__(self, store: Store, settings: StorageSettings, metrics: Metrics) -> None:
        self.store, self._metrics = store, metrics
        self._limits = size_limits(settings)
        self._thread, self._throttle = DaemonThreadPool("store", 1), Throttle()
        self._due, self._commit_done = asyncio.Event(), asyncio.Event()
        self._batch, self._commits = WriteBatch(), 0
        self._committing: WriteBatch | None = None
        self.write_error: str | None = None
        """Why the store cannot be written, while that is so."""

    @property
    def idle(self) -> bool:
        """Whether every commit that was requested is done."""
        return not (self._committing or self._due.is_set())

    def add_entry(self, entry: JournalEntry) -> None:
        """Add a message to the journal."""
        self._batch.entries.append(entry)
        self._due.set()

    def add_outgoing(self, messages: list[Outgoing]) -> None:
        """Add messages to the outbox."""
        self._batch.outgoing += messages
        self._due.set()

    def add(self, write: Callable[[WriteBatch], bool]) -> None:
        """Have a function add to the next transaction. It returns whether a commit is due."""
        if write(self._batch):
            self._due.set()

    def add_history(self, chunks: list[Chunk]) -> None:
        """Add rows to the history in the next commit, without requesting one."""
        self._batch.history += chunks

    def trim_journal(self, position: int) -> None:
        """Delete the journal up to ``position`` in the next commit, without requesting one."""
        self._batch.trim_journal_to = position

    def trim_outbox(self, position: int) -> None:
        """Delete the outbox up to ``position`` in the next commit, without requesting one."""
        self._batch.delivered = position

    def uncommitted_history(self) -> list[Chunk]:
        """Return the history that the store may not have yet, oldest first."""
        return (self._committing.history if self._committing else []) + self._batch.history

    def call(self, function: Callable[..., T], *arguments: Any) -> asyncio.Future[T]:
        """Run a function on the store's thread, between commits."""
        return self._thread.run(function, *arguments)

    def request_commit(self) -> None:
        """Request a commit, if any writes are waiting for one."""
        if self._batch != WriteBatch():
            self._due.set()

    async def flush(self) -> None:
        """Wait until all that has been added is stored."""
        awaited = self._commits + bool(self._committing) + 1
        self._due.set()
        await self._wait_while(lambda: self._commits < awaited)

    async def wait_for_capacity(self) -> None:
        """Apply back-pressure: wait while too many results are waiting for the disk."""
        await self._wait_while(lambda: len(self._batch.outgoing) >= _MOST_OUTGOING)

    async def run(self, on_commit: Callable[[WriteBatch, Dropped], None]) -> None:
        """Commit until cancelled. Damage is raised, and the next start quarantines the store."""
        while True:
            await self._due.wait()
            self._due.clear()
            batch = self._committing = self._batch
            self._batch = WriteBatch()
            dropped = await self._commit(batch)
            if dropped.outgoing:
                event = "outbox full; dropping the oldest"
                fix = "bring the broker back, or raise storage.outbox_limit"
                self._metrics.drop("outbox_full", event, count=dropped.outgoing, fix=fix)
            for site, count in dropped.archived.items():
                event, fix = "archive full; dropping the oldest", "raise storage.archive_limit"
                self._metrics.drop("archive_full", event, site, count, fix=fix)
            self._committing, self._commits = None, self._commits + 1
            self._commit_done.set()
            on_commit(batch, dropped)

    async def close(self) -> None:
        """Close the store, after any commit that is on its way."""
        await self.call(self.store.close)
        self._thread.close()

    async def _wait_while(self, condition: Callable[[], bool]) -> None:
        while condition():
            self._commit_done.clear()
            await self._commit_done.wait()

    async def _commit(self, batch: WriteBatch) -> Dropped:
        while True:
            try:
                dropped = await self.call(self.store.commit, batch, self._limits)
            except sqlite3.OperationalError as error:
                if is_damage(error):
                    raise
                self.write_error = str(error)
                self._metrics.errors["store"] += 1
                event = "cannot write the store; acknowledgements wait"
                self._throttle.warning(
                    "fault", event, reason=self.write_error, fix="free some disk space"
                )
                # Deleting what has been delivered meanwhile may free enough room.
                batch.delivered = max(batch.delivered, self._batch.delivered)
                batch.disk_full = True
                await asyncio.sleep(_RETRY)
            else:
                if self.write_error:
                    self.write_error = None
                    log.info("the store can be written again", history="shortened to make room")
                return dropped
