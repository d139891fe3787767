import asyncio
import json
import signal
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from edge_estimator.cli.commands.run import worker
from edge_estimator.ingest.messages import Message
from edge_estimator.service.concurrency import first_completed
from edge_estimator.service.fleet.bridge import Bridge
from edge_estimator.service.fleet.checkpoints import CheckpointBucket, StoredCheckpoint
from edge_estimator.service.fleet.envelope import pack, unpack
from edge_estimator.service.fleet.jetstream import JetStreamResources
from edge_estimator.service.fleet.nats_client import NatsClient
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.router import partition_of
from edge_estimator.settings.daemon import ClusterSettings
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.load import load_settings
from tests.support.fleet import Member, Servers
from tests.support.live import wait_for
from tests.support.ponds import messages, pond, replayed
from tests.support.trap import TRAP

TOPICS = {f"pond-{number}": f"in/{number % 6}" for number in range(8)}


class Fleet:
    def __init__(self, folder, broker, cleanup, servers, cluster, site="", limits=None):
        self.servers, self.config, self.cleanup = (
            Servers(folder, servers, limits),
            folder / "f.toml",
            cleanup,
        )
        cleanup.callback(self.servers.stop)
        rows = "".join(f"{name},{topic}\n" for name, topic in TOPICS.items())
        (folder / "ponds.csv").write_text(f"name,topic\n{rows}")
        self.config.write_text(
            f"[mqtt]\nport = {broker.port}\n"
            f"[cluster]\nservers = {self.servers.addresses}\nreplicas = {servers}\n{cluster}\n"
            f"[templates.pond]\ntable = 'ponds.csv'\nmodel = '{TRAP}'\n{site}\n"
            "sensors.level = { quantity = 'level', topic = '{topic}' }\n"
        )

    def start(self, role, name):
        member = Member(self.config, role, name).start()
        self.cleanup.callback(lambda: print(name, *member.lines, sep="\n"))
        self.cleanup.callback(member.stop, kill=True)
        return member


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


def send(client, first, last):
    for topic in set(TOPICS.values()):
        client.send(topic, *messages(first, last))


def published(client):
    """How many estimates the broker has had: a marker through it overtakes none."""
    markers = len(client.on("/marker"))
    client.send("edge-estimator/marker", b"")
    wait_for(lambda: len(client.on("/marker")) > markers)
    return len(client.on("/estimate"))


def assert_like_replay(fleet, client, count):
    """Every estimate ever published is right, none is missing, and the latest came last."""
    wait_for(lambda: all(len(client.final(site)) == count for site in TOPICS), 90)
    wait_for(lambda: fleet.servers.backlog() == 0, 90)
    for site in TOPICS:
        expected = replayed(count, site)
        wait_for(lambda: client.estimates(site)[-1] == expected[-1])  # noqa: B023
        assert client.final(site) == expected
        assert all(estimate in expected for estimate in client.estimates(site))


def test_estimates_equal_replay_through_the_loss_of_workers_and_of_the_leader(
    tmp_path, broker, client, cleanup
):
    fleet = Fleet(
        tmp_path,
        broker,
        cleanup,
        3,
        "partitions = 3\nfailover = 2",
        limits={"max_request_batch": 25},
    )
    bridge = fleet.start("bridge", "bridge")
    workers = [fleet.start("worker", f"worker-{number}") for number in range(3)]
    for member in bridge, *workers:
        member.ready()
    sent = 0

    def advance(hours):
        nonlocal sent
        send(client, sent, sent + hours)
        sent += hours

    def trap(number):
        """The busiest worker gets the signal, with its batch half done."""
        alive = [worker for worker in workers if worker.process.poll() is None]
        victim = max(alive, key=lambda worker: worker.metric("partitions"))
        victim.arm(number)
        while victim.trap.exists() and sent < 300:
            advance(10)
            wait_for(lambda: not victim.trap.exists() or len(client.final("pond-0")) == sent)
        wait_for(lambda: not victim.trap.exists())
        advance(10)
        return victim

    advance(10)
    assert_like_replay(fleet, client, sent)

    assert trap(signal.SIGKILL).process.wait(30) == -signal.SIGKILL
    assert_like_replay(fleet, client, sent)

    sleeper = trap(signal.SIGSTOP)
    assert_like_replay(fleet, client, sent)
    left, heard = len(sleeper.logged("partition left")), published(client)
    sleeper.process.send_signal(signal.SIGCONT)
    wait_for(lambda: len(sleeper.logged("partition left")) > left)
    assert published(client) == heard

    advance(10)
    wait_for(fleet.servers.leader)[0].kill()
    advance(10)
    assert_like_replay(fleet, client, sent)
    assert bridge.metric("errors_total") > 0


@pytest.mark.parametrize("role", ["bridge", "worker"])
def test_a_fleet_process_notifies_systemd(tmp_path, broker, cleanup, systemd, role):
    fleet = Fleet(tmp_path, broker, cleanup, 1, "partitions = 1")
    member = Member(fleet.config, role, role)
    member.environment = member.environment | {
        "NOTIFY_SOCKET": systemd.address,
        "WATCHDOG_USEC": "400000",
    }
    cleanup.callback(member.stop, kill=True)
    member.start().ready()
    wait_for(lambda: systemd.heard("READY") and len(systemd.heard("WATCHDOG")) > 2)
    assert member.stop() == 0
    assert wait_for(lambda: systemd.heard("STOPPING")) == [{"STOPPING": "1", "STATUS": "stopping"}]


