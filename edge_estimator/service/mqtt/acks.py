"""Acknowledging messages in order of arrival once they are stored, with back-pressure."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from paho.mqtt.client import MQTTMessage

from edge_estimator.ingest.messages import MAX_PAYLOAD, Message
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.connection import Connection

_MOST_PENDING, _MOST_PENDING_BYTES = 1000, 8_000_000


@dataclass(slots=True)
class PendingMessage:
    """A message that has arrived and is not yet acknowledged."""

    message: Message
    connection: Connection
    packet: int
    """The MQTT packet id, or 0 at QoS 0."""
    duplicate: bool
    """Whether the broker says that it has sent this before."""
    stored: bool = False


class AckQueue:
    """Holds messages until they are stored, and stops reading from the broker while it is full.

    No broker keeps QoS 0 messages for long. If the queue is full while ``store_failing``, they are
    dropped and counted under ``drop_reason`` instead.
    """

    def __init__(
        self, metrics: Metrics, store_failing: Callable[[], object], drop_reason: str
    ) -> None:
        self._metrics, self._store_failing, self._drop_reason = metrics, store_failing, drop_reason
        self._pending: deque[PendingMessage] = deque()
        self._bytes = 0
        self._paused: Connection | None = None

    def add(self, connection: Connection, delivery: MQTTMessage) -> PendingMessage | None:
        """Queue a delivery, and return it for the caller to store, or None if it was dropped."""
        self._metrics.messages += 1
        packet = delivery.mid if delivery.qos else 0
        droppable = not packet and self._store_failing()
        if droppable and self._full():
            event = "dropping QoS 0 messages until the store can be written"
            self._metrics.drop(self._drop_reason, event)
            return None
        pending = PendingMessage(_message(delivery), connection, packet, bool(delivery.dup))
        self._pending.append(pending)
        self._bytes += _size(pending.message)
        if self._full() and not droppable:
            self._paused = connection
            connection.pause(True)
        return pending

    def acknowledge(self, pending: PendingMessage) -> None:
        """Acknowledge a message as soon as all earlier ones are, which is MQTT's rule."""
        pending.stored = True
        while self._pending and self._pending[0].stored:
            first = self._pending.popleft()
            self._bytes -= _size(first.message)
            if first.packet:
                first.connection.acknowledge(first.packet)
        if self._paused and not self._full():
            self._paused.pause(False)
            self._paused = None

    def _full(self) -> bool:
        return len(self._pending) >= _MOST_PENDING or self._bytes >= _MOST_PENDING_BYTES


def _message(delivery: MQTTMessage) -> Message:
    try:
        topic = delivery.topic.replace("\0", "\ufffd")
    except UnicodeDecodeError:
        topic = "\ufffd"
    # One byte over the limit is enough for ingest to refuse the payload.
    payload = bytes(delivery.payload[: MAX_PAYLOAD + 1])
    return Message(topic, payload, time.time_ns() // 1000, bool(delivery.retain))


def _size(message: Message) -> int:
    return len(message.topic) + len(message.payload)
