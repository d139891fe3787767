"""The bridge: it copies messages from the broker to the stream, and then acknowledges them."""

import asyncio
import hashlib
import uuid
from dataclasses import dataclass

from nats.js.api import PubAck
from nats.js.errors import APIError
from paho.mqtt.client import MQTTMessage

from edge_estimator.service.concurrency import first_completed
from edge_estimator.service.fleet.envelope import pack
from edge_estimator.service.fleet.process import FleetProcess
from edge_estimator.service.mqtt.acks import AckQueue, PendingMessage
from edge_estimator.service.mqtt.connection import Connection
from edge_estimator.service.mqtt.router import TopicRouter, partition_of
from edge_estimator.settings.load import Settings


@dataclass(slots=True)
class _Forwarding:
    """A message on its way into the stream, and how many partitions have yet to store it."""

    pending: PendingMessage
    data: bytes
    remaining: int


class Bridge(FleetProcess):
    """Copies each message to the partitions of the sites that read it."""

    def __init__(self, settings: Settings) -> None:
        # The broker's session belongs to the fleet, so the bridge can start again on any machine.
        super().__init__(settings, f"{settings.cluster.name}-bridge")
        count = settings.cluster.partitions
        self._router = TopicRouter(settings.sites, settings.mqtt)
        self._partitions = {name: partition_of(name, count) for name in settings.sites}
        self._queues = [asyncio.Queue[_Forwarding]() for _ in range(count)]
        self._acks = AckQueue(self.metrics, self.nats.problems, "cluster_down")

    async def work(self) -> None:
        _, state = await self.nats.retry("read the stream", self.resources.inspect)
        forwards = (self._forward(number, state.last_seq) for number in range(len(self._queues)))
        self.client.set_subscriptions(self._router.filters, obsolete=[])
        await first_completed(self.client.run(self._receive, Connection.wait_closed), *forwards)

    def _receive(self, connection: Connection, delivery: MQTTMessage) -> None:
        if not (pending := self._acks.add(connection, delivery)):
            return
        topic, data = pending.message.topic, pack(pending.message)
        partitions = {self._partitions[name] for name in self._router.sites(topic)}
        if not partitions:
            self.metrics.drop("no_site", "no site reads this topic", topic=topic[:200])
        elif len(data) > self.nats.largest:
            self.metrics.drop(
                "too_large", "a message is over NATS's max_payload", topic=topic[:200]
            )
        else:
            forwarding = _Forwarding(pending, data, len(partitions))
            for number in partitions:
                self._queues[number].put_nowait(forwarding)
            return
        self._acks.acknowledge(pending)

    async def _forward(self, partition: int, head: int) -> None:
        """Store one message at a time, so that a retry cannot let later ones overtake it."""
        while True:
            item = await self._queues[partition].get()
            receipt = await self._store(partition, item.data, _message_id(item.pending))
            if receipt.duplicate and item.pending.duplicate:
                self.metrics.dropped["", "redelivered"] += 1
            elif receipt.duplicate and receipt.seq <= head:
                # This is no retry, but a new message with an earlier one's content and packet id.
                receipt = await self._store(partition, item.data, uuid.uuid4().hex)
            head = max(head, receipt.seq)
            item.remaining -= 1
            if not item.remaining:
                self._acks.acknowledge(item.pending)

    async def _store(self, partition: int, data: bytes, message_id: str) -> PubAck:
        subject = self.resources.subject(partition)
        refusals = 0

        async def publish() -> PubAck:
            nonlocal refusals
            headers = {"Nats-Msg-Id": f"{partition}.{message_id}" + f".{refusals}" * bool(refusals)}
            try:
                return await self.nats.jetstream.publish(subject, data, headers=headers)
            except APIError as error:
                # NATS 2.11.0 remembers the id of what a full stream has refused, and refuses it on.
                refusals += "maximum" in (error.description or "")
                raise

        return await self.nats.retry("store a message", publish)


def _message_id(pending: PendingMessage) -> str:
    """Return an id that is the same when the broker sends a message again, even after a restart."""
    if not pending.packet:
        return uuid.uuid4().hex
    head = f"{pending.packet} {pending.message.topic}\0".encode()
    return hashlib.sha256(head + pending.message.payload).hexdigest()[:32]
