"""Power cuts, outages, damage and full disks, against a real Mosquitto."""

import resource
import sqlite3
from contextlib import closing

import pytest

from tests.support.live import command, wait_for
from tests.support.ponds import messages, pond, replayed
from tests.support.relay import Relay


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_a_backlog_waits_with_the_broker_while_the_daemon_is_dead(daemon, client, protocol):
    daemon.configure(pond(), mqtt=f'protocol = "{protocol}"').start()
    client.send("in/pond", *messages(0, 400))
    daemon.stop(kill=True)
    wait_for(lambda: client.on("gateway/status")[-1] == b"offline")
    client.send("in/pond", *messages(400, 2500))
    daemon.start()
    wait_for(lambda: len(set(client.on("pond/estimate"))) == 2500)
    assert client.final("pond") == replayed(2500)


def test_the_daemon_subscribes_again_when_the_broker_is_killed_and_restarted(
    daemon, broker, client
):
    daemon.configure(pond()).start()
    client.send("in/pond", *messages(0, 10))
    wait_for(lambda: client.final("pond") == replayed(10))
    broker.stop(kill=True)
    wait_for(lambda: daemon.get("/healthz")[0] == 503)
    client.messages.clear()
    broker.start()
    wait_for(lambda: b"online" in client.on("gateway/status"))
    assert daemon.logged("connected")[-1]["session_kept"] is False
    client.send("in/pond", *messages(10, 20))
    wait_for(lambda: client.final("pond")[-10:] == replayed(20)[10:])


@pytest.fixture
def stranded(daemon, broker, client, tmp_path):
    """Has the daemon work out 200 estimates while the broker is away."""

    def strand(storage=""):
        daemon.configure(pond(model=f", waits_for = '{tmp_path / 'go'}'"), storage=storage).start()
        client.send("in/pond", *messages(0, 1))
        wait_for(lambda: daemon.metric("published_total") == 1 and client.estimates("pond"))
        client.send("in/pond", *messages(1, 201))
        wait_for(lambda: daemon.metric("messages_total") == 201)
        broker.stop()
        wait_for(lambda: daemon.logged("connection lost"))
        (tmp_path / "go").touch()
        last = b'"time":"2026-05-22T14:00:00Z"'
        wait_for(lambda: query(daemon, "SELECT 1 FROM outbox WHERE instr(payload, ?)", last))

    return strand


def query(daemon, sql, *arguments):
    with closing(sqlite3.connect(daemon.state / "store.sqlite")) as database:
        return database.execute(sql, arguments).fetchall()


def test_the_outbox_survives_a_kill_and_drains_in_order(stranded, daemon, broker, client):
    stranded()
    daemon.stop(kill=True)
    broker.start()
    daemon.start()
    wait_for(lambda: len(client.estimates("pond")) >= 201)
    assert client.estimates("pond") == replayed(201)


def test_a_full_outbox_drops_its_oldest_and_keeps_the_rest_through_a_kill(
    stranded, daemon, broker, client
):
    stranded('outbox_limit = "20 kB"')
    dropped = wait_for(
        lambda: (
            daemon.metric("outbox_bytes") > 19_000
            and int(daemon.metric("dropped_total", reason="outbox_full"))
        )
    )
    assert daemon.logged("outbox full")
    assert daemon.metric("outbox_bytes") <= 20_000
    daemon.stop(kill=True)
    broker.start()
    daemon.start()
    wait_for(lambda: client.estimates("pond")[-1] == replayed(201)[-1])
    lost = dropped - (not client.on("/health"))  # the one health message may be among them
    assert client.estimates("pond")[1:] == replayed(201)[1 + lost :]


def test_a_full_journal_counts_what_a_stuck_site_loses(daemon, client, tmp_path):
    stuck = pond("stuck", "in/pond", model=f", waits_for = '{tmp_path / 'go'}'")
    daemon.configure(stuck, storage='journal_limit = "400 kB"').start()
    client.send("in/pond", *(message | {"pad": "x" * 2000} for message in messages(0, 500)))
    wait_for(lambda: query(daemon, "SELECT 1 FROM journal WHERE position = 500"))
    assert daemon.metric("journal_bytes") <= 400_000
    (tmp_path / "go").touch()
    lost = wait_for(lambda: daemon.metric("dropped_total", site="stuck", reason="journal_full"))
    wait_for(lambda: len(client.estimates("stuck")) + daemon.metric("dropped_total") == 500)
    assert lost > 100
    assert daemon.logged("journal full")


