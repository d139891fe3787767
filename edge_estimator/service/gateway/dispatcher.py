"""Each site's share of the journal, in bounded memory."""

import asyncio
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from edge_estimator.service.gateway.receiver import REMEMBERED
from edge_estimator.service.logs import Throttle
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.router import TopicRouter
from edge_estimator.service.runtime.runner import SiteRunner
from edge_estimator.service.storage.store import Dropped, JournalEntry, WriteBatch, size
from edge_estimator.service.storage.writer import StoreWriter

_ALL_QUEUES, _LARGEST_QUEUE = 16_000_000, 250_000


@dataclass(eq=False, slots=True)
class SiteQueue:
    """A site's place in the journal. Only the event loop touches it."""

    runner: SiteRunner
    checkpointed: int
    """The site needs no entry up to this position."""
    offered: int
    """The last entry that was queued for the site, or passed over while it was behind."""
    queued: int = 0
    unsaved: bool = False
    closed: bool = False
    """A reload is replacing the site. Its entries stay in the journal for its successor."""


class Dispatcher:
    """Hands new entries to their sites. A site whose queue is full reads the journal later."""

    def __init__(
        self, writer: StoreWriter, metrics: Metrics, notify: Callable[[SiteQueue], None]
    ) -> None:
        self._writer, self._metrics = writer, metrics
        self._notify, self._throttle = notify, Throttle()
        self._head = writer.store.journal_head
        self.behind: set[SiteQueue] = set()
        self._needs_refill = asyncio.Event()
        writer.listeners.append(self._on_commit)

    def serve(
        self, lanes: Mapping[str, SiteQueue], routes: TopicRouter, new: Iterable[SiteQueue]
    ) -> None:
        """Feed these lanes from now on; the new ones among them start from the journal."""
        self._lanes, self._routes = lanes, routes
        self._capacity = min(_ALL_QUEUES // len(lanes), _LARGEST_QUEUE)
        self.behind |= {lane for lane in new if lane.offered < self._head}
        self._needs_refill.set()

    def close(self, lane: SiteQueue) -> None:
        """Offer a lane nothing more."""
        lane.closed = True
        self.behind.discard(lane)

    def release(self, lane: SiteQueue, taken: int) -> None:
        """Note that a site has worked off part of its queue."""
        lane.queued -= taken
        if lane in self.behind and lane.queued <= self._capacity / 2:
            self._needs_refill.set()

    def obsolete(self) -> int:
        """The position up to which the journal can go."""
        needy = (l for l in self._lanes.values() if l.unsaved or l.closed or l in self.behind)
        return min([self._head - REMEMBERED, *(lane.checkpointed for lane in needy)])

    async def run(self) -> None:
        """Feed the sites that are behind from the journal, until cancelled."""
        while True:
            hungry = [lane.offered for lane in self.behind if lane.queued <= self._capacity / 2]
            if not hungry:
                self._needs_refill.clear()
                await self._needs_refill.wait()
                continue
            after, store = min(hungry), self._writer.store
            entries, reached = await self._writer.call(store.read_journal, after, self._head)
            feeding = {lane for lane in self.behind if after <= lane.offered <= reached}
            for entry in entries:
                for lane in self._readers(entry.message.topic):
                    wanted = lane in feeding and entry.position > lane.offered
                    if wanted and not self._offer(lane, entry):
                        feeding.remove(lane)
            for lane in feeding:
                lane.offered = reached
            if reached == self._head:
                self.behind -= feeding

    def _readers(self, topic: str) -> list[SiteQueue]:
        return [self._lanes[name] for name in self._routes.sites(topic)]

    def _offer(self, lane: SiteQueue, entry: JournalEntry) -> bool:
        if lane.queued >= self._capacity:
            lane.offered = entry.position - 1
            return False
        if not lane.unsaved:
            lane.checkpointed, lane.unsaved = entry.position - 1, True
        lane.offered = entry.position
        lane.queued += size(entry.message.topic, entry.message.payload)
        lane.runner.queue.append(entry)
        self._notify(lane)
        return True

    def _on_commit(self, batch: WriteBatch, dropped: Dropped) -> None:
        for entry in batch.entries:
            self._head, topic = entry.position, entry.message.topic
            if not (readers := self._readers(topic)):
                self._metrics.dropped["", "no_site"] += 1
                self._throttle.warning("no_site", "no site reads this topic", topic=topic[:200])
            for lane in readers:
                if not (lane.closed or lane in self.behind or self._offer(lane, entry)):
                    self.behind.add(lane)
        for position, topic in dropped.entries:
            for lane in self._readers(topic):
                if (lane.closed or lane in self.behind) and position > lane.offered:
                    name, fix = (
                        lane.runner.name,
                        "speed the site up, or raise storage.journal_limit",
                    )
                    self._metrics.dropped[name, "journal_full"] += 1
                    self._throttle.warning(
                        name, "journal full; dropping the oldest", site=name, fix=fix
                    )
