from types import SimpleNamespace

from edge_estimator.ingest.messages import MAX_PAYLOAD
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.acks import AckQueue


class Broker:
    def __init__(self):
        self.acknowledged, self.paused = [], False

    def acknowledge(self, packet):
        self.acknowledged.append(packet)

    def pause(self, paused):
        self.paused = paused


def delivery(packet, topic="in", payload=b"1"):
    return SimpleNamespace(
        topic=topic, payload=payload, mid=packet, qos=packet > 0, dup=0, retain=0
    )


def test_acknowledgements_keep_the_order_of_arrival():
    broker, acks = Broker(), AckQueue(Metrics({}), bool, "disk_full")
    first, second, third = (acks.add(broker, delivery(packet)) for packet in (7, 0, 9))
    acks.acknowledge(third)
    acks.acknowledge(second)
    assert broker.acknowledged == []
    acks.acknowledge(first)
    assert broker.acknowledged == [7, 9]


def test_a_full_queue_holds_the_broker_back_and_drops_qos_0_only_while_the_store_fails():
    broker, metrics, failing = Broker(), Metrics({}), []
    acks = AckQueue(metrics, lambda: failing, "disk_full")
    pending = [acks.add(broker, delivery(0)) for _ in range(1001)]
    assert all(pending)
    assert broker.paused
    failing.append("no space")
    assert acks.add(broker, delivery(0)) is None
    assert acks.add(broker, delivery(5))
    assert metrics.dropped == {("", "disk_full"): 1}
    for message in pending:
        acks.acknowledge(message)
    assert not broker.paused


def test_a_topic_loses_its_nul_and_a_huge_payload_is_cut_to_just_too_large():
    acks = AckQueue(Metrics({}), bool, "disk_full")
    message = acks.add(Broker(), delivery(1, "a\0b", bytes(3 * MAX_PAYLOAD))).message
    assert (message.topic, len(message.payload)) == ("a\ufffdb", MAX_PAYLOAD + 1)
