"""Group commits: whatever gathers while one commit is on its way goes into the next."""

import asyncio
import sqlite3
from collections.abc import Callable
from typing import Any, TypeVar

from edge_estimator.service.concurrency import DaemonThreadPool
from edge_estimator.service.logs import Throttle, log
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.storage.directory import is_damage
from edge_estimator.service.storage.store import Dropped, Store, WriteBatch
from edge_estimator.settings.daemon import StorageSettings

T = TypeVar("T")

_RETRY = 1.0
_MOST_OUTGOING = 2000


class StoreWriter:
    """The event loop's way to the store. Add to ``batch``, then call ``request_commit``."""

    def __init__(self, store: Store, settings: StorageSettings, metrics: Metrics) -> None:
        self.store, self._metrics = store, metrics
        self._limits = {
            "journal": int(settings.journal_limit),
            "outbox": int(settings.outbox_limit),
            "history": int(settings.history_limit),
        }
        self._thread, self._throttle = DaemonThreadPool("store", 1), Throttle()
        self._due, self._commit_done = asyncio.Event(), asyncio.Event()
        self._committing, self._commits = False, 0
        self.batch = WriteBatch()
        self.listeners: list[Callable[[WriteBatch, Dropped], None]] = []
        """Each is called with every batch, once that is stored."""
        self.write_error: str | None = None
        """Why the store cannot be written, while that is so."""

    @property
    def idle(self) -> bool:
        """Whether everything that was asked for is stored."""
        return not (self._committing or self._due.is_set())

    def request_commit(self) -> None:
        """Ask for a commit."""
        self._due.set()

    def call(self, function: Callable[..., T], *arguments: Any) -> asyncio.Future[T]:
        """Run something on the store's thread, between commits."""
        return self._thread.run(function, *arguments)

    async def flush(self) -> None:
        """Wait until all that is now in ``batch`` is stored."""
        awaited = self._commits + self._committing + 1
        self.request_commit()
        while self._commits < awaited:
            self._commit_done.clear()
            await self._commit_done.wait()

    async def wait_for_capacity(self) -> None:
        """Wait while too many results are waiting for the disk."""
        while len(self.batch.outgoing) >= _MOST_OUTGOING:
            self._commit_done.clear()
            await self._commit_done.wait()

    async def run(self) -> None:
        """Until cancelled. Damage is raised: the next start sets the store aside."""
        while True:
            await self._due.wait()
            self._due.clear()
            batch, self.batch, self._committing = self.batch, WriteBatch(), True
            dropped = await self._commit(batch)
            if dropped.outgoing:
                self._metrics.dropped["", "outbox_full"] += dropped.outgoing
                fix = "bring the broker back, or raise storage.outbox_limit"
                self._throttle.warning("outbox", "outbox full; dropping the oldest", fix=fix)
            self._committing, self._commits = False, self._commits + 1
            self._commit_done.set()
            for listener in self.listeners:
                listener(batch, dropped)

    async def close(self) -> None:
        """Close the store, after any commit that is on its way."""
        await self.call(self.store.close)
        self._thread.close()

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
                # What the broker has taken meanwhile may be just the room that is needed.
                batch.delivered = max(batch.delivered, self.batch.delivered)
                batch.disk_full = True
                await asyncio.sleep(_RETRY)
            else:
                if self.write_error:
                    self.write_error = None
                    log.info("the store can be written again", history="shortened to make room")
                return dropped
