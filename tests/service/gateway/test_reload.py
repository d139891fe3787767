import json
import signal
import threading

import pytest

from edge_estimator.settings.load import load_settings
from tests.support.live import wait_for
from tests.support.ponds import messages, pond, replayed
from tests.support.shared import ROOT


@pytest.fixture
def reload(daemon, systemd):
    """Sends SIGHUP, and returns the status with which the daemon is ready again."""

    def reload():
        before = len(wait_for(lambda: systemd.heard("READY")))
        daemon.process.send_signal(signal.SIGHUP)
        wait_for(lambda: len(systemd.heard("READY")) > before)
        assert len(systemd.heard("RELOADING")) == len(systemd.heard("MONOTONIC_USEC")) == before
        return systemd.heard("READY")[-1]["STATUS"]

    return reload


def test_sites_are_added_changed_and_removed_on_one_connection(daemon, client, systemd, reload):
    daemon.configure(pond("same") + pond("moved") + pond("gone"))
    daemon.start(NOTIFY_SOCKET=systemd.address)
    for name in "same", "moved", "gone":
        client.send(f"in/{name}", *messages(0, 10))
    wait_for(lambda: daemon.metric("messages_total") == 30)

    daemon.configure(pond("same") + pond("moved", "elsewhere") + pond("new"))
    assert reload() == "3 sites; connected"
    (record,) = wait_for(lambda: daemon.logged("reloaded"))
    assert [record[key] for key in ("added", "changed", "removed")] == [
        ["new"],
        ["moved"],
        ["gone"],
    ]
    for topic in "in/gone", "in/moved", "in/same", "elsewhere":
        client.send(topic, *messages(10, 20))
    client.send("in/new", *messages(0, 20))
    for name in "same", "moved", "new":
        wait_for(lambda name=name: client.estimates(name) == replayed(20, name))
    assert client.estimates("gone") == replayed(10, "gone")
    assert daemon.metric("messages_total") == 70  # the old topics are no longer subscribed to
    assert 'site="gone"' not in daemon.get("/metrics")[1]
    assert len(daemon.logged("connected")) == 1

    daemon.configure(pond("moved", "elsewhere") + pond("gone"))
    reload()
    client.send("in/gone", *messages(10, 20))
    wait_for(lambda: client.estimates("gone") == replayed(20, "gone"))

    daemon.stop(kill=True)
    daemon.start()
    client.send("elsewhere", *messages(20, 25))
    wait_for(lambda: client.final("moved") == replayed(25, "moved"))


def test_the_page_and_home_assistant_follow(daemon, client, systemd, reload):
    def announced():
        latest = {m.topic: m.payload for m in client.messages[:] if m.topic.endswith("/config")}
        return sorted(name for name in ("gone", "new") for t in latest if name in t and latest[t])

    client.paho.subscribe("homeassistant/#", 1)
    daemon.configure(pond("gone"), mqtt="home_assistant = true")
    daemon.start(NOTIFY_SOCKET=systemd.address)
    for name in "gone", "new":
        daemon.configure(pond(name), mqtt="home_assistant = true")
        reload()
        client.send(f"in/{name}", *messages(0, 2))
        wait_for(lambda name=name: announced() == [name])
        assert len(json.loads(daemon.get("/page/overview")[1])["sites"]) == 1
        history = f"/history.json?site={name}"
        wait_for(lambda name=name, at=history: json.loads(daemon.get(at)[1]) == replayed(2, name))
    assert daemon.get("/page/site?site=gone")[0] == 404


def test_no_message_is_lost_or_used_twice_while_reloads_go_on(daemon, client, systemd, reload):
    daemon.configure(pond()).start(NOTIFY_SOCKET=systemd.address)
    sent, done = [], threading.Event()

    def stream():
        for message in messages(0, 5000):
            client.send("in/pond", message, qos=0)  # which no broker would send again
            sent.append(message)
            if done.wait(0.002):
                return

    sender = threading.Thread(target=stream)
    sender.start()
    try:
        for hours in range(7, 13):
            daemon.configure(pond(extra=f"stale_after = '{hours} h'"))
            count = len(sent)
            reload()
            wait_for(lambda count=count: len(sent) > count + 5)
    finally:
        done.set()
        sender.join()
    wait_for(lambda: len(client.estimates("pond")) >= len(sent))
    assert client.estimates("pond") == replayed(len(sent))
    assert [record["changed"] for record in daemon.logged("reloaded")] == [["pond"]] * 6
    assert daemon.metric("dropped_total") == 0


def test_what_cannot_be_applied_is_named_and_the_rest_runs_on(
    daemon, idle_broker, connect, systemd, reload
):
    daemon.configure(pond()).start("cannot connect", NOTIFY_SOCKET=systemd.address)
    faults = {
        "[sites.x": "line",
        pond(extra="stale_afer = 1"): "sites.pond.stale_afer",
        pond().replace(", topic = 'in/pond'", ""): "sites.pond.sensors.level.topic",
    }
    for sites, named in faults.items():
        daemon.configure(sites + "\n")
        assert named in reload().partition("reload refused: ")[2]
    daemon.config.unlink()
    assert "No such file" in reload()
    wait_for(lambda: len(daemon.logged("reload refused")) == 4)
    assert daemon.metric("config_applied") == 0

    daemon.configure(pond() + pond("new"), mqtt="username = 'me'\npassword = 'sesame'")
    assert reload().endswith("; restart to apply mqtt.username, mqtt.password")
    assert daemon.metric("config_applied") == 0
    assert "sesame" not in "".join(daemon.lines)
    daemon.configure(pond() + pond("new"))
    assert reload() == "2 sites; not connected to the broker"
    assert daemon.metric("config_applied") == 1

    client = connect(idle_broker.start().port)
    wait_for(lambda: daemon.logged("connected"))
    for name in "pond", "new":
        client.send(f"in/{name}", *messages(0, 3))
        wait_for(lambda name=name: client.estimates(name) == replayed(3, name))


@pytest.mark.parametrize("file", sorted(ROOT.glob("config/*.toml")), ids=lambda file: file.name)
def test_a_site_that_is_read_again_counts_as_unchanged(file):
    assert load_settings(file).sites == load_settings(file).sites