def test_a_full_stream_drops_nothing_and_workers_share_the_work(tmp_path, broker, client, cleanup):
    cluster = "partitions = 2\nfailover = 2\nstream_limit = 10000"
    fleet = Fleet(tmp_path, broker, cleanup, 1, cluster, site="stale_after = 2")
    bridge = fleet.start("bridge", "bridge").ready()
    send(client, 0, 30)
    wait_for(lambda: "maximum bytes" in bridge.get("/healthz")[1])
    bridge.stop(kill=True)
    bridge, worker = fleet.start("bridge", "bridge"), fleet.start("worker", "worker").ready()
    assert_like_replay(fleet, client, 30)
    assert worker.metric("dropped_total") == 0

    wait_for(lambda: "stale" in client.events("pond-0"))
    status, body = worker.get("/healthz")
    assert (status, "pond-0" in json.loads(body)["stale_sites"]) == (200, True)

    helper = fleet.start("worker", "helper").ready()
    wait_for(lambda: worker.logged("partition left"))
    send(client, 30, 35)
    assert_like_replay(fleet, client, 35)
    assert helper.logged("partition taken")
    assert bridge.stop() == worker.stop() == helper.stop() == 0


@pytest.fixture
def on_one_server(tmp_path, cleanup):
    servers = Servers(tmp_path, 1)
    cleanup.callback(servers.stop)

    async def run(job, settings):
        settings = ClusterSettings(**{"servers": servers.addresses, "replicas": 1} | settings)
        await (nats := NatsClient(settings, Metrics({}))).connect()
        try:
            await (resources := JetStreamResources(nats)).create_stream()
            await job(resources)
        finally:
            await nats.client.close()

    return lambda job=JetStreamResources.inspect, **settings: asyncio.run(run(job, settings))


def test_a_replaced_worker_cannot_overwrite_its_successor(on_one_server):
    async def compete(resources):
        store = CheckpointBucket(resources.nats, await resources.create_bucket())
        stream, _ = await resources.inspect()
        first = await store.save("Süd 1", stream, StoredCheckpoint(0, 5, b"first"))
        second = await store.save("Süd 1", stream, StoredCheckpoint(first, 9, b"successor"))
        assert await store.save("Süd 1", stream, StoredCheckpoint(first, 7, b"sleeper")) is None
        assert await store.load("Süd 1", stream) == (second, 9, b"successor")
        assert await store.load("Süd 1", "a later stream") == (second, 0, b"successor")

    on_one_server(compete)


def test_the_bridge_tells_a_redelivery_from_an_equal_reading(on_one_server, tmp_path):
    (tmp_path / "f.toml").write_text(pond())
    bridge, acknowledged = Bridge(load_settings(tmp_path / "f.toml")), []
    broker = SimpleNamespace(acknowledge=acknowledged.append, pause=lambda _: None)

    async def deliver(resources):
        for count, (dup, stored) in enumerate([(False, 1), (True, 1), (False, 2)], 1):
            tip = SimpleNamespace(topic="in/pond", payload=b"0.2", mid=7, qos=1, dup=dup, retain=0)
            bridge._receive(broker, tip)
            assert len(acknowledged) == count - 1
            while len(acknowledged) < count:
                await asyncio.sleep(0.01)
            assert (await resources.inspect())[1].messages == stored

    async def run(resources):
        bridge.resources, bridge.nats = resources, resources.nats
        await first_completed(bridge._forward(partition_of("pond", 32), 0), deliver(resources))

    on_one_server(run)


def test_settings_that_do_not_fit_the_servers_are_refused(on_one_server):
    with pytest.raises(InputError, match="set replicas = 1"):
        on_one_server(replicas=3)
    on_one_server(partitions=4)
    with pytest.raises(InputError, match=r"cluster\.partitions: the stream has 4"):
        on_one_server(partitions=5)


def test_a_start_removes_limits_that_would_drop_in_silence(on_one_server):
    async def meddle(resources):
        jetstream = resources.nats.jetstream
        config = (await jetstream.stream_info("fleet")).config
        await jetstream.update_stream(config, max_age=600, max_msgs=5, discard="old")
        await resources.create_stream()
        assert (await jetstream.stream_info("fleet")).config == config

    on_one_server(meddle)


def test_an_envelope_keeps_any_message():
    message = Message(" farm/Süd\r\n", b"\0\xff", 1_778_738_400_000_000, retained=True)
    assert unpack(pack(message)) == message
    assert unpack(b"27.3") is unpack(b'{"level": 27.3, "time": 0}') is None


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("[mqtt]\nembedded = true\n", "mqtt.embedded: is for gateways only"),
        ("[cluster]\nservers = ['nats://me:secret@host']\n", r"servers\[1\]: must be like"),
        ("[cluster]\ntls = { ca_file = 'absent.pem' }\n", "cluster.tls.ca_file: .*absent.pem"),
    ],
)
def test_a_bad_configuration_is_refused(tmp_path, monkeypatch, table, message):
    monkeypatch.setattr("edge_estimator.service.logs.configure_logs", lambda _: None)
    (tmp_path / "f.toml").write_text(table + pond())
    with pytest.raises(InputError, match=message):
        worker(tmp_path / "f.toml")


def test_a_missing_extra_gives_the_line_that_installs_it(tmp_path, monkeypatch):
    monkeypatch.setattr("edge_estimator.settings.errors.find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"pip install '\.\[cluster\]'"):
        worker(tmp_path / "f.toml")
