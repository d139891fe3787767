"""Group commit: writes gather on the event loop, and share a transaction."""

import asyncio
import sqlite3
import time
from collections.abc import Callable
from typing import Any, TypeVar

from edge_estimator.service.concurrency import DaemonThreadPool
from edge_estimator.service.logs import Throttle, log
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.connection import Outgoing
from edge_estimator.service.storage.chunks import Chunk
from edge_estimator.service.storage.directory import is_damage
from edge_estimator.service.storage.linger import Linger
from edge_estimator.service.storage.store import (
    Dropped,
    JournalEntry,
    Store,
    WriteBatch,
    size_limits,
)
from edge_estimator.service.storage.unsent import Unsent
from edge_estimator.settings.daemon import StorageSettings

T = TypeVar("T")

_RETRY = 1.0
_LAGGING, _MOST_UNSENT = 1000, 2000
"""Unsent messages in memory at which they are stored, and at which the sites must wait."""


class StoreWriter:
    """Gathers writes on the event loop, and commits them on the store's own thread."""

    def __init__(self, store: Store, settings: StorageSettings, metrics: Metrics) -> None:
        self.store, self._metrics = store, metrics
        self._limits = size_limits(settings)
        self._thread, self._throttle = DaemonThreadPool("store", 1), Throttle()
        self._due, self._commit_done = asyncio.Event(), asyncio.Event()
        self._batch, self._commits = WriteBatch(), 0
        self._committing: WriteBatch | None = None
        self._linger = Linger(settings.commit_interval)
        self._timer: asyncio.TimerHandle | None = None
        self._unsent, self._stores_unsent = Unsent(store.outbox_head), False
        self._tidied = 0, 0
        """The outbox's head, and the count of commits, at the last ``tidy``."""
        self.on_outgoing: Callable[[], None] = lambda: None
        """Called when the outbox has new messages."""
        self.write_error: str | None = None
        """Why the store cannot be written, while that is so."""

    @property
    def idle(self) -> bool:
        """Whether every message, and every commit that was requested, is stored."""
        return not (self._committing or self._due.is_set() or self._batch.entries)

    @property
    def outbox_head(self) -> int:
        """The outbox position of the newest message to publish."""
        return self._unsent.head

    def add_entry(self, entry: JournalEntry) -> None:
        """Add a message to the journal, in a commit that may wait for the next messages."""
        self._batch.entries.append(entry)
        now = time.monotonic()
        wait = self._linger.hold(now) - now
        if wait <= 0:
            self._due.set()
        elif not self._due.is_set():
            self._stop_timer()
            self._timer = asyncio.get_running_loop().call_later(wait, self._due.set)

    def add_results(self, messages: list[Outgoing], site: str, position: int) -> None:
        """Add a site's messages up to a journal position to the outbox, in memory if possible."""
        self._unsent.add(messages, (site, position))
        self.on_outgoing()
        if len(self._unsent) >= _LAGGING:
            self.request_commit()

    def add_outgoing(self, messages: list[Outgoing]) -> None:
        """Add messages that the journal cannot make again to the outbox, and store them."""
        self._unsent.add(messages)
        self.on_outgoing()
        self.request_commit()

    def add_checkpoint(self, write: Callable[[WriteBatch], None]) -> None:
        """Have a function add a checkpoint, and store it with the results that it covers."""
        write(self._batch)
        self.request_commit()

    def add_history(self, chunks: list[Chunk]) -> None:
        """Add rows to the history in the next commit, without requesting one."""
        self._batch.history += chunks

    def trim_journal(self, position: int) -> None:
        """Delete the journal up to ``position`` in the next commit, without requesting one."""
        self._batch.trim_journal_to = position

    def trim_outbox(self, position: int) -> None:
        """Delete the outbox up to ``position`` in the next commit, without requesting one."""
        self._batch.published |= self._unsent.forget(position)
        self._batch.delivered = position

    async def read_outbox(self, after: int) -> list[tuple[int, Outgoing | None]]:
        """Return a page of the outbox. None stands for a message that fails its checksum."""
        while after < (safe := self._unsent.safe):
            if page := await self.call(self.store.read_outbox, after):
                return page
            after = safe
        return self._unsent.page(after)

    async def read_journal(self, after: int) -> tuple[list[JournalEntry], int]:
        """Return a page of the journal, stored or not, and the position that it reaches."""
        store = self.store
        entries, reached = await self.call(lambda: store.read_journal(after, store.journal_head))
        held = (self._committing.entries if self._committing else []) + self._batch.entries
        if held and reached >= held[0].position - 1:
            entries += [entry for entry in held if entry.position > max(after, reached)]
            reached = held[-1].position
        return entries, reached

    def uncommitted_history(self) -> list[Chunk]:
        """Return the history that the store may not have yet, oldest first."""
        return (self._committing.history if self._committing else []) + self._batch.history

    def call(self, function: Callable[..., T], *arguments: Any) -> asyncio.Future[T]:
        """Run a function on the store's thread, between commits."""
        return self._thread.run(function, *arguments)

    def request_commit(self) -> None:
        """Request a commit of all that is in memory, if there is anything."""
        if self._unsent or self._batch != WriteBatch():
            self._stores_unsent = True
            self._due.set()

    def tidy(self) -> None:
        """Store what has waited since the last call: unsent messages, or writes of an idle time."""
        head, commits = self._tidied
        self._tidied = self._unsent.head, self._commits
        if self._unsent.safe < head or (commits == self._commits and not self._batch.entries):
            self.request_commit()

    def stop_lingering(self) -> None:
        """Commit the messages that wait, and each later one as it comes."""
        self._linger = Linger(0.0)
        self.request_commit()

    async def flush(self) -> None:
        """Wait until all that has been added is stored."""
        awaited = self._commits + bool(self._committing) + 1
        self._stores_unsent = True
        self._due.set()
        await self._wait_while(lambda: self._commits < awaited)

    async def wait_for_capacity(self) -> None:
        """Apply back-pressure: wait while too many results are waiting for the disk."""
        await self._wait_while(lambda: len(self._unsent) >= _MOST_UNSENT)

    async def run(self, on_commit: Callable[[WriteBatch, Dropped], None]) -> None:
        """Commit until cancelled. Damage is raised, and the next start quarantines the store."""
        while True:
            await self._due.wait()
            batch = self._committing = self._close_batch()
            dropped = await self._commit(batch)
            self._unsent.forget(batch.outgoing_after + len(batch.outgoing))
            if batch.entries:
                self._linger.acknowledged(time.monotonic())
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

    def _close_batch(self) -> WriteBatch:
        batch, self._batch = self._batch, WriteBatch()
        self._due.clear()
        self._stop_timer()
        if batch.entries:
            self._linger.release(time.monotonic())
        if self._stores_unsent:
            self._unsent.copy_to(batch)
            self._stores_unsent = False
        return batch

    def _stop_timer(self) -> None:
        if self._timer:
            self._timer.cancel()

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
