import os
import signal
import sys
import time

import pytest

from edge_estimator.service.systemd import SystemdNotifier
from tests.support.live import wait_for
from tests.support.notify import Listener
from tests.support.ponds import messages, pond, replayed

WATCHDOG = 0.8


def starved(systemd):
    """Whether systemd would strike within the next timeout."""
    fed = len(systemd.heard("WATCHDOG"))
    time.sleep(WATCHDOG)
    return len(systemd.heard("WATCHDOG")) == fed


def start(daemon, systemd, until="connected"):
    daemon.start(until, NOTIFY_SOCKET=systemd.address, WATCHDOG_USEC=f"{WATCHDOG * 1e6:.0f}")


def test_the_daemon_is_ready_and_alive_without_its_broker_and_says_when_it_stops(
    daemon, idle_broker, systemd
):
    start(daemon.configure(pond()), systemd, until="cannot connect")
    (ready,) = wait_for(lambda: systemd.heard("READY"))
    assert ready == {"READY": "1", "STATUS": "1 site; not connected to the broker"}
    assert daemon.get("/healthz")[0] == 503
    wait_for(lambda: len(systemd.heard("WATCHDOG")) > 5)
    idle_broker.start()
    wait_for(lambda: systemd.status() == "1 site; connected")
    assert not systemd.heard("STOPPING")
    assert daemon.stop() == 0
    assert wait_for(lambda: systemd.heard("STOPPING")) == [{"STOPPING": "1", "STATUS": "stopping"}]


def test_the_watchdog_starves_once_no_site_can_work_and_a_reload_replaces_one_that_hangs(
    daemon, client, systemd, tmp_path
):
    hangs = f", waits_for = '{tmp_path / 'never'}'"
    start(daemon.configure(pond("a", model=hangs) + pond("b", model=hangs)), systemd)
    client.send("in/a", *messages(0, 3))
    wait_for(lambda: daemon.metric("messages_total") == 3)
    fed = len(systemd.heard("WATCHDOG"))
    wait_for(lambda: len(systemd.heard("WATCHDOG")) > fed + 8)  # b could still work
    client.send("in/b", *messages(0, 3))
    wait_for(lambda: starved(systemd))

    daemon.configure(pond("a") + pond("b", model=hangs)).process.send_signal(signal.SIGHUP)
    wait_for(lambda: client.final("a") == replayed(3, "a"))
    assert daemon.logged("still busy")[0]["sites"] == ["a"]
    wait_for(lambda: not starved(systemd))


@pytest.mark.skipif(sys.platform != "linux", reason="abstract sockets are Linux's")
def test_a_status_stays_one_assignment_on_an_abstract_socket(monkeypatch):
    listener = Listener(f"@edge-estimator-test-{os.getpid()}")
    monkeypatch.setenv("NOTIFY_SOCKET", listener.address)
    SystemdNotifier().ready("bad key\nMAINPID=1 " + "é" * 5000)
    listener.close()
    (datagram,) = listener.heard("READY")
    assert datagram.keys() == {"READY", "STATUS"}
    assert datagram["STATUS"].startswith("bad key MAINPID=1 é")
    assert "NOTIFY_SOCKET" not in os.environ
