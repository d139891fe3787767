"""What the bridge and a worker have in common as processes."""

import asyncio
import signal
from abc import ABC, abstractmethod
from contextlib import suppress

from nats.errors import Error

from edge_estimator.service.fleet.jetstream import JetStreamResources
from edge_estimator.service.fleet.nats_client import NatsClient
from edge_estimator.service.fleet.race import first_completed
from edge_estimator.service.http.server import serve_http
from edge_estimator.service.logs import log
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.client import ReconnectingClient
from edge_estimator.settings.load import Settings
from edge_estimator.site.output.messages import encode


class FleetProcess(ABC):
    """Connected to the broker and to NATS, with metrics and health. It keeps nothing on disk."""

    def __init__(self, settings: Settings, client_id: str) -> None:
        self.settings, self.metrics = settings, Metrics({})
        self.link = ReconnectingClient(
            settings.mqtt.model_copy(update={"client_id": client_id}), self.metrics
        )
        self.session = session = NatsClient(settings.cluster, self.metrics)
        self.layout = JetStreamResources(session)
        self._messages = self._bytes = 0
        self.metrics.gauges = {
            "broker_connected": ("1 if connected.", lambda: int(self.link.online)),
            "store_writable": ("0 while JetStream fails.", lambda: int(not session.problems())),
            "stream_messages": ("Messages that no checkpoint covers.", lambda: self._messages),
            "stream_bytes": ("Their size.", lambda: self._bytes),
        }

    @abstractmethod
    async def work(self) -> None:
        """Until cancelled. The stream exists."""

    async def leave(self) -> None:
        """After ``work`` is cancelled."""
        await self.link.close()

    def problems(self) -> list[str]:
        """What keeps this process from doing its job."""
        found = [f"the broker refused a subscription to {topic}" for topic in self.link.refused]
        if not self.link.online:
            found.append("not connected to the broker")
        return found + self.session.problems()

    async def serve(self) -> None:
        """Run until SIGTERM or SIGINT."""
        stop, http = asyncio.Event(), self.settings.http
        for number in signal.SIGTERM, signal.SIGINT:
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        async with serve_http(http, self.metrics, self.problems):
            log.info(
                "started", sites=len(self.settings.sites), http=f"http://{http.host}:{http.port}"
            )
            await first_completed(stop.wait(), self._run())
            await self.leave()
            with suppress(Error, OSError):
                await asyncio.wait_for(self.session.client.close(), 1.0)
        log.info("stopped")

    async def _run(self) -> None:
        await self.session.connect()
        await self.layout.create_stream()
        await first_completed(
            self.work(), self._watch_stream(), self._report(), self.session.closed.wait()
        )
        raise ConnectionError(f"NATS closed the connection: {self.session.client.last_error}")

    async def _watch_stream(self) -> None:
        while True:
            _, state = await self.session.retry("read the stream", self.layout.inspect)
            self._messages, self._bytes = state.messages, state.bytes
            await asyncio.sleep(self.settings.cluster.failover / 2)

    async def _report(self) -> None:
        while True:
            await asyncio.sleep(self.settings.mqtt.metrics_interval)
            self.link.report(encode(self.metrics.summary()))
