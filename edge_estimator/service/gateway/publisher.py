"""From the outbox to the broker, in order."""

import asyncio
from collections import deque

from paho.mqtt.reasoncodes import ReasonCode

from edge_estimator.service.logs import Throttle
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.connection import Connection, ConnectionLost
from edge_estimator.service.storage.store import Dropped, Outgoing, WriteBatch
from edge_estimator.service.storage.writer import StoreWriter

_MOST_HANGUPS = 10
"""Some brokers refuse a message by hanging up. It must not block all the others for ever."""


class Publisher:
    """paho gets only a small window: its own queue is in memory and silently bounded."""

    def __init__(self, writer: StoreWriter, metrics: Metrics) -> None:
        self._writer, self._metrics, self._throttle = writer, metrics, Throttle()
        self._delivered = self._hangups = 0
        self._more = asyncio.Event()
        writer.listeners.append(self._on_commit)

    @property
    def idle(self) -> bool:
        """Whether the broker has everything."""
        return self._delivered >= self._writer.store.outbox_head

    async def serve(self, connection: Connection) -> None:
        """Publish what the broker has not confirmed, and all that follows, until Lost."""
        in_flight: deque[tuple[int, str, asyncio.Future[ReasonCode]]] = deque()
        sent, window = self._delivered, 1  # the first goes alone, so that a hang-up is its own
        while True:
            self._more.clear()
            page = await self._writer.call(self._writer.store.read_outbox, sent)
            for sent, row in page:
                while len(in_flight) >= window or (in_flight and row is None):
                    await self._await_ack(connection, *in_flight.popleft())
                    window = connection.window
                if row is None or self._hangups >= _MOST_HANGUPS:
                    self._give_up(sent, row)
                else:
                    in_flight.append((sent, row.topic, connection.publish(*row)))
            while in_flight and (not page or sent >= self._writer.store.outbox_head):
                await self._await_ack(connection, *in_flight.popleft())
                window = connection.window
            if not page or sent >= self._writer.store.outbox_head:
                await connection.wait(asyncio.ensure_future(self._more.wait()))

    async def _await_ack(
        self, connection: Connection, position: int, topic: str, reply: asyncio.Future[ReasonCode]
    ) -> None:
        try:
            answer = await connection.wait(reply)
        except ConnectionLost:
            self._hangups += 1
            raise
        if answer.is_failure:
            self._drop("refused", topic, f"the broker answered: {answer}; check its access rules")
        else:
            self._metrics.published += 1
        self._settle(position)

    def _give_up(self, position: int, row: Outgoing | None) -> None:
        if row is None:
            self._drop("damaged", "", "it fails its checksum; check the disk")
        else:
            self._drop("refused", row.topic, "the broker hangs up on it; check its log")
        self._settle(position)

    def _drop(self, reason: str, topic: str, detail: str) -> None:
        self._metrics.dropped["", reason] += 1
        self._throttle.warning(reason, "message not published", topic=topic, detail=detail)

    def _settle(self, position: int) -> None:
        # No commit is asked for: the next one carries this, and a message sent twice is harmless.
        self._delivered = self._writer.batch.delivered = position
        self._hangups = 0

    def _on_commit(self, batch: WriteBatch, _: Dropped) -> None:
        if batch.outgoing:
            self._more.set()
