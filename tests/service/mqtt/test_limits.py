"""Brokers that limit what a client may do: Mosquitto itself, and a relay that keeps a quota."""

import asyncio
import time
from contextlib import asynccontextmanager

import pytest

from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt import connection as connection_module
from edge_estimator.service.mqtt.client import ReconnectingClient
from edge_estimator.service.mqtt.connection import Outgoing
from edge_estimator.service.mqtt.limits import Pace
from edge_estimator.service.mqtt.publish import ConfirmedSender
from edge_estimator.settings.daemon import MqttSettings
from tests.support.live import free_port, wait_for
from tests.support.ponds import messages, pond


async def publish_all(port, protocol, payloads):
    """Send payloads as the daemon does, over as many connections as it takes."""
    metrics, left = Metrics({}), [Outgoing("edge-estimator/x", p, True) for p in payloads]
    settings = MqttSettings(port=port, protocol=protocol, keepalive=30)
    client, sender = ReconnectingClient(settings, "sender", metrics), ConfirmedSender(metrics)
    done = asyncio.Event()

    async def serve(connection):
        async for _ in sender.send(connection, left[:], connection.window):
            left.pop(0)
        done.set()
        await connection.wait_closed()

    running = asyncio.create_task(client.run(print, serve))
    await asyncio.wait_for(done.wait(), 40)
    running.cancel()
    await client.close()
    return metrics


@asynccontextmanager
async def quota(target, most, answer):
    """Yield the port of a relay that passes so many publishes a second, and answers the rest."""
    passed = []

    async def read(stream):
        header = await stream.readexactly(2)
        while header[-1] > 127:
            header += await stream.readexactly(1)
        size = sum((byte & 127) << 7 * at for at, byte in enumerate(header[1:]))
        return header, await stream.readexactly(size)

    async def pump(source, sink, back=None):
        try:
            while True:
                header, body = await read(source)
                if back and header[0] >> 4 == 3:
                    if sum(time.monotonic() - at < 1 for at in passed) >= most:
                        topic_end = 2 + int.from_bytes(body[:2])
                        back.write(answer and b"\x40\x03" + body[topic_end:][:2] + answer)
                        continue
                    passed.append(time.monotonic())
                sink.write(header + body)
        except (OSError, asyncio.IncompleteReadError):
            pass
        finally:
            sink.close()

    async def relay(near_in, near_out):
        far_in, far_out = await asyncio.open_connection("127.0.0.1", target)
        await asyncio.gather(pump(near_in, far_out, near_out), pump(far_in, near_out))

    async with await asyncio.start_server(relay, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1]


@pytest.mark.parametrize(("protocol", "answer"), [("3.1.1", b""), ("5", b"\x97")])
def test_a_quota_slows_publishing_down_and_loses_nothing(
    broker, client, monkeypatch, protocol, answer
):
    monkeypatch.setattr(connection_module, "_patience", lambda _: 0.5)
    payloads = [b"%d" % number for number in range(150)]

    async def run():
        async with quota(broker.port, 100, answer) as port:
            return await publish_all(port, protocol, payloads)

    assert not asyncio.run(run()).dropped
    wait_for(lambda: payloads[-1] in client.on("/x"))
    assert client.on("/x") == payloads


def test_the_pace_recovers_and_waits_longer_each_time(monkeypatch):
    clock = [1000.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    pace, rates = Pace(), []
    for sent, wait in (100, 0), (None, 60), (120, 60), (None, 60), (None, 3600):
        if sent:
            pace.slow_down(sent)
        clock[0] += wait
        rates.append(pace.rate)
    assert rates == pytest.approx([70, 140, 84, 168, float("inf")])


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
@pytest.mark.parametrize(
    "limit", ["retain_available false", "max_keepalive 10", "max_packet_size 500", "max_qos 0"]
)
def test_a_brokers_limits_are_kept_to(idle_broker, connect, protocol, limit):
    port = free_port()
    idle_broker.extra = f"listener {port} 127.0.0.1\nallow_anonymous true\n{limit}"
    client = connect(idle_broker.start().port)
    large = b"x" * 600
    metrics = asyncio.run(publish_all(port, protocol, [b"first", large, b"last"]))
    wait_for(lambda: b"last" in client.on("/x"))
    assert (large in client.on("/x")) == ("size" not in limit) == (not metrics.dropped)


def test_a_session_that_the_broker_has_lost_is_an_event(daemon, broker, client):
    daemon.configure(pond()).start()
    client.send("in/pond", *messages(0, 1))
    wait_for(lambda: client.estimates("pond"))
    daemon.stop()
    daemon.start()
    assert not daemon.logged("session lost")
    broker.stop(kill=True)  # before it has saved anything
    broker.start()
    wait_for(lambda: "Session lost" in daemon.get("/page/site?site=pond")[1])
    assert daemon.metric("errors_total", kind="session") == 1
