"""What the bridge and a worker share: the connection to NATS, and starting and stopping."""

import asyncio
import signal
from abc import ABC, abstractmethod
from contextlib import suppress

from nats.errors import Error

from edge_estimator.service.concurrency import first_completed
from edge_estimator.service.fleet.jetstream import JetStreamResources
from edge_estimator.service.fleet.nats_client import NatsClient
from edge_estimator.service.http.server import serve_http
from edge_estimator.service.logs import log
from edge_estimator.service.process import Process, signal_event
from edge_estimator.settings.load import Settings


class FleetProcess(Process, ABC):
    """A process that is connected to the broker and to NATS, and keeps nothing on its own disk."""

    def __init__(self, settings: Settings, client_id: str) -> None:
        super().__init__(settings, client_id)
        self.nats = nats = NatsClient(settings.cluster, self.metrics)
        self.resources = JetStreamResources(nats)
        self._messages = self._bytes = 0
        self.metrics.gauges |= {
            "store_writable": ("0 while JetStream fails.", lambda: int(not nats.problems())),
            "stream_messages": ("Messages that no checkpoint covers.", lambda: self._messages),
            "stream_bytes": ("Their size.", lambda: self._bytes),
        }

    @abstractmethod
    async def work(self) -> None:
        """Do this process's job until cancelled. The stream exists by then."""

    async def leave(self) -> None:
        """Clean up after ``work`` has been cancelled."""
        await self.client.close()

    def problems(self) -> list[str]:
        return super().problems() + self.nats.problems()

    async def serve(self) -> None:
        """Run until SIGTERM or SIGINT."""
        stop, http = signal_event(signal.SIGTERM, signal.SIGINT), self.settings.http
        async with serve_http(http, self.metrics, self.problems):
            address = f"http://{http.host}:{http.port}"
            log.info("started", sites=len(self.settings.sites), http=address)
            self.notifier.ready(self.status_line())
            await first_completed(stop.wait(), self._run(), self.report())
            self.notifier.stopping()
            await self.leave()
            with suppress(Error, OSError):
                await asyncio.wait_for(self.nats.client.close(), 1.0)
        log.info("stopped")

    async def _run(self) -> None:
        await self.nats.connect()
        await self.resources.create_stream()
        await first_completed(self.work(), self._watch_stream(), self.nats.closed.wait())
        raise ConnectionError(f"NATS closed the connection: {self.nats.client.last_error}")

    async def _watch_stream(self) -> None:
        while True:
            _, state = await self.nats.retry("read the stream", self.resources.inspect)
            self._messages, self._bytes = state.messages, state.bytes
            await asyncio.sleep(self.settings.cluster.failover / 2)