@pytest.fixture
def relay(daemon, broker):
    with Relay(broker.port) as relay:
        daemon.port = relay.port
        yield relay


def test_a_message_whose_acknowledgement_was_lost_counts_once(daemon, client, relay):
    daemon.configure(pond()).start()
    relay.passes = lambda data: False
    client.send("in/pond", b"1", b"2")  # timed by their arrival, so a copy would be a new sample
    wait_for(lambda: len(query(daemon, "SELECT * FROM journal")) == 2)
    daemon.stop(kill=True)
    wait_for(lambda: b"offline" in client.on("gateway/status"))
    relay.passes = lambda data: True
    daemon.start()
    client.send("in/pond", b"3")
    wait_for(lambda: len(client.final("pond")) >= 3)
    assert [e["sensors"]["level"]["reading"] for e in client.final("pond")] == [1, 2, 3]
    assert daemon.metric("dropped_total", reason="redelivered") == 2


def test_a_link_that_goes_dead_without_closing_is_replaced(daemon, client, relay):
    daemon.configure(pond(), mqtt="keepalive = 5").start()
    relay.passes = lambda data: False
    client.send("in/pond", *messages(0, 5))
    wait_for(lambda: daemon.logged("connection lost"))
    relay.passes = lambda data: True
    wait_for(lambda: client.final("pond") == replayed(5))


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_full_disk_stops_acknowledgements_until_there_is_room(daemon, client):
    daemon.configure(pond()).start()
    client.send("in/pond", *messages(0, 10))
    wait_for(lambda: client.final("pond") == replayed(10))
    unlimited = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (0, unlimited[1]))
    client.send("in/pond", *messages(10, 100))
    wait_for(lambda: daemon.metric("errors_total", kind="store") >= 2)
    status, body = daemon.get("/healthz")
    assert (status, "cannot write the store" in body) == (503, True)
    assert daemon.metric("messages_total") == 10 + 20  # the broker's window, unacknowledged
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, unlimited)
    wait_for(lambda: client.final("pond") == replayed(100))
    assert daemon.get("/healthz")[0] == 200


@pytest.fixture
def stopped(daemon, client):
    """A daemon that has been stopped after 50 messages."""
    daemon.configure(pond()).start()
    client.send("in/pond", *messages(0, 50))
    wait_for(lambda: len(client.estimates("pond")) == 50)
    assert daemon.stop() == 0
    client.send("in/pond", *messages(50, 60))
    return daemon


def is_fresh(estimate):
    return estimate["parameters"]["leak"]["sd"] == 1


def test_a_damaged_store_is_set_aside_for_the_last_good_copy(stopped, client):
    store = stopped.state / "store.sqlite"
    store.write_bytes(bytes(store.stat().st_size))
    stopped.start()
    wait_for(lambda: client.final("pond") == replayed(60))
    assert stopped.logged("store damaged")[0]["recovery"] == "started from the last good copy"
    assert client.events("pond") == ["store_damaged"]


def test_a_new_topic_keeps_the_state_and_ends_the_old_subscription(stopped, client):
    stopped.start()
    wait_for(lambda: len(client.final("pond")) == 60)
    stopped.stop()
    stopped.configure(pond(topic="moved")).start()
    client.send("in/pond", b"0")
    client.send("moved", *messages(60, 70))
    wait_for(lambda: client.final("pond") == replayed(70))
    assert stopped.metric("messages_total") == 10


def test_reset_starts_a_site_afresh_and_is_refused_like_a_second_daemon(stopped, client):
    assert command("reset", stopped.config, "--site", "pond").stdout == "pond will start afresh\n"
    stopped.start()
    wait_for(lambda: len(client.estimates("pond")) == 60)
    assert is_fresh(client.estimates("pond")[50])
    for name in "run", "reset":
        refused = command(name, stopped.config)
        assert refused.returncode == 2
        assert "another daemon is using" in refused.stderr
