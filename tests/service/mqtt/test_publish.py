import asyncio
from contextlib import suppress

import pytest

from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.connection import ConnectionLost, Outgoing
from edge_estimator.service.mqtt.publish import ConfirmedSender
from tests.support.poison import HangsUpOnPoison


@pytest.mark.parametrize("loses_acks", [False, True])
def test_only_poison_is_dropped_when_a_batch_is_sent_from_its_start_each_time(loses_acks):
    """A fleet's worker does that, since it has no outbox."""
    payloads = b"a", b"b", b"c", b"poison 1", b"d", b"poison 2", b"e"
    metrics, batch = Metrics({}), [Outgoing("out", payload, True) for payload in payloads]

    async def send():
        sender = ConfirmedSender(metrics)
        for _ in range(30):
            connection = HangsUpOnPoison([], loses_acks)
            with suppress(ConnectionLost):
                return [ok async for ok in sender.send(connection, batch, 5)], connection.received
        return None

    taken, received = asyncio.run(send())
    assert taken == [True, True, True, False, True, False, True]
    assert received == [b"a", b"b", b"c", b"d", b"e"]
    assert metrics.dropped == {("", "refused"): 2}
