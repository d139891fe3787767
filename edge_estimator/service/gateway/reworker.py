"""Deciding when a site is worked out again, and running that beside the live sites."""

import asyncio
import time
from dataclasses import dataclass

from edge_estimator.service.concurrency import DaemonThreadPool
from edge_estimator.service.gateway.commands import Report
from edge_estimator.service.gateway.scheduler import Scheduler
from edge_estimator.service.logs import log
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.runtime.rework import BACKLOG, Outcome, Request
from edge_estimator.service.runtime.status import BatchResult
from edge_estimator.service.storage.writer import StoreWriter
from edge_estimator.settings.errors import InputError

_FIRST_PAUSE, _LONGEST_PAUSE, _FORGET = 0.5, 1000.0, 3600.0
"""Seconds without a late reading after which a backlog is taken to be whole."""
_MOST_PAUSES = 20
"""A backlog that keeps coming is used after so many pauses."""
_CHEAP, _SAMPLES_PER_READING = 100, 5
"""A rework that publishes more than this, and this for each late reading, doubles the pause."""


@dataclass(slots=True)
class _Pace:
    """How a site's late readings have been coming, in monotonic seconds."""

    pause: float = _FIRST_PAUSE
    last: float = 0.0
    waiting: bool = False
    task: asyncio.Task[None] | None = None


class Reworker:
    """Runs one rework at a time for each site. All share one thread, in slices.

    Late readings that trickle in would each send the site a long way back. The pause therefore
    doubles with every rework that was wasteful, so the work grows in proportion to the backlog.
    """

    def __init__(self, scheduler: Scheduler, writer: StoreWriter, metrics: Metrics) -> None:
        self._scheduler, self._writer, self._metrics = scheduler, writer, metrics
        self._thread = DaemonThreadPool("rework", 1)
        self._paces: dict[str, _Pace] = {}
        self._locks: dict[str, asyncio.Lock] = {}

    def waiting(self, site: str) -> bool:
        """Return whether a site has late readings that are not yet in its estimates."""
        return site in self._paces and self._paces[site].waiting

    def notice(self, result: BatchResult) -> None:
        """Follow a site's backlog of late readings."""
        if not (result.backlog or result.site in self._paces):
            return
        pace, now = self._paces.setdefault(result.site, _Pace()), time.monotonic()
        pace.waiting = result.backlog
        if result.deferred:
            pace.pause, pace.last = pace.pause if now - pace.last < _FORGET else _FIRST_PAUSE, now
        if pace.waiting and (pace.task is None or pace.task.done()):
            pace.task = asyncio.create_task(self._use_backlog(result.site, pace))

    async def rework(
        self, site: str, request: Request, report: Report = lambda *_: None
    ) -> Outcome:
        """Work a site out again, and return once that is stored. Raises InputError."""
        async with self._locks.setdefault(site, asyncio.Lock()):
            queue = self._scheduler.queue_of(site)
            runner = queue.runner
            await self._thread.run(lambda: None)  # the last rework may be yet to be abandoned
            try:
                await self._scheduler.run_turn(queue, lambda: (runner.begin(request), None))
                await self._writer.flush()
                while not queue.closed and (made := await self._thread.run(runner.advance)):
                    report(made.stage, made.done, made.total)
                    if made.outgoing:
                        self._writer.add_outgoing(made.outgoing)
                        await self._writer.wait_for_capacity()
                done = await self._scheduler.run_turn(queue, runner.adopt)
            except BaseException:
                self._thread.run(runner.abandon)
                raise
            await self._writer.flush()
            return done

    def close(self) -> None:
        """Stop. A backlog that is left is in its site's checkpoint."""
        for pace in self._paces.values():
            if pace.task:
                pace.task.cancel()
        self._thread.close()

    async def _use_backlog(self, site: str, pace: _Pace) -> None:
        while pace.waiting and self._scheduler.runs(site):
            latest = time.monotonic() + _MOST_PAUSES * pace.pause
            while (wait := min(pace.last + pace.pause, latest) - time.monotonic()) > 0:
                await asyncio.sleep(wait)
            try:
                done = await self.rework(site, BACKLOG)
            except Exception as error:  # noqa: BLE001 - the live site goes on, and this is retried
                self._metrics.errors["internal"] += not isinstance(error, InputError)
                log.warning("cannot use the late readings yet", site=site, reason=repr(error))
                pace.last, wasteful = time.monotonic(), True
            else:
                wasteful = done.published > max(_CHEAP, _SAMPLES_PER_READING * done.new_readings)
            pace.pause = min(pace.pause * (2 if wasteful else 1), _LONGEST_PAUSE)
