"""Reading a partition's messages, complete and in order, on the worker that is pinned to it.

A JetStream consumer alone does not keep the order: what a dead worker left unacknowledged comes
again only after newer messages. So deliveries are used only while their sequence numbers have no
gap. After a gap or a takeover, the unacknowledged messages are read from the stream itself.
"""

import asyncio
import json
import random
import re
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from nats.aio.msg import Msg
from nats.errors import Error
from nats.js import api
from nats.js.errors import NotFoundError

from edge_estimator.service.fleet.jetstream import GROUP, JetStreamResources

_ENDLESS = 1_000_000
"""A pull asks for so many messages that only its time ends it."""
_TOO_MANY = re.compile(r"MaxRequestBatch of (\d+)")
_NO_MESSAGE = 10037
"""JetStream's error code for a read past the last message."""


class StreamBatch(NamedTuple):
    """Messages by their place in the stream, oldest first."""

    messages: list[tuple[int, bytes]]
    resynced: bool = False
    """Whether another worker may have been at work since the batch before."""


class PartitionConsumer:
    """Pulls from one partition. Every worker does, and only the pinned one receives messages."""

    def __init__(self, resources: JetStreamResources, partition: int) -> None:
        self.partition, self._resources, self._nats = partition, resources, resources.nats
        self._names = resources.stream, resources.consumer(partition)
        self._failover = self._nats.settings.failover
        self.pinned, self.unpinned = asyncio.Event(), asyncio.Event()
        """``unpinned`` stays set until the worker has cleaned up, even if it is pinned again."""
        self.identity = ""
        """The stream's identity at the last resync."""
        self._pin: str | None = None
        self._former_pin: str | None = None
        self._held: dict[int, Msg] = {}
        self._expected = self._reached = 0
        self._needs_resync = True
        self._arrived, self._pull_ended = asyncio.Event(), asyncio.Event()
        self._rest_until = self._progress = 0.0
        self._batch = self._left = _ENDLESS
        """The messages that a pull asks for, and that the current one may still bring."""

    @property
    def stalled(self) -> float:
        """Seconds for which messages have been here and none was finished."""
        return time.monotonic() - self._progress if self._held else 0.0

    async def pull(self, able: Callable[[], bool]) -> None:
        """Pull while ``able``. Pulling keeps the pin, so it goes on during a batch."""
        client, inbox = self._nats.client, self._nats.client.new_inbox()
        subject = "$JS.API.CONSUMER.MSG.NEXT.{}.{}".format(*self._names)
        await client.subscribe(inbox, cb=self._receive)
        while True:
            # The longest wait wins a free partition, so uneven times spread them over the workers.
            seconds = self._failover * random.uniform(0.15, 0.3)
            self._pull_ended.clear()
            if able() and client.is_connected and time.monotonic() >= self._rest_until:
                request = {"batch": self._batch, "expires": round(seconds * 1e9), "group": GROUP}
                self._left = self._batch
                pin = {"id": self._pin} if self._pin else {}
                with suppress(Error):
                    await client.publish(subject, json.dumps(request | pin).encode(), reply=inbox)
            await _wait(self._pull_ended, 1.5 * seconds)

    def request_resync(self) -> None:
        """Confirm the pin before the next batch, and start it at the oldest unfinished message."""
        self._needs_resync = True

    async def take(self, seconds: float) -> StreamBatch:
        """Return what has come since the last batch, waiting for at most this long."""
        if not self._needs_resync:
            await _wait(self._arrived, seconds)
        self._arrived.clear()
        if self._needs_resync:
            self._needs_resync = False
            return StreamBatch(await self._catch_up(), resynced=True)
        messages = [(at, self._held[at].data) for at in sorted(self._held) if at > self._reached]
        self._reached = messages[-1][0] if messages else self._reached
        return StreamBatch(messages)

    async def finish(self) -> None:
        """Acknowledge the last batch. A lost acknowledgement only causes a redelivery."""
        self._progress = time.monotonic()
        for message in [self._held.pop(at) for at in list(self._held) if at <= self._reached]:
            with suppress(Error):
                await message.ack()

    async def inspect(self) -> api.ConsumerInfo:
        """Return the consumer's state on the server."""
        info: api.ConsumerInfo = await self._nats.jetstream.consumer_info(*self._names)
        return info

    async def confirm(self) -> api.ConsumerInfo:
        """Return if still pinned. If not, set ``unpinned`` and wait to be cancelled."""
        pin, info = self._pin, await self._nats.retry("confirm a pin", self.inspect)
        if not pin or pin != _pin_of(info):
            if pin == self._pin:
                self._repin(None)
            await asyncio.Future()
        return info

    async def release(self) -> None:
        """Hand the partition to another worker now, if it is ours, and stand back for a while."""
        pin, held = self._pin, list(self._held.values())
        self._rest_until = time.monotonic() + self._failover
        self._repin(None)
        with suppress(Error):
            if pin and pin == _pin_of(await self.inspect()):
                await self._nats.jetstream.unpin_consumer(*self._names, GROUP)
                for message in held:
                    await message.nak()

    async def _receive(self, message: Msg) -> None:
        headers = message.headers or {}
        if status := headers.get(api.Header.STATUS):
            if status == api.StatusCode.PIN_ID_MISMATCH:
                self._repin(None)
            why = headers.get(api.Header.DESCRIPTION, "")
            if most := _TOO_MANY.search(why):
                self._batch = int(most[1])
            if most or status in (api.StatusCode.PIN_ID_MISMATCH, api.StatusCode.REQUEST_TIMEOUT):
                self._pull_ended.set()
            refused = not most and (status == "400" or "Exceeded" in why)
            self._nats.report_fault(self, f"a pull is refused: {why}" if refused else None)
            return
        self._left -= 1
        if not self._left:
            self._pull_ended.set()
        if (pin := headers.get(api.Header.PIN_ID)) and pin != self._former_pin:
            self._repin(pin)
            sequence = message.metadata.sequence
            self._needs_resync |= sequence.consumer != self._expected
            self._expected = sequence.consumer + 1
            self._progress = self._progress if self._held else time.monotonic()
            self._held[sequence.stream] = message
            self._arrived.set()

    def _repin(self, pin: str | None) -> None:
        if pin != self._pin:
            if self._pin:
                self._former_pin = self._pin
                self.unpinned.set()
            self._pin, self._held, self._needs_resync = pin, {}, True
            (self.pinned.set if pin else self.pinned.clear)()

    async def _catch_up(self) -> list[tuple[int, bytes]]:
        """Return all messages that any worker was given and has not acknowledged.

        Taking less could leave an old estimate retained, if the last worker's checkpoint of the
        rest lands in the meantime.
        """
        info, retry = await self.confirm(), partial(self._nats.retry, "catch up")
        until = info.delivered.stream_seq if info.delivered else 0
        self.identity = await retry(partial(self._await_stream, until))
        messages, after = [], 0
        while (found := await retry(partial(self._read, after))) and (after := found[0]) <= until:
            messages.append(found)
        self._reached = until
        return messages

    async def _await_stream(self, position: int) -> str:
        identity, state = await self._resources.inspect()
        if state.last_seq < position:
            raise Error("the stream lags behind its consumer")
        return identity

    async def _read(self, after: int) -> tuple[int, bytes] | None:
        subject = self._resources.subject(self.partition)
        get = partial(self._nats.jetstream.get_msg, self._resources.stream, subject=subject)
        try:
            found = await get(seq=after + 1, next=True)
        except NotFoundError as error:
            if error.err_code == _NO_MESSAGE:
                return None
            raise
        return found.seq or 0, found.data or b""


def _pin_of(info: api.ConsumerInfo) -> str | None:
    return info.priority_groups[0].pinned_client_id if info.priority_groups else None


async def _wait(event: asyncio.Event, seconds: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
