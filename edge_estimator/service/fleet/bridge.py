"""From the broker into the stream. A message is acknowledged once JetStream has stored it."""

import asyncio
import hashlib
import time
import uuid
from collections import deque
from dataclasses import dataclass
from functools import partial

from nats.js.api import PubAck
from paho.mqtt.client import MQTTMessage

from edge_estimator.ingest.messages import Message
from edge_estimator.service.fleet.envelope import pack, partition_of
from edge_estimator.service.fleet.process import FleetProcess
from edge_estimator.service.fleet.race import first_completed, wait_closed
from edge_estimator.service.logs import Throttle
from edge_estimator.service.mqtt.connection import Connection
from edge_estimator.service.mqtt.router import TopicRouter
from edge_estimator.settings.load import Settings

_MOST_WAITING, _MOST_WAITING_BYTES = 1000, 8_000_000


@dataclass(slots=True)
class _PendingMessage:
    connection: Connection
    packet: int
    """The MQTT packet id, or 0 at QoS 0."""
    again: bool
    """Whether the broker says that it has sent this before."""
    identity: str
    data: bytes
    unstored: int
    """Partitions that do not have it yet."""


class Bridge(FleetProcess):
    """Copies each message to the partitions of the sites that read it."""

    def __init__(self, settings: Settings) -> None:
        # The broker's session belongs to the fleet, so the bridge can start again on any machine.
        super().__init__(settings, f"{settings.cluster.name}-bridge")
        count = settings.cluster.partitions
        self._routes, self._throttle = TopicRouter(settings.sites, settings.mqtt.prefix), Throttle()
        self._partitions = {name: partition_of(name, count) for name in settings.sites}
        self._lanes = [asyncio.Queue[_PendingMessage]() for _ in range(count)]
        self._waiting: deque[_PendingMessage] = deque()
        self._waiting_bytes = 0
        self._connection: Connection | None = None

    async def work(self) -> None:
        _, state = await self.session.retry("read the stream", self.layout.inspect)
        lanes = (self._forward(number, state.last_seq) for number in range(len(self._lanes)))
        self.link.set_subscriptions(self._routes.filters, obsolete=[])
        await first_completed(self.link.run(self._receive, wait_closed), *lanes)

    def _receive(self, connection: Connection, delivery: MQTTMessage) -> None:
        self.metrics.messages += 1
        self._connection, packet = connection, delivery.mid if delivery.qos else 0
        if self._full() and not packet and self.session.problems():
            self._drop("cluster_down", "dropping QoS 0 messages until JetStream takes them")
            return
        topic, payload = _topic(delivery), bytes(delivery.payload)
        data = pack(Message(topic, payload, time.time_ns() // 1000, bool(delivery.retain)))
        partitions = {self._partitions[name] for name in self._routes.sites(topic)}
        if not partitions:
            self._drop("no_site", "no site reads this topic", topic=topic[:200])
        elif len(data) > self.session.largest:
            self._drop("too_large", "a message is over NATS's max_payload", topic=topic[:200])
            data, partitions = b"", set()
        identity = _identity(packet, topic, payload)
        parcel = _PendingMessage(
            connection, packet, bool(delivery.dup), identity, data, len(partitions)
        )
        self._waiting.append(parcel)
        self._waiting_bytes += len(data)
        for number in partitions:
            self._lanes[number].put_nowait(parcel)
        self._acknowledge()
        if self._full() and (packet or not self.session.problems()):
            connection.pause(True)

    async def _forward(self, partition: int, head: int) -> None:
        """One message at a time: a retry must not let later readings make an earlier one late."""
        while True:
            parcel = await self._lanes[partition].get()
            receipt = await self._store(partition, parcel.data, parcel.identity)
            if receipt.duplicate and parcel.again:
                self.metrics.dropped["", "redelivered"] += 1
            elif receipt.duplicate and receipt.seq <= head:
                # Not our own retry, but a new message like an earlier one with its packet id.
                receipt = await self._store(partition, parcel.data, uuid.uuid4().hex)
            head = max(head, receipt.seq)
            parcel.unstored -= 1
            self._acknowledge()

    async def _store(self, partition: int, data: bytes, identity: str) -> PubAck:
        subject, headers = (
            self.layout.subject(partition),
            {"Nats-Msg-Id": f"{partition}.{identity}"},
        )
        publish = partial(self.session.jetstream.publish, subject, data, headers=headers)
        return await self.session.retry("store a message", publish)

    def _acknowledge(self) -> None:
        """In order of arrival, as MQTT requires."""
        while self._waiting and not self._waiting[0].unstored:
            parcel = self._waiting.popleft()
            self._waiting_bytes -= len(parcel.data)
            if parcel.packet:
                parcel.connection.acknowledge(parcel.packet)
        if self._connection and not self._full():
            self._connection.pause(False)

    def _full(self) -> bool:
        return len(self._waiting) >= _MOST_WAITING or self._waiting_bytes >= _MOST_WAITING_BYTES

    def _drop(self, reason: str, event: str, **fields: str) -> None:
        self.metrics.dropped["", reason] += 1
        self._throttle.warning(reason, event, **fields)


def _identity(packet: int, topic: str, payload: bytes) -> str:
    """The same when the broker sends a message again, even to a bridge that has restarted."""
    if not packet:
        return uuid.uuid4().hex
    return hashlib.sha256(f"{packet} {topic}\0".encode() + payload).hexdigest()[:32]


def _topic(delivery: MQTTMessage) -> str:
    try:
        return delivery.topic
    except UnicodeDecodeError:
        return "\ufffd"
