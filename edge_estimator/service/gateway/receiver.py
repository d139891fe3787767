"""From the broker into the journal. A message is acknowledged once it is on the disk."""

import time
from collections import OrderedDict, deque

from paho.mqtt.client import MQTTMessage

from edge_estimator.ingest.messages import MAX_PAYLOAD, Message
from edge_estimator.service.logs import Throttle
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.connection import Connection
from edge_estimator.service.storage.store import Dropped, JournalEntry, WriteBatch, size
from edge_estimator.service.storage.writer import StoreWriter

REMEMBERED = 2000
"""Messages that are kept to recognise one that was stored but whose acknowledgement was lost."""

_MOST_WAITING, _MOST_WAITING_BYTES = 1000, 8_000_000


class Receiver:
    """Acknowledges in order of arrival, whether or not a message turns out to be readable."""

    def __init__(self, writer: StoreWriter, metrics: Metrics) -> None:
        self._writer, self._metrics, self._throttle = writer, metrics, Throttle()
        self._position = self._stored = writer.store.journal_head
        self._waiting: deque[tuple[int, int, Connection, int]] = deque()
        """Position, size, connection and packet id of each message that waits for the disk."""
        self._waiting_bytes = 0
        self._connection: Connection | None = None
        self._recent: OrderedDict[int, int] = OrderedDict()
        after = max(self._position - REMEMBERED, 0)
        while after < self._position:
            entries, after = writer.store.read_journal(after, self._position)
            for entry in entries:
                self._remember(entry.packet, entry.message)
        writer.listeners.append(self._on_commit)

    def receive(self, connection: Connection, delivery: MQTTMessage) -> None:
        """Queue a message for the journal."""
        self._metrics.messages += 1
        self._connection = connection
        # One byte over the limit is enough for ingest to refuse it.
        payload = bytes(delivery.payload[: MAX_PAYLOAD + 1])
        packet = delivery.mid if delivery.qos else 0
        message = Message(_topic(delivery), payload, time.time_ns() // 1000, bool(delivery.retain))
        if self._full() and self._writer.write_error and not packet:
            self._metrics.dropped["", "disk_full"] += 1
            self._throttle.warning("full", "dropping QoS 0 messages until the store can be written")
            return
        if delivery.dup and self._recent.get(packet) == hash(message[:2]):
            # Timed by its arrival, a second copy would be a second reading: rain counted twice.
            self._metrics.dropped["", "redelivered"] += 1
        else:
            self._position += 1
            self._remember(packet, message)
            self._writer.batch.entries.append(JournalEntry(self._position, message, packet))
        self._waiting.append((self._position, size(*message[:2]), connection, packet))
        self._waiting_bytes += self._waiting[-1][1]
        self._writer.request_commit()
        if self._full() and (packet or not self._writer.write_error):
            connection.pause(True)

    def _full(self) -> bool:
        return len(self._waiting) >= _MOST_WAITING or self._waiting_bytes >= _MOST_WAITING_BYTES

    def _remember(self, packet: int, message: Message) -> None:
        if packet:
            self._recent[packet] = hash(message[:2])
            self._recent.move_to_end(packet)
            if len(self._recent) > REMEMBERED:
                self._recent.popitem(last=False)

    def _on_commit(self, batch: WriteBatch, _: Dropped) -> None:
        self._stored += len(batch.entries)
        while self._waiting and self._waiting[0][0] <= self._stored:
            _position, freed, connection, packet = self._waiting.popleft()
            self._waiting_bytes -= freed
            if packet:
                connection.acknowledge(packet)
        if self._connection and not self._full():
            self._connection.pause(False)


def _topic(delivery: MQTTMessage) -> str:
    try:
        return delivery.topic.replace("\0", "\ufffd")
    except UnicodeDecodeError:
        return "\ufffd"
