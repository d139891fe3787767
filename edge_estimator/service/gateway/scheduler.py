"""Running the sites in short batches on worker threads, so that a slow one delays no other."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from edge_estimator.service.concurrency import DaemonThreadPool, first_completed, wait_until
from edge_estimator.service.gateway.dispatcher import Dispatcher, SiteQueue
from edge_estimator.service.gateway.runners import Runner
from edge_estimator.service.logs import log
from edge_estimator.service.mqtt.router import TopicRouter
from edge_estimator.service.runtime.status import BatchResult
from edge_estimator.service.storage.writer import StoreWriter
from edge_estimator.settings.errors import InputError

T = TypeVar("T")
_Turn = Callable[[], tuple[BatchResult, Any]]

_BATCH, _SLOW = 0.02, 0.1
"""Seconds that a batch should take, and after which the other sites stop waiting for it."""
_MOST_SLOW, _MOST_THREADS, _MOST_TOGETHER = 4, 32, 32
_GATHER = 0.05
"""Seconds for which a message waits for those on a site's other topics, to share their step."""
_DRAIN_TIMEOUT = 5.0
"""Seconds that a reload waits for a site to catch up, to empty its queue, and to save."""


@dataclass(slots=True)
class _Job:
    """A site's next batch or special turn, and what came of it."""

    queue: SiteQueue
    turn: _Turn
    saving: bool = False
    done: asyncio.Future[Any] | None = None
    """Who waits for a special turn's value."""
    outcome: tuple[BatchResult, Any] | Exception | None = None
    seconds: float = 0.0

    def run(self) -> None:
        began = time.monotonic()
        try:
            self.outcome = self.turn()
        except Exception as error:  # noqa: BLE001 - raised again on the event loop
            self.outcome = error
        self.seconds = time.monotonic() - began


