"""Making a gateway's runners, in the daemon's own process or in worker processes."""

import asyncio
import math
from collections import deque
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import TypeVar
from weakref import WeakValueDictionary

from edge_estimator.service.concurrency import DaemonThreadPool
from edge_estimator.service.gateway.remote import Child, ChildFailed
from edge_estimator.service.gateway.worker import RunnerState, Worker
from edge_estimator.service.mqtt.router import partition_of
from edge_estimator.service.runtime.archiving_runner import ArchivingRunner
from edge_estimator.service.runtime.rework import Outcome, Progress, Request
from edge_estimator.service.runtime.status import BatchResult
from edge_estimator.service.storage.directory import database_in
from edge_estimator.service.storage.store import JournalEntry, SitePosition
from edge_estimator.settings.load import Settings
from edge_estimator.settings.site import SiteSettings

T = TypeVar("T")


class RemoteRunner:
    """Stands for an ``ArchivingRunner`` in a worker. Entries stay in ``queue`` until taken."""

    def __init__(
        self,
        worker: Child,
        lane: int,
        number: int,
        name: str,
        settings: SiteSettings,
        position: int,
    ) -> None:
        self._worker, self._number, self.name, self.settings = worker, number, name, settings
        self.lane, self.position, self.busy, self.wake_at = lane, position, False, math.inf
        self.queue: deque[JournalEntry] = deque()
        self._sent = 0
        """How many of the queue's entries the worker has."""

    def run_batch(self, seconds: float, checkpoint: bool) -> BatchResult:
        new = list(self.queue.copy())[self._sent :]  # the event loop may be adding to it
        self._sent += len(new)
        return self._follow(
            *self._worker.call(Worker.run_batch, self._number, new, seconds, checkpoint)
        )

    def begin(self, request: Request) -> BatchResult:
        return self._follow(*self._worker.call(Worker.begin, self._number, request))

    def advance(self) -> Progress | None:
        return self._worker.call(Worker.advance, self._number)

    def adopt(self) -> tuple[BatchResult, Outcome]:
        return self._follow(*self._worker.call(Worker.adopt, self._number))

    def abandon(self) -> None:
        self._worker.call(Worker.abandon, self._number)

    def _follow(self, value: T, state: RunnerState) -> T:
        for _ in range(self._sent - state.queued):
            self.queue.popleft()
        self.position, self.busy, self.wake_at, self._sent = state
        return value


Runner = ArchivingRunner | RemoteRunner


class Runners:
    """Spreads the sites over ``daemon.workers`` processes as a fleet does, or else keeps them."""

    def __init__(self, settings: Settings, config: Path | None) -> None:
        self._mqtt, self._database = settings.mqtt, database_in(settings.storage.path)
        self._workers = [
            Child(Worker.__module__, [str(config)]) for _ in range(settings.daemon.workers)
        ]
        self._threads = DaemonThreadPool("prepare", len(self._workers))
        self._numbers, self._in_use = count(), WeakValueDictionary[int, RemoteRunner]()

    async def prepare(self, sites: Mapping[str, SiteSettings]) -> None:
        """Have the workers read the sites that ``start`` will be given. Raises InputError."""
        reading = [
            self._threads.run(
                worker.call,
                Worker.prepare,
                {name: site.fingerprint for name, site in self._share(lane, sites).items()},
                set(self._in_use),
            )
            for lane, worker in enumerate(self._workers)
        ]
        for error in filter(None, await asyncio.gather(*reading, return_exceptions=True)):
            raise error

    def start(
        self, sites: Mapping[str, SiteSettings], positions: Mapping[str, SitePosition]
    ) -> dict[str, Runner]:
        """Return a runner for each site that has a position."""
        if not self._workers:
            return {
                name: ArchivingRunner(name, sites[name], saved, self._mqtt, self._database)
                for name, saved in positions.items()
            }
        runners: dict[str, Runner] = {}
        for lane, worker in enumerate(self._workers):
            own = {next(self._numbers): item for item in self._share(lane, positions).items()}
            worker.call(Worker.start, own)
            for number, (name, saved) in own.items():
                runner = RemoteRunner(worker, lane, number, name, sites[name], saved.checkpointed)
                runners[name] = self._in_use[number] = runner
        return runners

    async def watch(self) -> None:
        """Raise ChildFailed when a worker has ended. A restart brings its sites back."""
        while self._workers:
            await asyncio.sleep(1.0)
            for process in (worker.process for worker in self._workers):
                if process.poll() is not None:
                    raise ChildFailed(f"a worker process has ended with status {process.poll()}")

    def close(self) -> None:
        """End the workers."""
        self._threads.close()
        for worker in self._workers:
            worker.close()

    def _share(self, lane: int, by_site: Mapping[str, T]) -> dict[str, T]:
        count = len(self._workers)
        return {name: item for name, item in by_site.items() if partition_of(name, count) == lane}
