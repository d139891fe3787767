"""Deciding when the sites make checkpoints, and when these are backed up."""

import asyncio
import sqlite3
from itertools import count

from edge_estimator.service.concurrency import wait_until
from edge_estimator.service.gateway.scheduler import Scheduler
from edge_estimator.service.logs import log
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.storage.directory import StateDirectory
from edge_estimator.service.storage.store import JournalEntry, size
from edge_estimator.service.storage.writer import StoreWriter
from edge_estimator.settings.daemon import StorageSettings

_BACKUP_EVERY = 12
"""Rounds of checkpoints between backups: an hour by default."""
_TIMEOUT = 2.0


class Checkpointer:
    """Requests checkpoints at an interval, and sooner if a quarter of the journal has filled."""

    def __init__(
        self,
        settings: StorageSettings,
        scheduler: Scheduler,
        writer: StoreWriter,
        directory: StateDirectory,
        metrics: Metrics,
    ) -> None:
        self._settings, self._scheduler, self._writer = settings, scheduler, writer
        self._directory, self._metrics, self._unsaved_bytes = directory, metrics, 0

    def count(self, entries: list[JournalEntry]) -> None:
        """Count what has been added to the journal."""
        self._unsaved_bytes += sum(size(*entry.message[:2]) for entry in entries)
        if self._unsaved_bytes > self._settings.journal_limit / 4:
            self._unsaved_bytes = 0
            self._scheduler.save_all()

    async def run(self) -> None:
        """Save at every interval, until cancelled."""
        # A gateway that loses power more often than the interval must still get its checkpoints.
        await wait_until(lambda: self._scheduler.idle, self._settings.checkpoint_interval)
        self._scheduler.save_all()
        for number in count():
            await asyncio.sleep(self._settings.checkpoint_interval)
            await self.save(_TIMEOUT, backup=number % _BACKUP_EVERY == 0)

    async def save(self, timeout: float, backup: bool) -> None:
        """Have every changed site make a checkpoint, waiting ``timeout`` seconds at most."""
        self._scheduler.save_all()
        await wait_until(lambda: self._scheduler.saved, timeout)
        self._writer.request_commit()
        if backup:
            await wait_until(lambda: self._writer.idle, _TIMEOUT)
            try:
                await self._writer.call(self._directory.back_up_checkpoints)
            except (OSError, sqlite3.OperationalError) as error:
                self._metrics.errors["store"] += 1
                log.warning("cannot renew the spare copy of the checkpoints", reason=str(error))
