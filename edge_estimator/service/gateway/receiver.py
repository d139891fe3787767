"""Writing messages from the broker to the journal, and acknowledging them once they are on disk."""

from collections import OrderedDict, deque

from paho.mqtt.client import MQTTMessage

from edge_estimator.ingest.messages import Message
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.acks import AckQueue, PendingMessage
from edge_estimator.service.mqtt.connection import Connection
from edge_estimator.service.storage.store import JournalEntry
from edge_estimator.service.storage.writer import StoreWriter

REMEMBERED = 2000
"""Messages that are kept to recognise one that was stored but whose acknowledgement was lost."""


class Receiver:
    """Journals every message once, whether or not it turns out to be readable."""

    def __init__(self, writer: StoreWriter, metrics: Metrics) -> None:
        self._writer, self._metrics = writer, metrics
        self._acks = AckQueue(metrics, lambda: writer.write_error, "disk_full")
        self._uncommitted: deque[PendingMessage] = deque()
        self._position = writer.store.journal_head
        self._recent: OrderedDict[int, int] = OrderedDict()
        """The hash of each recent message, by its packet id."""
        after = max(self._position - REMEMBERED, 0)
        while after < self._position:
            entries, after = writer.store.read_journal(after, self._position)
            for entry in entries:
                self._remember(entry.packet, entry.message)

    def receive(self, connection: Connection, delivery: MQTTMessage) -> JournalEntry | None:
        """Queue a message for the journal, and return its entry unless it is dropped."""
        if not (pending := self._acks.add(connection, delivery)):
            return None
        message, packet = pending.message, pending.packet
        if pending.duplicate and self._recent.get(packet) == hash(message[:2]):
            # A copy that is timed by its arrival would be a second reading: rain counted twice.
            self._metrics.dropped["", "redelivered"] += 1
            self._acks.acknowledge(pending)
            return None
        self._position += 1
        self._remember(packet, message)
        self._uncommitted.append(pending)
        self._writer.add_entry(entry := JournalEntry(self._position, message, packet))
        return entry

    def acknowledge(self, committed: list[JournalEntry]) -> None:
        """Acknowledge the messages of these entries, which are the oldest that were waiting."""
        for _ in committed:
            self._acks.acknowledge(self._uncommitted.popleft())

    def _remember(self, packet: int, message: Message) -> None:
        if packet:
            self._recent[packet] = hash(message[:2])
            self._recent.move_to_end(packet)
            if len(self._recent) > REMEMBERED:
                self._recent.popitem(last=False)
