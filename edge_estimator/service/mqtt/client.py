"""An MQTT client that reconnects with back-off and keeps its subscriptions."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress

from paho.mqtt.client import MQTTMessage

from edge_estimator.service.concurrency import Backoff, DaemonThreadPool
from edge_estimator.service.logs import Throttle, fix_for, log
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.connection import Connection, ConnectionLost, Outgoing
from edge_estimator.service.mqtt.credentials import load_credentials
from edge_estimator.service.mqtt.limits import Limits, Pace, ask_for_limits
from edge_estimator.service.mqtt.publish import ConfirmedSender
from edge_estimator.settings.daemon import MqttSettings
from edge_estimator.site.output.messages import encode

_FIRST_WAIT, _LONGEST_WAIT = 0.25, 10.0
_FILTERS_PER_PACKET = 8  # the most that AWS IoT takes
_ASK_EVERY = 60.0
BROKER_FIXES = {
    "to a publish": "the broker may have a quota, so publishing slows down; see its limits",
    "Quota exceeded": "publishing slows down; if this lasts, raise the broker's quota",
    "rate too high": "publishing slows down; if this lasts, raise the broker's quota",
    "Retain not supported": "let the broker retain messages",
    "QoS not supported": "let the broker take QoS 1",
    "Packet too large": "raise the broker's largest packet size",
    "identifier not valid": "check mqtt.client_id, and that the broker allows mqtt.keepalive",
    "taken over": "give each daemon its own mqtt.client_id",
    "Banned": "ask the broker's owner to admit this client",
    "Server ": "the broker is busy or stopping; if this lasts, see its log",
    "WebSocket": "check mqtt.websocket, and that mqtt.port takes websockets",
    "Not authorized": "check mqtt.username and the password",
    "user name or password": "check mqtt.username and the password",
    "certificate required": "set mqtt.tls.cert_file and key_file",
    "certificate verify failed": "check mqtt.tls.ca_file, and that mqtt.host is the certified name",
    "SSL": "check mqtt.tls and mqtt.port",
    "protocol": "check mqtt.protocol, mqtt.port and mqtt.tls",
    "closed the connection": "if this repeats, check mqtt.tls, websocket, and a unique client_id",
    "reset by peer": "if this repeats, check mqtt.tls and mqtt.port, and see the broker's log",
    "": "check mqtt.host and mqtt.port, and that the broker runs",
}


class ReconnectingClient:
    """Makes one connection after another, and publishes the ``online`` status on each."""

    def __init__(self, settings: MqttSettings, client_id: str, metrics: Metrics) -> None:
        self._settings = settings.model_copy(update={"client_id": client_id})
        self._metrics = metrics
        self._credentials = load_credentials(settings)
        self._topic = f"{settings.prefix}/daemon/{client_id}"
        self._threads, self._throttle = DaemonThreadPool("connect", 1), Throttle()
        self._connection: Connection | None = None
        self._filters: Sequence[str] = ()
        self._obsolete: Sequence[str] = ()
        self._held: set[str] = set()
        """The filters that the broker's session holds, or may hold."""
        self._opened: Connection | None = None
        self._subscribing = asyncio.Lock()
        self.online = False
        self._refused: list[str] = []
        self._limits, self._asked, self.pace = Limits(), -math.inf, Pace()
        self.had_session = False
        """Whether the broker should have a session with subscriptions."""
        self.on_session_lost: Callable[[], object] = lambda: None

    def problems(self) -> list[str]:
        """Return what is wrong with the connection or its subscriptions."""
        found = [f"the broker refused a subscription to {topic}" for topic in self._refused]
        return found if self.online else [*found, "not connected to the broker"]

    def set_subscriptions(self, filters: Sequence[str], obsolete: Sequence[str]) -> None:
        """Set the subscriptions, and name earlier ones that the session may still hold."""
        self._filters, self._obsolete = filters, obsolete

    async def resubscribe(self) -> None:
        """Apply the subscriptions now, or at the next connect if offline."""
        with suppress(ConnectionLost):
            if self._opened:
                await self._subscribe(self._opened)

    async def run(
        self,
        receive: Callable[[Connection, MQTTMessage], None],
        serve: Callable[[Connection], Awaitable[None]],
    ) -> None:
        """Stay connected until cancelled. ``serve`` uses each connection until it is lost."""
        backoff, will = Backoff(_FIRST_WAIT, _LONGEST_WAIT), (f"{self._topic}/status", b"offline")
        broker = self._settings.address
        while True:
            began = time.monotonic()
            self._connection = connection = Connection(
                self._settings, self._credentials, will, receive, self._limits, self.pace
            )
            try:
                resumed = await connection.open(self._threads)
                self._opened, self._held = connection, set(self._obsolete if resumed else ())
                self._check_session(resumed)
                await self._subscribe(connection)
                online = [Outgoing(will[0], b"online", retain=True)]
                async for _ in ConfirmedSender(self._metrics).send(connection, online, 1):
                    self._adopt(connection.limits)
                self.online, self._throttle = True, Throttle()
                filters = len(self._filters)
                log.info("connected", broker=broker, filters=filters, session_kept=resumed)
                await serve(connection)
            except ConnectionLost as lost:
                event, self.online = "connection lost" if self.online else "cannot connect", False
                self._metrics.errors["connection"] += 1
                fix = fix_for(str(lost), BROKER_FIXES)
                if await self._learn_limits(connection):
                    fix = "the broker has limits, which are kept to from now on"
                self._throttle.warning(fix, event, broker=broker, reason=str(lost), fix=fix)
            if time.monotonic() - began > _LONGEST_WAIT:
                backoff.reset()
            await backoff.sleep()

    def _check_session(self, resumed: bool) -> None:
        if self.had_session and not resumed:
            self._metrics.errors["session"] += 1
            fix = "let the broker keep sessions for longer, and through its restarts"
            log.warning("session lost", broker=self._settings.address, fix=fix)
            self.on_session_lost()
        self.had_session = bool(self._filters)

    async def _learn_limits(self, failed: Connection) -> bool:
        """Ask a broker that has turned us away for its limits. Return whether they are news."""
        if not failed.reached or failed.throttled or time.monotonic() - self._asked < _ASK_EVERY:
            return False
        limits = await self._threads.run(ask_for_limits, self._settings, self._credentials)
        self._asked = time.monotonic() if limits else self._asked
        return limits is not None and self._adopt(limits)

    def _adopt(self, limits: Limits) -> bool:
        known, self._limits = self._limits, limits
        if limits != known:
            fields = {k: v for k, v in limits._asdict().items() if v != getattr(Limits(), k)}
            report = log.warning if limits.drawbacks() else log.info
            report("the broker has limits", **fields, detail="; ".join(limits.drawbacks()))
        return limits != known

    async def report_metrics(self) -> None:
        """Publish the metrics regularly while connected, until cancelled. None is queued."""
        while True:
            await asyncio.sleep(self._settings.metrics_interval)
            if self.online and (connection := self._connection):
                report = Outgoing(f"{self._topic}/metrics", encode(self._metrics.summary()), False)
                with suppress(ConnectionLost):
                    await connection.await_turn()
                    await connection.wait(connection.publish(report))

    async def close(self) -> None:
        """Publish ``offline`` and disconnect, once ``run`` is cancelled. The session stays."""
        said = False
        if connection := self._connection:
            with suppress(ConnectionLost, TimeoutError):
                if self.online:
                    status = connection.publish(Outgoing(f"{self._topic}/status", b"offline", True))
                    said = bool(await asyncio.wait_for(connection.wait(status), 1.0))
            connection.close("the daemon stops", politely=said)
        self.online = False
        self._threads.close()

    async def _subscribe(self, connection: Connection) -> None:
        """Apply only what has changed, since subscribing again repeats the retained messages."""
        async with self._subscribing:
            if connection.ended.done():
                raise ConnectionLost(connection.ended.result())
            wanted, held = set(self._filters), self._held
            new = sorted(wanted - held)
            await self._add(connection, new)
            held.update(set(new) - set(self._refused))
            for topic in sorted(held - wanted):  # last, so that a narrowed filter leaves no gap
                await connection.wait(connection.unsubscribe([topic]))
                held.remove(topic)

    async def _add(self, connection: Connection, filters: Sequence[str]) -> None:
        batches = [
            list(filters[at : at + _FILTERS_PER_PACKET])
            for at in range(0, len(filters), _FILTERS_PER_PACKET)
        ]
        replies = [connection.subscribe(batch) for batch in batches]
        self._refused = []
        for batch, reply in zip(batches, replies, strict=True):
            answers = zip(batch, await connection.wait(reply), strict=False)
            self._refused += [topic for topic, answer in answers if answer.is_failure]
        if self._refused:
            self._metrics.errors["subscription"] += len(self._refused)
            fix = "let this user read these topics on the broker, then reload"
            log.error("subscription refused", topics=self._refused[:20], fix=fix)
