"""Staying connected and subscribed."""

import asyncio
import random
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress

from paho.mqtt.client import MQTTMessage

from edge_estimator.service.concurrency import DaemonThreadPool
from edge_estimator.service.logs import Throttle, fix_for, log
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.connection import Connection, ConnectionLost
from edge_estimator.service.mqtt.credentials import load_credentials
from edge_estimator.settings.daemon import MqttSettings

_FIRST_WAIT, _LONGEST_WAIT = 0.25, 10.0
_FILTERS_A_PACKET = 8  # the most that AWS IoT takes
BROKER_FIXES = {
    "Not authorized": "check mqtt.username and the password",
    "user name or password": "check mqtt.username and the password",
    "certificate required": "set mqtt.tls.cert_file and key_file",
    "certificate verify failed": "check mqtt.tls.ca_file, and that mqtt.host is the certified name",
    "SSL": "check mqtt.tls and mqtt.port",
    "protocol": "check mqtt.protocol, mqtt.port and mqtt.tls",
    "closed the connection": "if this repeats, check mqtt.tls and that mqtt.client_id is unique",
    "": "check mqtt.host and mqtt.port, and that the broker runs",
}


class ReconnectingClient:
    """Makes one connection after another, and announces the daemon on each."""

    def __init__(self, settings: MqttSettings, metrics: Metrics) -> None:
        self._settings, self._metrics = settings, metrics
        self._credentials = load_credentials(settings)
        self._topic = f"{settings.prefix}/daemon/{settings.client_id}"
        self._threads, self._throttle = DaemonThreadPool("connect", 1), Throttle()
        self._connection: Connection | None = None
        self._report: asyncio.Future[object] | None = None
        self._filters: Sequence[str] = ()
        self._obsolete: Sequence[str] = ()
        self._held: set[str] = set()
        """The filters that need no subscribing on this connection, or may need unsubscribing."""
        self._opened: Connection | None = None
        self._subscribing = asyncio.Lock()
        self.online = False
        self.refused: list[str] = []
        """The filters that the broker would not subscribe to."""

    def set_subscriptions(self, filters: Sequence[str], obsolete: Sequence[str]) -> None:
        """Set the subscriptions, and name earlier ones that the session may still hold."""
        self._filters, self._obsolete = filters, obsolete

    async def resubscribe(self) -> None:
        """Follow ``set_subscriptions`` on this connection; without one, the next will."""
        with suppress(ConnectionLost):
            if self._opened:
                await self._subscribe(self._opened)

    async def run(
        self,
        receive: Callable[[Connection, MQTTMessage], None],
        serve: Callable[[Connection], Awaitable[None]],
    ) -> None:
        """Until cancelled. ``serve`` uses each connection until it raises Lost."""
        wait, will = _FIRST_WAIT, (f"{self._topic}/status", b"offline")
        broker = f"{self._settings.host}:{self._settings.broker_port}"
        while True:
            began = time.monotonic()
            self._connection = connection = Connection(
                self._settings, self._credentials, will, receive
            )
            try:
                resumed = await connection.open(self._threads)
                self._opened, self._held = connection, set(self._obsolete if resumed else ())
                await self._subscribe(connection)
                await connection.wait(connection.publish(will[0], b"online", retain=True))
                self.online, self._report = True, None
                self._throttle = Throttle()
                filters = len(self._filters)
                log.info("connected", broker=broker, filters=filters, session_kept=resumed)
                await serve(connection)
            except ConnectionLost as lost:
                event = "connection lost" if self.online else "cannot connect"
                fix = fix_for(str(lost), BROKER_FIXES)
                self._throttle.warning(fix, event, broker=broker, reason=str(lost), fix=fix)
                self._metrics.errors["connection"] += 1
                self.online = False
            wait = _FIRST_WAIT if time.monotonic() - began > _LONGEST_WAIT else wait
            await asyncio.sleep(wait * random.uniform(0.5, 1.0))
            wait = min(2 * wait, _LONGEST_WAIT)

    def report(self, payload: bytes) -> None:
        """Publish the daemon's metrics, if they can go now: old ones are of no use."""
        if self.online and self._connection and (self._report is None or self._report.done()):
            with suppress(ConnectionLost):
                sent = self._connection.publish(f"{self._topic}/metrics", payload, retain=False)
                self._report = sent  # type: ignore[assignment]

    async def close(self) -> None:
        """After ``run`` is cancelled: say ``offline`` and leave the session with the broker."""
        said = False
        if connection := self._connection:
            with suppress(ConnectionLost, TimeoutError):
                if self.online:
                    status = connection.publish(f"{self._topic}/status", b"offline", retain=True)
                    said = bool(await asyncio.wait_for(connection.wait(status), 1.0))
            connection.close("the daemon stops", politely=said)
        self.online = False
        self._threads.close()

    async def _subscribe(self, connection: Connection) -> None:
        """Only the difference, since subscribing again would repeat the retained messages."""
        async with self._subscribing:
            if connection.ended.done():
                raise ConnectionLost(connection.ended.result())
            wanted, held = set(self._filters), self._held
            new = sorted(wanted - held)
            await self._add(connection, new)
            held.update(set(new) - set(self.refused))
            for topic in sorted(held - wanted):  # last, so that a narrowed filter leaves no gap
                await connection.wait(connection.unsubscribe([topic]))
                held.remove(topic)

    async def _add(self, connection: Connection, filters: Sequence[str]) -> None:
        batches = [
            list(filters[at : at + _FILTERS_A_PACKET])
            for at in range(0, len(filters), _FILTERS_A_PACKET)
        ]
        replies = [connection.subscribe(batch) for batch in batches]
        self.refused = []
        for batch, reply in zip(batches, replies, strict=True):
            answers = zip(batch, await connection.wait(reply), strict=False)
            self.refused += [topic for topic, answer in answers if answer.is_failure]
        if self.refused:
            self._metrics.errors["subscription"] += len(self.refused)
            fix = "let this user read these topics on the broker, then reload"
            log.error("subscription refused", topics=self.refused[:20], fix=fix)
