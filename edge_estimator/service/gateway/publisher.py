"""Publishing the outbox to the broker, in order."""

import asyncio
import time

from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.connection import Connection
from edge_estimator.service.mqtt.publish import ConfirmedSender
from edge_estimator.service.storage.writer import StoreWriter

_FEW = 100
"""An outbox of fewer messages is keeping up."""
_STALLED, _GROWING = 60.0, 600.0
"""The seconds for which the outbox may not move, and for which it may fail to shrink."""


class Publisher:
    """Reads the outbox a page at a time, and has it trimmed as the broker confirms each message."""

    def __init__(self, writer: StoreWriter, metrics: Metrics) -> None:
        self._writer, self._metrics, self._sender = writer, metrics, ConfirmedSender(metrics)
        self._delivered = self._read = 0
        self._more = asyncio.Event()
        self._moved = self._shrunk = time.monotonic()
        self._shortest = 0
        """The fewest messages that have waited since the outbox last emptied, or on connecting."""
        writer.on_outgoing = self.wake

    @property
    def idle(self) -> bool:
        """Whether the broker has everything."""
        return self._delivered >= self._writer.outbox_head

    def problem(self) -> str | None:
        """Return why the outbox is not draining, if it is not."""
        now, waiting = time.monotonic(), self._waiting()
        if waiting > 0 and now - self._moved > _STALLED:
            return f"the broker has confirmed nothing for {now - self._moved:.0f} s"
        if waiting > 0 and now - self._shrunk > _GROWING:
            return "estimates are made faster than the broker takes them"
        return None

    def wake(self) -> None:
        """Note that the outbox has new messages."""
        if self._shortest <= 0:
            self._moved = self._shrunk = time.monotonic()
            self._shortest = self._waiting()
        self._more.set()

    async def serve(self, connection: Connection) -> None:
        """Publish what the broker has not confirmed, and all that follows, until it is lost."""
        if time.monotonic() - self._moved > _STALLED:  # an outage has let the outbox grow
            self._shortest, self._shrunk = self._waiting(), time.monotonic()
        while True:
            self._more.clear()
            page = await self._writer.read_outbox(self._delivered)
            if damaged := sum(row is None and at > self._read for at, row in page):
                detail = "it fails its checksum; check the disk"
                self._metrics.drop("damaged", "message not published", count=damaged, detail=detail)
            if page:
                self._read = max(self._read, page[-1][0])
                positions = (position for position, row in page if row)
                messages = [row for _, row in page if row]
                async for taken in self._sender.send(connection, messages, connection.window):
                    self._metrics.published += taken
                    self._mark_delivered(next(positions))
                self._mark_delivered(page[-1][0])
            if not page or self.idle:
                await connection.wait(asyncio.ensure_future(self._more.wait()))

    def _waiting(self) -> int:
        return self._writer.outbox_head - self._delivered

    def _mark_delivered(self, position: int) -> None:
        # This needs no commit of its own, since a message that is sent twice is harmless.
        self._delivered, self._moved = position, time.monotonic()
        if (waiting := self._waiting()) < self._shortest or waiting < _FEW:
            self._shortest, self._shrunk = waiting, self._moved
        self._writer.trim_outbox(position)
