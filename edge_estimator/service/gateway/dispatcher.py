"""Handing journal entries to the sites that read them, in bounded memory."""

import asyncio
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from edge_estimator.service.gateway.receiver import REMEMBERED
from edge_estimator.service.gateway.runners import Runner
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.router import TopicRouter
from edge_estimator.service.runtime.status import BatchResult
from edge_estimator.service.storage.store import Dropped, JournalEntry, size
from edge_estimator.service.storage.writer import StoreWriter

_ALL_QUEUES, _LARGEST_QUEUE = 16_000_000, 250_000


@dataclass(eq=False, slots=True)
class SiteQueue:
    """A site's place in the journal. Only the dispatcher changes it."""

    runner: Runner
    checkpointed: int
    """The site needs no entry up to this position."""
    offered: int
    """The last entry that was queued for the site, or passed over while it was behind."""
    queued_bytes: int = 0
    unsaved: bool = False
    """Whether the site has been given an entry since its last checkpoint."""
    closed: bool = False
    """Whether a reload is replacing the site. Its entries stay in the journal for the new one."""


class Dispatcher:
    """Queues new entries for their sites. A site whose queue is full reads them from disk later."""

    def __init__(self, writer: StoreWriter, metrics: Metrics) -> None:
        self._writer, self._metrics = writer, metrics
        self._head = writer.store.journal_head
        self.queues: dict[str, SiteQueue] = {}
        self.behind: set[SiteQueue] = set()
        """The queues that must read the journal to catch up."""
        self._needs_refill = asyncio.Event()

    def add_sites(self, runners: Mapping[str, Runner], router: TopicRouter) -> list[SiteQueue]:
        """Replace the closed queues with queues for these sites, and return the new ones."""
        new = {name: SiteQueue(r, r.position, r.position) for name, r in runners.items()}
        self.queues = {name: queue for name, queue in self.queues.items() if not queue.closed} | new
        self._router, self._capacity = router, min(_ALL_QUEUES // len(self.queues), _LARGEST_QUEUE)
        self.behind |= {queue for queue in new.values() if queue.offered < self._head}
        self._needs_refill.set()
        return list(new.values())

    def close(self, queue: SiteQueue) -> None:
        """Stop adding to a queue."""
        queue.closed = True
        self.behind.discard(queue)

    def dispatch(self, entry: JournalEntry) -> list[SiteQueue]:
        """Queue a new entry, and return the queues that have received it."""
        self._head, topic = entry.position, entry.message.topic
        if not (readers := self._readers(topic)):
            self._metrics.drop("no_site", "no site reads this topic", topic=topic[:200])
        return [q for q in readers if not (q.closed or q in self.behind) and self._offer(q, entry)]

    def count_lost(self, dropped: Dropped) -> None:
        """Count the entries that a full journal has dropped before their sites read them."""
        for position, topic in dropped.entries:
            for queue in self._readers(topic):
                if (queue.closed or queue in self.behind) and position > queue.offered:
                    event = "journal full; dropping the oldest"
                    fix = "speed the site up, or raise storage.journal_limit"
                    self._metrics.drop("journal_full", event, queue.runner.name, fix=fix)

    def release(self, queue: SiteQueue, result: BatchResult) -> None:
        """Note how much of its queue a site has worked off, and whether it made a checkpoint."""
        queue.queued_bytes -= result.taken
        if result.checkpoint:
            queue.checkpointed, queue.unsaved = result.position, bool(queue.runner.queue)
        elif result.samples:
            queue.unsaved = True
        if queue in self.behind and queue.queued_bytes <= self._capacity / 2:
            self._needs_refill.set()

    def trim_journal(self) -> None:
        """Have the store delete the entries that no site needs any more."""
        needing = (q for q in self.queues.values() if q.unsaved or q.closed or q in self.behind)
        self._writer.trim_journal(
            min([self._head - REMEMBERED, *(q.checkpointed for q in needing)])
        )

    async def run(self, schedule: Callable[[Iterable[SiteQueue]], None]) -> None:
        """Refill the queues that are behind from the journal, until cancelled."""
        while True:
            low = [q.offered for q in self.behind if q.queued_bytes <= self._capacity / 2]
            if not low:
                self._needs_refill.clear()
                await self._needs_refill.wait()
                continue
            entries, reached = await self._writer.read_journal(after := min(low))
            filling = {queue for queue in self.behind if after <= queue.offered <= reached}
            for entry in entries:
                for queue in self._readers(entry.message.topic):
                    if queue in filling and entry.position > queue.offered:
                        if self._offer(queue, entry):
                            schedule([queue])
                        else:
                            filling.remove(queue)
            for queue in filling:
                queue.offered = reached
            if reached == self._head:
                self.behind -= filling

    def _readers(self, topic: str) -> list[SiteQueue]:
        return [self.queues[name] for name in self._router.sites(topic)]

    def _offer(self, queue: SiteQueue, entry: JournalEntry) -> bool:
        """Add an entry to a queue, or return False and mark the queue as behind if it is full."""
        if queue.queued_bytes >= self._capacity:
            queue.offered = entry.position - 1
            self.behind.add(queue)
            return False
        if not queue.unsaved:
            queue.checkpointed, queue.unsaved = entry.position - 1, True
        queue.offered = entry.position
        queue.queued_bytes += size(entry.message.topic, entry.message.payload)
        queue.runner.queue.append(entry)
        return True
