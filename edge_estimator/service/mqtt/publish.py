"""Publishing messages in order, and waiting for the broker to confirm each."""

import asyncio
from collections import Counter, deque
from collections.abc import AsyncIterator, Sequence

from paho.mqtt.reasoncodes import ReasonCode

from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.connection import Connection, ConnectionLost, Outgoing

_MOST_HANGUPS = 10


class ConfirmedSender:
    """Keeps a window of messages in flight, since paho's own queue is silently bounded.

    Some brokers refuse a message by hanging up. The oldest unconfirmed message at a hang-up is sent
    alone the next time, and dropped after ``_MOST_HANGUPS``, so that it cannot block the others.
    """

    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._hangups: Counter[Outgoing] = Counter()

    async def send(
        self, connection: Connection, messages: Sequence[Outgoing], window: int
    ) -> AsyncIterator[bool]:
        """Yield for each message whether the broker took it. A refusal is counted and logged."""
        in_flight: deque[tuple[Outgoing, asyncio.Future[ReasonCode]]] = deque()
        for message in messages:
            hangups = self._hangups[message] if self._hangups else 0
            while len(in_flight) >= (1 if hangups else window):
                yield await self._await_ack(connection, *in_flight.popleft())
            if hangups >= _MOST_HANGUPS:
                yield False
            elif hangups:
                yield await self._await_ack(connection, message, connection.publish(message))
            else:
                in_flight.append((message, connection.publish(message)))
        while in_flight:
            yield await self._await_ack(connection, *in_flight.popleft())
        self._hangups.clear()

    async def _await_ack(
        self, connection: Connection, message: Outgoing, reply: asyncio.Future[ReasonCode]
    ) -> bool:
        try:
            answer = await connection.wait(reply)
        except ConnectionLost:
            self._hangups[message] += 1
            if self._hangups[message] == _MOST_HANGUPS:
                self._drop(message, "the broker hangs up on it; check its log")
            raise
        if answer.is_failure:
            self._drop(message, f"the broker answered: {answer}; check its access rules")
        return not answer.is_failure

    def _drop(self, message: Outgoing, detail: str) -> None:
        self._metrics.drop("refused", "message not published", topic=message.topic, detail=detail)