class Scheduler:
    """Hands the fast sites to one thread together, and slow ones to threads beside it.

    With ``workers``, each process has its own lane of fast sites, and a thread that waits for it.
    """

    def __init__(
        self,
        dispatcher: Dispatcher,
        writer: StoreWriter,
        on_result: Callable[[BatchResult], None],
        workers: int,
    ) -> None:
        self._dispatcher, self._writer, self._on_result = dispatcher, writer, on_result
        self._threads = DaemonThreadPool("site", _MOST_THREADS + workers)
        self._lanes = [deque[SiteQueue]() for _ in range(workers or 1)]
        self._slow: deque[SiteQueue] = deque()
        self._scheduled: set[SiteQueue] = set()
        """The sites that are waiting to run or are running."""
        self._were_slow: set[SiteQueue] = set()
        self._running_slow: set[SiteQueue] = set()
        self._to_save: set[SiteQueue] = set()
        self._turns: dict[SiteQueue, tuple[_Turn, asyncio.Future[Any]]] = {}
        """For a site, the special turn that it is to take next, and who waits for its value."""
        self._timers: dict[SiteQueue, asyncio.TimerHandle] = {}
        self._began: dict[SiteQueue, float] = {}
        """When each batch that is now running began."""
        self._last_progress = time.monotonic()
        self._changed = asyncio.Event()

    @property
    def idle(self) -> bool:
        """Whether every journal entry has been processed."""
        gathering = any(queue.runner.queue and not queue.closed for queue in self._timers)
        return not (self._scheduled or gathering or self._dispatcher.behind)

    @property
    def saved(self) -> bool:
        """Whether every checkpoint that was requested has been made."""
        return not self._to_save

    def hung(self, seconds: float) -> list[str]:
        """Return the sites whose batch has lasted longer than this."""
        limit = time.monotonic() - seconds
        return sorted(queue.runner.name for queue, began in self._began.items() if began < limit)

    def stalled(self, seconds: float) -> bool:
        """Return whether no site could run for this long. One hung site of several is no stall."""
        blocked = any(self._lanes) or self._slow or len(self._began) == len(self._dispatcher.queues)
        return bool(blocked) and time.monotonic() - self._last_progress > seconds

    def schedule(self, queues: Iterable[SiteQueue]) -> None:
        """Have these sites run a batch."""
        for queue in queues:
            if queue not in self._scheduled:
                self._scheduled.add(queue)
                lane = self._lanes[queue.runner.lane]
                (self._slow if queue in self._were_slow else lane).append(queue)
                self._changed.set()

    def gather(self, queues: Iterable[SiteQueue]) -> None:
        """Have these sites run once they have a message for each topic, or else in a moment."""
        for queue in queues:
            if len(queue.runner.queue) >= queue.runner.settings.topic_count:
                self.schedule([queue])
            elif queue not in self._scheduled:
                self._wake_within(queue, _GATHER)

    def runs(self, site: str) -> bool:
        """Return whether a site of this name is running."""
        return site in self._dispatcher.queues

    def queue_of(self, site: str) -> SiteQueue:
        """Return a running site's queue."""
        return self._dispatcher.queues[site]

    async def run_turn(self, queue: SiteQueue, turn: Callable[[], tuple[BatchResult, T]]) -> T:
        """Have a site do something else between two batches, and return its value."""
        if queue.closed:
            raise _reloaded(queue)
        done: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._turns[queue] = turn, done
        self.schedule([queue])
        try:
            return await asyncio.shield(done)
        except asyncio.CancelledError:
            with suppress(Exception):
                await done  # the caller can undo a turn only once it is over
            raise

    def add_sites(self, runners: Mapping[str, Runner], router: TopicRouter) -> None:
        """Replace the drained sites with these. A first batch restores each from its checkpoint."""
        self.schedule(self._dispatcher.add_sites(runners, router))

    async def drain_sites(self, names: Iterable[str]) -> None:
        """Let these sites finish what they have received, and store their checkpoints."""
        dispatcher = self._dispatcher
        queues = {dispatcher.queues[name] for name in names}
        await self._writer.flush()
        await wait_until(lambda: not queues & dispatcher.behind, _DRAIN_TIMEOUT)
        late = queues & dispatcher.behind
        for queue in queues:
            dispatcher.close(queue)
        await wait_until(lambda: not queues & self._scheduled, _DRAIN_TIMEOUT)
        late |= queues & self._scheduled
        self._save(queues)
        await wait_until(lambda: not queues & self._to_save, _DRAIN_TIMEOUT)
        if late:
            event = "still busy at the reload; what is left falls under the new configuration"
            log.warning(event, sites=sorted(queue.runner.name for queue in late))
        for queue in queues:
            self._abandon(queue)
        await self._writer.flush()

    def save_all(self) -> None:
        """Have each site that has changed make a checkpoint at the end of its next batch."""
        self._save(queue for queue in self._dispatcher.queues.values() if not queue.closed)
        self._dispatcher.trim_journal()

    async def run(self) -> None:
        """Run the scheduled sites until cancelled."""
        try:
            await first_completed(*map(self._serve, self._lanes))
        finally:
            self._threads.close()

    async def _serve(self, lane: deque[SiteQueue]) -> None:
        while True:
            await self._writer.wait_for_capacity()
            self._changed.clear()
            while self._slow and len(self._running_slow) < _MOST_SLOW:
                self._running_slow.add(self._slow[0])
                job = self._job(self._slow.popleft())
                self._threads.run(job.run).add_done_callback(partial(self._finish, job))
            if lane:
                await self._run_fast(lane)
            else:
                await self._changed.wait()

    def _save(self, queues: Iterable[SiteQueue]) -> None:
        unsaved = [queue for queue in queues if queue.unsaved]
        self._to_save.update(unsaved)
        self.schedule(unsaved)

    def _abandon(self, queue: SiteQueue) -> None:
        """Forget a site, and the result of a batch that it may still be running."""
        for group in self._scheduled, self._were_slow, self._running_slow, self._to_save:
            group.discard(queue)
        for waiting in *self._lanes, self._slow:
            if queue in waiting:
                waiting.remove(queue)
        self._began.pop(queue, None)
        if (turn := self._turns.pop(queue, None)) and not turn[1].done():
            turn[1].set_exception(_reloaded(queue))
        self._changed.set()

    async def _run_fast(self, fast: deque[SiteQueue]) -> None:
        """Run the sites that are ready in one hand-off. One that takes long is left to it."""
        jobs = [self._job(fast.popleft()) for _ in range(min(len(fast), _MOST_TOGETHER))]
        waiting, finished = deque(jobs[1:]), list[_Job]()
        running = self._threads.run(_run_jobs, jobs[0], waiting, finished)
        await asyncio.wait([running], timeout=_SLOW)
        with suppress(IndexError):  # the thread may be taking from the other end
            while job := waiting.pop():
                jobs.pop()
                if self._began.pop(job.queue, None) is not None:
                    fast.appendleft(job.queue)
        count = len(finished)
        for job in jobs[:count]:
            self._finish(job)
        for job in jobs[count:]:
            running.add_done_callback(partial(self._finish, job))

    def _job(self, queue: SiteQueue) -> _Job:
        runner, saving = queue.runner, queue in self._to_save
        turn, done = self._turns.get(queue, (None, None))
        self._stop_timer(queue)
        self._last_progress = self._began[queue] = time.monotonic()
        if turn and done and not (done.done() or runner.busy):
            return _Job(queue, turn, done=done)
        return _Job(queue, lambda: (runner.run_batch(_BATCH, saving), None), saving)

    def _finish(self, job: _Job, *_: object) -> None:
        queue, done, outcome = job.queue, job.done, job.outcome
        if self._began.pop(queue, None) is None:
            return
        self._last_progress, runner = time.monotonic(), queue.runner
        if isinstance(outcome, Exception):
            if not done or done.done():
                raise outcome
            done.set_exception(outcome)
            outcome = None
        result, value = outcome or (BatchResult(runner.name, runner.position), None)
        for group in self._scheduled, self._were_slow, self._running_slow:
            group.discard(queue)
        if result.samples and job.seconds > _SLOW:
            self._were_slow.add(queue)
        self._changed.set()
        self._dispatcher.release(queue, result)
        self._on_result(result)
        if done and not done.done():
            done.set_result(value)
        if job.saving and not runner.busy:
            self._to_save.remove(queue)
            if not self._to_save:
                self._dispatcher.trim_journal()
        self._plan_next(queue)

    def _plan_next(self, queue: SiteQueue) -> None:
        """Give a site that has work left another turn, and one that holds some back a timer."""
        runner = queue.runner
        if queue in self._turns and self._turns[queue][1].done():
            del self._turns[queue]
        if runner.queue or runner.busy or queue in self._to_save or queue in self._turns:
            self.schedule([queue])
        elif runner.wake_at < math.inf:
            self._wake_within(queue, max(runner.wake_at - time.monotonic(), _BATCH))

    def _wake_within(self, queue: SiteQueue, seconds: float) -> None:
        loop, timer = asyncio.get_running_loop(), self._timers.get(queue)
        if not timer or timer.when() > loop.time() + seconds:
            self._stop_timer(queue)
            self._timers[queue] = loop.call_later(seconds, self._wake, queue)

    def _stop_timer(self, queue: SiteQueue) -> None:
        if timer := self._timers.pop(queue, None):
            timer.cancel()

    def _wake(self, queue: SiteQueue) -> None:
        """Give a turn to a site whose held messages or estimate are due."""
        del self._timers[queue]
        if not queue.closed:
            self.schedule([queue])


def _run_jobs(job: _Job, waiting: deque[_Job], finished: list[_Job]) -> None:
    """Run a job, and more for about a batch's time or until the event loop takes them back."""
    deadline = time.monotonic() + _BATCH
    with suppress(IndexError):
        while True:
            job.run()
            finished.append(job)
            if time.monotonic() >= deadline:
                return
            job = waiting.popleft()


def _reloaded(queue: SiteQueue) -> InputError:
    return InputError(f"{queue.runner.name} was reloaded meanwhile, and is as it was; try again")
