"""The publisher on a real store, with a broker that misbehaves in ways Mosquitto does not."""

import asyncio
import time
from contextlib import closing
from types import SimpleNamespace

from edge_estimator.service.gateway.publisher import Publisher
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.connection import ConnectionLost, Outgoing
from edge_estimator.service.storage.directory import StateDirectory
from edge_estimator.service.storage.store import WriteBatch
from edge_estimator.service.storage.writer import StoreWriter
from edge_estimator.settings.daemon import StorageSettings
from tests.support.poison import HangsUpOnPoison


def test_a_message_that_the_broker_hangs_up_on_blocks_the_others_only_for_a_while(tmp_path):
    metrics, received = Metrics({}), []

    async def drain(store):
        publisher = Publisher(StoreWriter(store, StorageSettings(), metrics), metrics)
        for attempt in range(50):
            try:
                await publisher.serve(HangsUpOnPoison(received))
            except ConnectionLost:
                if publisher.idle:
                    return attempt
        return None

    with StateDirectory(tmp_path) as folder, closing(folder.open_store()) as store:
        outgoing = [Outgoing("out", payload, True) for payload in (b"a", b"b", b"poison", b"c")]
        store.commit(WriteBatch(outgoing=outgoing), {"journal": 10**6, "outbox": 10**6})
        assert asyncio.run(drain(store)) == 10
    assert received == [b"a", b"b", b"c"]
    assert metrics.dropped == {("", "refused"): 1}


def test_an_outbox_that_stands_still_or_grows_is_a_problem(monkeypatch):
    clock, writer = [0.0], SimpleNamespace(outbox_head=0, trim_outbox=lambda _: None)
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    publisher = Publisher(writer, Metrics({}))

    def after(seconds, made, delivered=None):
        clock[0], writer.outbox_head = clock[0] + seconds, made
        publisher.wake()
        if delivered:
            publisher._mark_delivered(delivered)
        return publisher.problem()

    assert after(3600, 1) is None
    assert "confirmed nothing" in after(61, 2)
    assert after(1, 2, 2) is None
    growing = [after(50, 1000 * n, 100 * n) for n in range(1, 15)]
    assert (growing[5], "faster than" in growing[-1]) == (None, True)
    assert after(50, 14_000, 13_950) is None
