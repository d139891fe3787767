"""Publishing messages in order, and waiting for the broker to confirm each."""

import asyncio
from collections import Counter, deque
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress

from paho.mqtt.reasoncodes import ReasonCode

from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.connection import OVER_QUOTA, Connection, ConnectionLost, Outgoing

_MOST_HANGUPS = 10


class _OverQuota(Exception):
    """The broker wants a message again later."""


class ConfirmedSender:
    """Keeps a window of messages in flight, since paho's own queue is silently bounded.

    A message that is over a quota goes again with all that followed it, so that the latest comes
    last. Some brokers refuse a message by hanging up. The oldest unconfirmed message at a hang-up
    is sent alone the next time, and dropped after ``_MOST_HANGUPS``, so that it blocks no others.
    """

    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._hangups: Counter[Outgoing] = Counter()

    async def send(
        self, connection: Connection, messages: Sequence[Outgoing], window: int
    ) -> AsyncIterator[bool]:
        """Yield for each message whether the broker took it. A refusal is counted and logged."""
        done = 0
        while done < len(messages):
            with suppress(_OverQuota):
                async for taken in self._attempt(connection, messages[done:], window):
                    done += 1
                    yield taken
        self._hangups.clear()

    async def _attempt(
        self, connection: Connection, messages: Sequence[Outgoing], window: int
    ) -> AsyncIterator[bool]:
        in_flight: deque[tuple[Outgoing, asyncio.Future[ReasonCode]]] = deque()
        for message in messages:
            hangups = self._hangups[message] if self._hangups else 0
            too_large = not connection.fits(message)
            most = 1 if hangups or too_large else window
            await connection.await_turn()  # first, as a refusal may come meanwhile
            while in_flight and (len(in_flight) >= most or in_flight[0][1].done()):
                yield await self._await_ack(connection, *in_flight.popleft())
            if too_large:
                self._drop(message, "it is over the broker's largest packet size; raise that")
            if too_large or hangups >= _MOST_HANGUPS:
                yield False
                continue
            in_flight.append((message, connection.publish(message)))
            if hangups:
                yield await self._await_ack(connection, *in_flight.popleft())
        while in_flight:
            yield await self._await_ack(connection, *in_flight.popleft())

    async def _await_ack(
        self, connection: Connection, message: Outgoing, reply: asyncio.Future[ReasonCode]
    ) -> bool:
        try:
            answer = await connection.wait(reply)
        except ConnectionLost:
            self._hangups[message] += not connection.throttled
            if self._hangups[message] == _MOST_HANGUPS:
                self._drop(message, "the broker hangs up on it; check its log")
            raise
        if answer.is_failure and answer.value in OVER_QUOTA:
            raise _OverQuota
        if answer.is_failure:
            self._drop(message, f"the broker answered: {answer}; check its access rules")
        return not answer.is_failure

    def _drop(self, message: Outgoing, detail: str) -> None:
        self._metrics.drop("refused", "message not published", topic=message.topic, detail=detail)
