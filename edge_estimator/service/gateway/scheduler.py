"""Turns for the sites, so that a slow one holds up nobody else."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from functools import partial

from edge_estimator.service.concurrency import DaemonThreadPool
from edge_estimator.service.gateway.dispatcher import Dispatcher, SiteQueue
from edge_estimator.service.logs import log
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.router import TopicRouter
from edge_estimator.service.runtime.runner import BatchResult, SiteRunner
from edge_estimator.service.storage.writer import StoreWriter
from edge_estimator.service.waiting import wait_until

_TURN, _SLOW = 0.02, 0.1
"""Seconds that a turn should take, and after which the others stop waiting for it."""
_MOST_SLOW, _MOST_THREADS = 4, 32
_RETIRING = 5.0
"""Seconds that a reload waits for a site to catch up, to empty its queue, and to save."""


class Scheduler:
    """Fast sites take turns on one thread, which suits the GIL; slow ones run beside it."""

    def __init__(
        self,
        runners: Mapping[str, SiteRunner],
        routes: TopicRouter,
        writer: StoreWriter,
        metrics: Metrics,
    ) -> None:
        self._writer, self._metrics = writer, metrics
        self._lanes: dict[str, SiteQueue] = {}
        self.backlog = Dispatcher(writer, metrics, self._enqueue)
        self._threads = DaemonThreadPool("site", _MOST_THREADS)
        self._fast: deque[SiteQueue] = deque()
        self._slow: deque[SiteQueue] = deque()
        self._scheduled: set[SiteQueue] = set()
        """Those that wait for a turn or are having one."""
        self._were_slow: set[SiteQueue] = set()
        self._running_slow: set[SiteQueue] = set()
        self._to_save: set[SiteQueue] = set()
        self._began: dict[SiteQueue, float] = {}
        """When each turn that is now running began."""
        self._moved = time.monotonic()
        self._changed = asyncio.Event()
        self.listeners: list[Callable[[str, BatchResult], None]] = []
        """Each is called with a site's name after its turn, and may add to the same batch."""
        self.add_sites(runners, routes)

    @property
    def idle(self) -> bool:
        """Whether every journal entry has been worked through."""
        return not (self._scheduled or self.backlog.behind)

    @property
    def saved(self) -> bool:
        """Whether every checkpoint that was asked for has been made."""
        return not self._to_save

    def stuck(self, seconds: float) -> list[str]:
        """The sites whose turn has lasted longer than this."""
        limit = time.monotonic() - seconds
        return sorted(lane.runner.name for lane, began in self._began.items() if began < limit)

    def stalled(self, seconds: float) -> bool:
        """Whether for this long no site could work. One that hangs among others is no stall."""
        blocked = self._fast or self._slow or len(self._began) == len(self._lanes)
        return bool(blocked) and time.monotonic() - self._moved > seconds

    def add_sites(self, runners: Mapping[str, SiteRunner], routes: TopicRouter) -> None:
        """Put these sites in the place of the retired ones."""
        new = {name: SiteQueue(r, r.position, r.position) for name, r in runners.items()}
        self._lanes = {name: lane for name, lane in self._lanes.items() if not lane.closed} | new
        self.backlog.serve(self._lanes, routes, new.values())
        for lane in new.values():
            self._enqueue(lane)  # a first turn restores the site, and logs what has changed

    async def drain_sites(self, names: Iterable[str]) -> None:
        """Let these sites finish what they have received, and store their checkpoints."""
        lanes = {self._lanes[name] for name in names}
        await self._writer.flush()
        await wait_until(lambda: not lanes & self.backlog.behind, _RETIRING)
        late = lanes & self.backlog.behind
        for lane in lanes:
            self.backlog.close(lane)
        await wait_until(lambda: not lanes & self._scheduled, _RETIRING)
        late |= lanes & self._scheduled
        self._save(lanes)
        await wait_until(lambda: not lanes & self._to_save, _RETIRING)
        if late:
            event = "still busy at the reload; what is left falls under the new configuration"
            log.warning(event, sites=sorted(lane.runner.name for lane in late))
        for lane in lanes:
            self._abandon(lane)
        await self._writer.flush()

    def save_all(self) -> None:
        """Have each site that has changed make a checkpoint at the end of its next turn."""
        self._save(lane for lane in self._lanes.values() if not lane.closed)
        self._writer.batch.obsolete = self.backlog.obsolete()

    async def run(self) -> None:
        """Until cancelled."""
        try:
            while True:
                await self._writer.wait_for_capacity()
                self._changed.clear()
                while self._slow and len(self._running_slow) < _MOST_SLOW:
                    self._running_slow.add(self._slow[0])
                    self._start(self._slow.popleft())
                if self._fast:
                    await asyncio.wait([self._start(self._fast.popleft())], timeout=_SLOW)
                else:
                    await self._changed.wait()
        finally:
            self._threads.close()

    def _save(self, lanes: Iterable[SiteQueue]) -> None:
        for lane in lanes:
            if lane.unsaved:
                self._to_save.add(lane)
                self._enqueue(lane)

    def _abandon(self, lane: SiteQueue) -> None:
        """Forget a lane, and the result of a turn that it may still be having."""
        for group in self._scheduled, self._were_slow, self._running_slow, self._to_save:
            group.discard(lane)
        for queue in self._fast, self._slow:
            if lane in queue:
                queue.remove(lane)
        self._began.pop(lane, None)
        self._changed.set()

    def _enqueue(self, lane: SiteQueue) -> None:
        if lane not in self._scheduled:
            self._scheduled.add(lane)
            (self._slow if lane in self._were_slow else self._fast).append(lane)
            self._changed.set()

    def _start(self, lane: SiteQueue) -> asyncio.Future[BatchResult]:
        saving = lane in self._to_save
        turn = self._threads.run(lane.runner.run_batch, _TURN, saving)
        self._moved = self._began[lane] = time.monotonic()
        turn.add_done_callback(partial(self._finish, lane, saving))
        return turn

    def _finish(self, lane: SiteQueue, saving: bool, turn: asyncio.Future[BatchResult]) -> None:
        if (began := self._began.pop(lane, None)) is None:
            return
        self._moved = time.monotonic()
        work, runner, batch = turn.result(), lane.runner, self._writer.batch
        self._scheduled.remove(lane)
        self._running_slow.discard(lane)
        self._were_slow.discard(lane)
        if work.taken and self._moved - began > _SLOW:
            self._were_slow.add(lane)
        self._changed.set()

        self.backlog.release(lane, work.taken)
        self._metrics.record(runner.name, work)
        for listener in self.listeners:
            listener(runner.name, work)
        if work.outgoing:
            batch.outgoing += work.outgoing
            batch.published[runner.name] = runner.position
            self._writer.request_commit()
        if work.checkpoint:
            batch.checkpoints[runner.name] = runner.position, work.checkpoint
            lane.checkpointed, lane.unsaved = runner.position, bool(runner.queue)
            self._writer.request_commit()
        if saving:
            self._to_save.remove(lane)
            if not self._to_save:
                batch.obsolete = self.backlog.obsolete()
        if runner.queue or lane in self._to_save:
            self._enqueue(lane)
