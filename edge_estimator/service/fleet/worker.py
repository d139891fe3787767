"""A worker: it stands by for every partition, and runs the sites of those that it is given."""

import asyncio
import math
import random
from contextlib import suppress

from nats.errors import Error

from edge_estimator.service.concurrency import DaemonThreadPool, first_completed
from edge_estimator.service.fleet.checkpoints import CheckpointBucket
from edge_estimator.service.fleet.consumer import PartitionConsumer
from edge_estimator.service.fleet.partition import PartitionRunner
from edge_estimator.service.fleet.process import FleetProcess
from edge_estimator.service.logs import log
from edge_estimator.service.mqtt.connection import Connection
from edge_estimator.service.mqtt.router import partition_of
from edge_estimator.settings.load import Settings
from edge_estimator.settings.site import SiteSettings

_STALLED = 60.0
"""Seconds without progress after which a partition makes the worker unhealthy."""


class Worker(FleetProcess):
    """Runs the partitions that the server pins to it. Workers know nothing of each other."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, settings.mqtt.client_id)
        count = settings.cluster.partitions
        self._consumers = [PartitionConsumer(self.resources, number) for number in range(count)]
        self._sites: list[dict[str, SiteSettings]] = [{} for _ in range(count)]
        for name, site in settings.sites.items():
            self._sites[partition_of(name, count)][name] = site
        self._thread = DaemonThreadPool("site", 1)
        self.metrics.errors["conflict"] = 0
        self.metrics.gauges["partitions"] = "Partitions held.", lambda: len(self._held())

    def problems(self) -> list[str]:
        stalled = [consumer for consumer in self._consumers if consumer.stalled > _STALLED]
        return super().problems() + [f"partition {f.partition} makes no progress" for f in stalled]

    async def work(self) -> None:
        bucket = CheckpointBucket(self.nats, await self.resources.create_bucket())
        await asyncio.gather(
            *(self.resources.create_consumer(f.partition) for f in self._consumers)
        )
        await first_completed(
            self.client.run(lambda *_: None, Connection.wait_closed),
            self._share(),
            # A worker that cannot reach the broker lets its pins lapse.
            *(consumer.pull(lambda: self.client.online) for consumer in self._consumers),
            *(self._stand_by(consumer, bucket) for consumer in self._consumers),
        )

    async def leave(self) -> None:
        await asyncio.gather(*(consumer.release() for consumer in self._held()))
        await super().leave()
        self._thread.close()

    def _held(self) -> list[PartitionConsumer]:
        return [consumer for consumer in self._consumers if consumer.pinned.is_set()]

    async def _stand_by(self, consumer: PartitionConsumer, bucket: CheckpointBucket) -> None:
        sites = self._sites[consumer.partition]
        while True:
            await consumer.pinned.wait()
            consumer.unpinned.clear()
            if consumer.pinned.is_set():
                log.info("partition taken", partition=consumer.partition, sites=len(sites))
                await PartitionRunner(self, consumer, sites, bucket, self._thread).run()
                log.info("partition left", partition=consumer.partition)

    async def _share(self) -> None:
        """Give up the partitions beyond a fair share, since the server pins whoever asks first."""
        while True:
            await asyncio.sleep(self.settings.cluster.failover * random.uniform(0.5, 1.0))
            if len(held := self._held()) > 1:
                with suppress(Error):
                    # Each live worker has one pull waiting. Count them on two partitions and take
                    # the lower number, to ignore a stale pull request.
                    infos = [await consumer.inspect() for consumer in random.sample(held, 2)]
                    workers = max(min(info.num_waiting or 0 for info in infos), 1)
                    share, held = math.ceil(len(self._consumers) / workers), self._held()
                    surplus = random.sample(held, max(len(held) - share, 0))
                    await asyncio.gather(*(consumer.release() for consumer in surplus))
