"""A worker: it stands by for every partition, and runs the sites of those that it is given."""

import asyncio
import math
import random
from contextlib import suppress

from nats.errors import Error

from edge_estimator.service.concurrency import DaemonThreadPool
from edge_estimator.service.fleet.checkpoints import Checkpoints
from edge_estimator.service.fleet.consumer import PartitionConsumer
from edge_estimator.service.fleet.envelope import partition_of
from edge_estimator.service.fleet.partition import PartitionRunner
from edge_estimator.service.fleet.process import FleetProcess
from edge_estimator.service.fleet.race import first_completed, wait_closed
from edge_estimator.service.logs import log
from edge_estimator.settings.load import Settings
from edge_estimator.settings.site import SiteSettings

_STALLED = 60.0
"""Seconds without progress after which a partition makes the worker unhealthy."""


class Worker(FleetProcess):
    """Workers know nothing of each other: the server pins them, and counts them."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, settings.mqtt.client_id)
        count = settings.cluster.partitions
        self._feeds = [PartitionConsumer(self.layout, number) for number in range(count)]
        self._sites: list[dict[str, SiteSettings]] = [{} for _ in range(count)]
        for name, site in settings.sites.items():
            self._sites[partition_of(name, count)][name] = site
        self._thread = DaemonThreadPool("site", 1)
        self.metrics.errors["conflict"] = 0
        self.metrics.gauges["partitions"] = "Partitions held.", lambda: len(self._held())

    def problems(self) -> list[str]:
        stalled = [feed for feed in self._feeds if feed.stalled > _STALLED]
        return super().problems() + [f"partition {f.partition} makes no progress" for f in stalled]

    async def work(self) -> None:
        checkpoints = Checkpoints(self.session, await self.layout.create_bucket())
        await asyncio.gather(*(self.layout.create_consumer(f.partition) for f in self._feeds))
        await first_completed(
            self.link.run(lambda *_: None, wait_closed),
            self._share(),
            # A worker that cannot reach the broker lets its pins lapse.
            *(feed.pull(lambda: self.link.online) for feed in self._feeds),
            *(self._stand_by(feed, checkpoints) for feed in self._feeds),
        )

    async def leave(self) -> None:
        await asyncio.gather(*(feed.release() for feed in self._held()))
        await super().leave()
        self._thread.close()

    def _held(self) -> list[PartitionConsumer]:
        return [feed for feed in self._feeds if feed.pinned.is_set()]

    async def _stand_by(self, feed: PartitionConsumer, checkpoints: Checkpoints) -> None:
        sites = self._sites[feed.partition]
        while True:
            await feed.pinned.wait()
            feed.unpinned.clear()
            if feed.pinned.is_set():
                log.info("partition taken", partition=feed.partition, sites=len(sites))
                await PartitionRunner(self, feed, sites, checkpoints, self._thread).run()
                log.info("partition left", partition=feed.partition)

    async def _share(self) -> None:
        """The server pins whoever asks first, so each worker gives up what exceeds its share."""
        while True:
            await asyncio.sleep(self.settings.cluster.failover * random.uniform(0.5, 1.0))
            if len(held := self._held()) > 1:
                with suppress(Error):
                    # Each live worker has one pull waiting. Two looks outvote a stray one.
                    looks = [await feed.inspect() for feed in random.sample(held, 2)]
                    workers = max(min(look.num_waiting or 0 for look in looks), 1)
                    share, held = math.ceil(len(self._feeds) / workers), self._held()
                    surplus = random.sample(held, max(len(held) - share, 0))
                    await asyncio.gather(*(feed.release() for feed in surplus))
