"""Running one partition's sites: step, publish, checkpoint and acknowledge, in that order.

Publishing is fenced by the broker. Each partition has its own MQTT client id, and a broker drops a
connection when another comes with the same id. A worker connects first and confirms its pin second,
so any successor connects later and cuts it off, however long it has been paused.
"""

import asyncio
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass

from edge_estimator.service.concurrency import DaemonThreadPool, first_completed
from edge_estimator.service.fleet.checkpoints import CheckpointBucket, StoredCheckpoint
from edge_estimator.service.fleet.consumer import PartitionConsumer
from edge_estimator.service.fleet.envelope import unpack
from edge_estimator.service.fleet.process import FleetProcess
from edge_estimator.service.mqtt.client import ReconnectingClient
from edge_estimator.service.mqtt.connection import Connection, ConnectionLost, Outgoing
from edge_estimator.service.mqtt.publish import ConfirmedSender
from edge_estimator.service.mqtt.router import TopicRouter
from edge_estimator.service.runtime.outgoing import announce
from edge_estimator.service.runtime.runner import SiteRunner
from edge_estimator.service.runtime.status import (
    BatchResult,
    SiteStatus,
    silence_events,
    silence_period,
)
from edge_estimator.service.storage.store import JournalEntry, SitePosition
from edge_estimator.settings.site import SiteSettings


@dataclass(slots=True)
class _LoadedSite:
    """A site in memory, with the revision and the hash of its checkpoint in the bucket."""

    runner: SiteRunner
    revision: int
    digest: int


class PartitionRunner:
    """Runs a partition while this worker holds it. A site is loaded when a message needs it."""

    def __init__(
        self,
        process: FleetProcess,
        consumer: PartitionConsumer,
        sites: Mapping[str, SiteSettings],
        bucket: CheckpointBucket,
        thread: DaemonThreadPool,
    ) -> None:
        self._process, self._consumer, self._bucket, self._thread = (
            process,
            consumer,
            bucket,
            thread,
        )
        self._metrics, self._sender = process.metrics, ConfirmedSender(process.metrics)
        mqtt, fleet = process.settings.mqtt, process.settings.cluster.name
        client_id = f"{fleet}-partition-{consumer.partition}"
        self._client = ReconnectingClient(mqtt, client_id, self._metrics)
        self._mqtt, self._router = mqtt, TopicRouter(sites, mqtt)
        self._statuses = {name: SiteStatus(site) for name, site in sites.items()}
        self._loaded: dict[str, _LoadedSite] = {}
        self._watch_period, self._next_watch = silence_period(self._statuses.values()), 0.0

    async def run(self) -> None:
        """Run until the pin is lost."""
        self._process.statuses.update(self._statuses)
        try:
            client = self._client.run(lambda *_: None, self._serve)
            await first_completed(client, self._consumer.unpinned.wait())
        finally:
            for name in self._statuses:
                del self._process.statuses[name]
            await self._client.close()

    async def _serve(self, connection: Connection) -> None:
        self._consumer.request_resync()
        try:
            await first_completed(self._work(connection), connection.wait_closed())
        except ConnectionLost:
            # Without this check, a worker that has lost NATS would keep cutting off its successor.
            await self._consumer.confirm()
            raise

    async def _work(self, connection: Connection) -> None:
        while True:
            batch = await self._consumer.take(self._watch_period)
            if batch.resynced:
                # Checkpoints that are loaded after the stream was read cover all that has left it.
                self._loaded = {}
            runners = await self._distribute(batch.messages)
            results = await self._thread.run(_run_batches, runners) if runners else []
            for result in results:
                self._statuses[result.site].update(result)
                self._metrics.record(result)
            outgoing = [message for result in results for message in result.outgoing]
            outgoing += self._silence_events()
            async for taken in self._sender.send(connection, outgoing, connection.window):
                self._metrics.published += taken
            if all(await asyncio.gather(*map(self._save, results))):
                await self._consumer.finish()
            else:
                self._consumer.request_resync()

    async def _distribute(self, messages: list[tuple[int, bytes]]) -> list[SiteRunner]:
        """Queue for each site the messages that its checkpoint does not cover."""
        self._metrics.messages += len(messages)
        entries: dict[str, list[JournalEntry]] = {}
        for position, data in messages:
            if (message := unpack(data)) and (names := self._router.sites(message.topic)):
                for name in names:
                    entries.setdefault(name, []).append(JournalEntry(position, message))
            else:
                topic, fix = message and message.topic[:200], "give the workers the bridge's sites"
                self._metrics.drop("no_site", "no site reads this topic", topic=topic, fix=fix)
        await asyncio.gather(*map(self._load, entries.keys() - self._loaded.keys()))
        for name, own in entries.items():
            runner = self._loaded[name].runner
            runner.queue.extend(entry for entry in own if entry.position > runner.position)
        runners, now = (site.runner for site in self._loaded.values()), time.monotonic()
        return [runner for runner in runners if runner.queue or runner.wake_at <= now]

    async def _load(self, name: str) -> None:
        revision, position, checkpoint = await self._bucket.load(name, self._consumer.identity)
        saved = SitePosition(position, position, checkpoint)
        runner = SiteRunner(name, self._statuses[name].settings, saved, self._mqtt)
        self._loaded[name] = _LoadedSite(runner, revision, hash(checkpoint))

    async def _save(self, result: BatchResult) -> bool:
        """Store a site's checkpoint. Return False if another worker has written it meanwhile."""
        name, checkpoint, site = result.site, result.checkpoint, self._loaded[result.site]
        if result.unreadable:
            await self._bucket.set_aside(name, result.unreadable)
        if checkpoint is None or hash(checkpoint) == site.digest:
            return True  # the runner has reported its failure, or the messages changed nothing
        if len(checkpoint) > self._process.nats.largest:
            # Holding its messages back would stop the whole partition.
            event, fix = "a takeover will set this site back", "raise the servers' max_payload"
            self._metrics.drop("checkpoint_too_large", event, name, bytes=len(checkpoint), fix=fix)
            return True
        new = StoredCheckpoint(site.revision, result.position, checkpoint)
        if (revision := await self._bucket.save(name, self._consumer.identity, new)) is None:
            self._metrics.errors["conflict"] += 1
            return False
        site.revision, site.digest = revision, hash(checkpoint)
        return True

    def _silence_events(self) -> list[Outgoing]:
        if (now := time.monotonic()) < self._next_watch:
            return []
        self._next_watch = now + self._watch_period
        return [announce(self._mqtt.prefix, event) for event in silence_events(self._statuses)]


def _run_batches(runners: list[SiteRunner]) -> list[BatchResult]:
    return [runner.run_batch(math.inf, checkpoint=True) for runner in runners]
