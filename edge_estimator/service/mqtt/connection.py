"""One connection to the broker: a paho client driven by the event loop.

Each connection has a client of its own, so an acknowledgement can never reach a later connection,
where its packet id would discard another message.
"""

import asyncio
import logging
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from paho.mqtt import client as paho
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from edge_estimator.service.concurrency import DaemonThreadPool
from edge_estimator.service.mqtt.credentials import Credentials, paho_client
from edge_estimator.service.mqtt.limits import Limits, Pace
from edge_estimator.settings.daemon import MqttSettings

_SESSION_NEVER_EXPIRES = 0xFFFFFFFF
_WINDOW = 200
"""Unacknowledged messages each way; MQTT 5 brokers may ask for fewer."""
_PACKETS_PER_READ = 64
_HEADER = 10
"""The most bytes that a packet has beside its topic and its payload."""
OVER_QUOTA = (0x89, 0x96, 0x97)
"""The reason codes of a broker that is busy, or wants a lower rate."""


class Outgoing(NamedTuple):
    """A message to publish."""

    topic: str
    payload: bytes
    retain: bool
    qos: int = 1


class ConnectionLost(ConnectionError):
    """The connection has ended, or could not be made."""


class Connection:
    """A connection that lives on the event loop. Its waits raise ConnectionLost when it ends."""

    def __init__(
        self,
        settings: MqttSettings,
        credentials: Credentials,
        will: tuple[str, bytes],
        receive: Callable[["Connection", paho.MQTTMessage], None],
        limits: Limits,
        pace: Pace,
    ) -> None:
        self._settings, self._receive = settings, receive
        self._loop = asyncio.get_running_loop()
        self.ended: asyncio.Future[str] = self._loop.create_future()
        """The reason, once the connection has ended."""
        self.window = _WINDOW
        self.limits, self._pace = limits, pace
        self.reached = self.throttled = False
        """Whether a broker was there, and whether it has balked at the rate of messages."""
        self._replies: dict[int, tuple[asyncio.Future[Any], int]] = {}
        """By packet id, with the number of messages that were sent in the second up to it."""
        self._oldest: tuple[object, float] = None, 0.0
        """The reply that is awaited first, and since when."""
        self._socket: Any = None
        self._tcp: Any = None
        self._paused = self._progress = False
        self._last_error = ""
        clean_session = None if settings.protocol == "5" else False  # MQTT 5 says it on connecting
        self._client = client = paho_client(
            settings, credentials, settings.client_id, clean_session=clean_session, manual_ack=True
        )
        client.max_inflight_messages_set(0)  # the publisher keeps to `window`
        client.will_set(*will, qos=limits.qos, retain=limits.retain)
        # paho tells why a socket failed, such as a TLS alert, only to its logger.
        logger = logging.Logger("paho", logging.ERROR)
        logger.addFilter(self._note_error)
        client.enable_logger(logger)

    async def open(self, threads: DaemonThreadPool) -> bool:
        """Connect, and return whether the broker still had our session."""
        try:
            await threads.run(self._dial)  # name lookup, TCP and TLS all block
        except (OSError, ValueError) as error:
            raise ConnectionLost(str(error) or type(error).__name__) from error
        client, loop = self._client, self._loop
        self._socket, self.reached = client.socket(), True
        if self._socket is None:  # paho closes it, and raises nothing, if its first write fails
            raise ConnectionLost(self._last_error or "the broker closed the connection")
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_message = self._on_message
        client.on_publish = client.on_subscribe = client.on_unsubscribe = self._on_reply
        client.on_socket_register_write = lambda *_: loop.add_writer(self._socket, self._write)
        client.on_socket_unregister_write = self._stop_writing
        client.on_socket_close = lambda *_: self._release()
        self._tcp = getattr(self._socket, "_socket", self._socket)  # a websocket has no options
        self._tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        loop.add_reader(self._socket, self._read)
        reply = self._reply_to(0)
        self._keep_alive()
        return bool(await self.wait(reply))

    async def wait(self, future: asyncio.Future[Any]) -> Any:
        """Return a future's result, or raise ConnectionLost if the connection ends first."""
        if not future.done():
            await asyncio.wait([future, self.ended], return_when=asyncio.FIRST_COMPLETED)
        if not future.done():
            future.cancel()
            raise ConnectionLost(self.ended.result())
        return future.result()

    async def wait_closed(self) -> None:
        """Raise ConnectionLost when the connection ends."""
        await self.wait(self._loop.create_future())

    def subscribe(self, filters: list[str]) -> asyncio.Future[list[ReasonCode]]:
        """Subscribe at QoS 1, since paho acknowledges QoS 2 before the message can be stored."""
        return self._reply_to(self._client.subscribe([(topic, 1) for topic in filters])[1])

    def unsubscribe(self, filters: list[str]) -> asyncio.Future[list[ReasonCode]]:
        """End subscriptions that the session holds."""
        return self._reply_to(self._client.unsubscribe(filters)[1])

    def fits(self, message: Outgoing) -> bool:
        """Return whether a message is within the broker's packet size."""
        size = len(message.payload) + len(message.topic.encode()) + _HEADER
        return size <= self.limits.packet_size

    async def await_turn(self) -> None:
        """Wait until the broker's pace allows another message."""
        if delay := self._pace.delay():
            await asyncio.wait([self.ended], timeout=delay)

    def publish(self, message: Outgoing) -> asyncio.Future[ReasonCode]:
        """Send a message, and return a future of the broker's answer."""
        if self.ended.done():
            raise ConnectionLost(self.ended.result())
        topic, payload, retain, qos = message
        qos, retain = min(qos, self.limits.qos), retain and self.limits.retain
        sent = self._client.publish(topic, payload, qos, retain)
        return self._reply_to(sent.mid, self._pace.count())

    def acknowledge(self, packet: int) -> None:
        """Tell the broker that a QoS 1 message is safe; after the end, it will be sent again."""
        if not self.ended.done():
            self._client.ack(packet, 1)

    def pause(self, paused: bool) -> None:
        """Stop or resume reading, which holds the broker back through TCP."""
        if paused == self._paused or self.ended.done():
            return
        self._paused = paused
        if paused:
            self._loop.remove_reader(self._socket)
        else:
            self._loop.add_reader(self._socket, self._read)
            self._loop.call_soon(self._read)

    def close(self, reason: str, politely: bool = False) -> None:
        """End the connection. Unless that is done politely, the broker publishes the will."""
        if not self.ended.done():
            self.ended.set_result(reason)
        if politely and self._socket is not None:
            with suppress(OSError):
                self._client.disconnect()
                self._client.loop_write()
        if (open_socket := self._socket) is not None:
            self._release()
            open_socket.close()

    def _dial(self) -> None:
        settings, session = self._settings, {}
        if settings.protocol == "5":
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = _SESSION_NEVER_EXPIRES
            properties.ReceiveMaximum = _WINDOW
            session = {"clean_start": False, "properties": properties}
        keepalive = round(min(settings.keepalive, self.limits.keepalive))
        self._client.connect(settings.host, settings.broker_port, keepalive, **session)  # type: ignore[arg-type]

    def _release(self) -> None:
        if self._socket is not None:
            self._client.on_socket_register_write = self._client.on_socket_unregister_write = None
            self._loop.remove_reader(self._socket)
            self._loop.remove_writer(self._socket)
            self._socket = None

    def _drive(self, action: Callable[[], MQTTErrorCode]) -> None:
        if self.ended.done():
            return
        try:
            if code := action():
                self.close(self._last_error or paho.error_string(code))
        except Exception as error:  # noqa: BLE001 - a new connection mends what a dead one cannot
            self.close(f"{type(error).__name__}: {error}")

    def _read(self) -> None:
        for _ in range(_PACKETS_PER_READ):
            self._progress = False
            if not self._paused:
                self._drive(self._client.loop_read)
            if not self._progress:
                break
        # TLS may hold decrypted bytes that the selector cannot see.
        if not self._paused and getattr(self._socket, "pending", bool)():
            self._loop.call_soon(self._read)

    def _write(self) -> None:
        self._cork(True)
        self._drive(self._client.loop_write)
        self._cork(False)

    def _cork(self, corked: bool) -> None:
        """Have Linux gather the packets that paho sends one by one, to wake the broker once."""
        if self._socket is not None and hasattr(socket, "TCP_CORK"):
            with suppress(OSError):  # paho finds out that the socket has failed
                self._tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, corked)

    def _stop_writing(self, *_: Any) -> None:
        self._loop.remove_writer(self._socket)

    def _keep_alive(self) -> None:
        self._drive(self._client.loop_misc)
        self._watch_replies()
        if not self.ended.done():
            self._loop.call_later(1.0, self._keep_alive)

    def _watch_replies(self) -> None:
        """End the connection if an answer does not come, which is how some brokers keep a quota.

        MQTT allows a message to be sent again only on a new connection.
        """
        (reply, sent), now = next(iter(self._replies.values()), (None, 0)), time.monotonic()
        patience = _patience(self._settings)
        if reply is None or reply is not self._oldest[0] or self._paused:
            self._oldest = reply, now
        elif now - self._oldest[1] > patience:
            if sent:
                self._balk(sent)
            self.close(f"no answer to a {'publish' if sent else 'request'} in {patience:g} s")

    def _balk(self, sent: int) -> None:
        self.throttled = True
        self._pace.slow_down(sent)

    def _reply_to(self, packet: int | None, sent: int = 0) -> asyncio.Future[Any]:
        future = self._loop.create_future()
        self._replies[packet or 0] = future, sent
        return future

    def _note_error(self, record: logging.LogRecord) -> bool:
        self._last_error = record.getMessage()
        return False

    def _on_connect(self, *event: Any) -> None:
        _, _, flags, reason, properties = event
        if reason.is_failure:
            self._last_error = f"the broker refused: {reason}"
            return
        if self._settings.protocol == "5":
            self.limits = Limits.of(properties)._replace(keepalive=self.limits.keepalive)
        # Two places in the window stay free for the status and the metrics.
        self.window = max(min(getattr(properties, "ReceiveMaximum", _WINDOW), _WINDOW) - 2, 1)
        self._on_reply(None, None, 0, flags.session_present)

    def _on_disconnect(self, *event: Any) -> None:
        _, _, flags, reason, _ = event
        if flags.is_disconnect_packet_from_server or reason == "Keep alive timeout":
            self._last_error = str(reason)
            if reason.value in OVER_QUOTA:
                self._balk(self._pace.count())
        self.close(self._last_error or "the broker closed the connection")

    def _on_message(self, _client: Any, _data: Any, message: paho.MQTTMessage) -> None:
        self._progress = True
        self._receive(self, message)

    def _on_reply(self, _client: Any, _data: Any, packet: int, answer: Any, *_: Any) -> None:
        self._progress = True
        future, sent = self._replies.pop(packet, (None, 0))
        if sent and answer.value in OVER_QUOTA:
            self._pace.slow_down(sent)
        if future and not future.done():
            future.set_result(answer)


def _patience(settings: MqttSettings) -> float:
    """Return the seconds that the broker gets for its next answer."""
    return max(settings.keepalive / 2, 10.0)
