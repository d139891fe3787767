"""A worker's time with one partition: step, publish, checkpoint, acknowledge, in that order.

Each partition has its own MQTT client id, and a broker drops a connection when another comes with
the same id. A worker connects first and confirms its pin second, so any successor connects later
and cuts it off. However long a worker sleeps, it cannot publish after its successor has.
"""

import asyncio
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass

from edge_estimator.service.concurrency import DaemonThreadPool
from edge_estimator.service.fleet.checkpoints import Checkpoints, Stored
from edge_estimator.service.fleet.consumer import PartitionConsumer
from edge_estimator.service.fleet.envelope import unpack
from edge_estimator.service.fleet.process import FleetProcess
from edge_estimator.service.fleet.race import first_completed, wait_closed
from edge_estimator.service.logs import Throttle
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.client import ReconnectingClient
from edge_estimator.service.mqtt.connection import Connection, ConnectionLost
from edge_estimator.service.mqtt.router import TopicRouter
from edge_estimator.service.runtime.runner import BatchResult, SiteRunner
from edge_estimator.service.storage.store import JournalEntry, Outgoing, SitePosition
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.output.messages import event_message


@dataclass(slots=True)
class _LoadedSite:
    runner: SiteRunner
    revision: int
    digest: int


class PartitionRunner:
    """Sites are loaded when a message needs them, so a takeover costs only what is waiting."""

    def __init__(
        self,
        member: FleetProcess,
        feed: PartitionConsumer,
        sites: Mapping[str, SiteSettings],
        checkpoints: Checkpoints,
        thread: DaemonThreadPool,
    ) -> None:
        self._feed, self._sites, self._checkpoints, self._thread = feed, sites, checkpoints, thread
        self._metrics, self._session, self._throttle = member.metrics, member.session, Throttle()
        mqtt, fleet = member.settings.mqtt, member.settings.cluster.name
        client_id = f"{fleet}-partition-{feed.partition}"
        self._link = ReconnectingClient(
            mqtt.model_copy(update={"client_id": client_id}), self._metrics
        )
        self._prefix, self._routes = mqtt.prefix, TopicRouter(sites, mqtt.prefix)
        self._residents: dict[str, _LoadedSite] = {}
        self._watch_period = min([5.0, *(site.stale_seconds / 4 for site in sites.values())])
        self._next_watch = 0.0

    async def run(self) -> None:
        """Until the pin is lost."""
        self._metrics.sites.update(Metrics(self._sites).sites)
        try:
            link = self._link.run(lambda *_: None, self._serve)
            await first_completed(link, self._feed.unpinned.wait())
        finally:
            for name in self._sites:
                del self._metrics.sites[name]
            await self._link.close()

    async def _serve(self, connection: Connection) -> None:
        self._feed.request_resync()
        try:
            await first_completed(self._work(connection), wait_closed(connection))
        except ConnectionLost:
            # Or a worker without NATS would keep throwing its successor off the broker.
            await self._feed.confirm()
            raise

    async def _work(self, connection: Connection) -> None:
        while True:
            batch = await self._feed.take(self._watch_period)
            if batch.fresh:
                # Loaded after the stream was read, they cover whatever had left it by then.
                self._residents = {}
            runners = await self._distribute(batch.messages)
            works = await self._thread.run(_take_turns, runners) if runners else {}
            for name, work in works.items():
                self._metrics.record(name, work)
            outgoing = [message for work in works.values() for message in work.outgoing]
            await self._publish(connection, outgoing + self._watch_sites())
            if all(await asyncio.gather(*(self._save(n, work) for n, work in works.items()))):
                await self._feed.finish()
            else:
                self._feed.request_resync()

    async def _distribute(self, messages: list[tuple[int, bytes]]) -> list[SiteRunner]:
        """Queue for each site the messages that its checkpoint does not cover."""
        self._metrics.messages += len(messages)
        entries: dict[str, list[JournalEntry]] = {}
        for position, data in messages:
            if (message := unpack(data)) and (names := self._routes.sites(message.topic)):
                for name in names:
                    entries.setdefault(name, []).append(JournalEntry(position, message))
            else:
                topic, fix = message and message.topic[:200], "give the workers the bridge's sites"
                self._metrics.dropped["", "no_site"] += 1
                self._throttle.warning("no_site", "no site reads this topic", topic=topic, fix=fix)
        await asyncio.gather(
            *(self._load(name) for name in entries.keys() - self._residents.keys())
        )
        runners = [self._residents[name].runner for name in entries]
        for runner in runners:
            runner.queue.extend(e for e in entries[runner.name] if e.position > runner.position)
        return [runner for runner in runners if runner.queue]

    async def _load(self, name: str) -> None:
        revision, position, checkpoint = await self._checkpoints.load(name, self._feed.identity)
        runner = SiteRunner(
            name, self._sites[name], SitePosition(position, position, checkpoint), self._prefix
        )
        self._residents[name] = _LoadedSite(runner, revision, hash(checkpoint))

    async def _publish(self, connection: Connection, outgoing: list[Outgoing]) -> None:
        for start in range(0, len(outgoing), connection.window):
            page = outgoing[start : start + connection.window]
            for message, reply in [(message, connection.publish(*message)) for message in page]:
                if not (answer := await connection.wait(reply)).is_failure:
                    self._metrics.published += 1
                    continue
                self._metrics.dropped["", "refused"] += 1
                detail = f"the broker answered: {answer}; check its access rules"
                self._throttle.warning(
                    "refused", "message not published", topic=message.topic, detail=detail
                )

    async def _save(self, name: str, work: BatchResult) -> bool:
        """False if another worker has written this site since we loaded it."""
        resident, digest = self._residents[name], hash(work.checkpoint)
        if work.checkpoint is None or digest == resident.digest:
            return True  # the runner has reported its failure, or the messages changed nothing
        if len(work.checkpoint) > self._session.largest:
            # Holding its messages back would stop the whole partition.
            self._metrics.dropped[name, "checkpoint_too_large"] += 1
            event, fix = "a takeover will set this site back", "raise the servers' max_payload"
            self._throttle.warning(name, event, site=name, bytes=len(work.checkpoint), fix=fix)
            return True
        new = Stored(resident.revision, resident.runner.position, work.checkpoint)
        if (revision := await self._checkpoints.save(name, self._feed.identity, new)) is None:
            self._metrics.errors["conflict"] += 1
            return False
        resident.revision, resident.digest = revision, digest
        return True

    def _watch_sites(self) -> list[Outgoing]:
        if (now := time.monotonic()) < self._next_watch:
            return []
        self._next_watch, events = now + self._watch_period, []
        for name, site in self._sites.items():
            if event := self._metrics.sites[name].watch(now, site.stale_seconds):
                herald = SiteRunner(name, site, SitePosition(0, 0, None), self._prefix)
                events.append(
                    herald.announce(event_message(event, name, int(time.time()) * 1_000_000))
                )
        return events


def _take_turns(runners: list[SiteRunner]) -> dict[str, BatchResult]:
    return {runner.name: runner.run_batch(math.inf, checkpoint=True) for runner in runners}
