"""The installer and the unit under a live systemd, by the steps of docs/deployment.md."""

import json
import re
import shutil
import time
from contextlib import contextmanager

import pytest

from edge_estimator.ingest.reading import iso
from tests.platforms.machine import Machine
from tests.support.live import wait_for
from tests.support.sites import HOUR

RELEASE = "1d5b22e"
CONFIG, STATE = "/etc/edge-estimator/config.toml", "/var/lib/edge-estimator"
START = (time.time_ns() // (3600 * 10**9) - 100) * HOUR
GARDEN = """
[sites.garden]
model = { kind = "soil", texture = "sandy loam" }
sensors.probe = { quantity = "water_content", unit = "%", depth = "15 cm", topic = "garden" }
"""
WITH_PASSWORD = 'username = "grower"\npassword_file = "$CREDENTIALS_DIRECTORY/mqtt-password"'
GET = "import sys, urllib.request; print(urllib.request.urlopen(sys.argv[1]).read().decode())"


class Gateway(Machine):
    """A machine with the service, whose one site is a garden with an hourly probe."""

    def configure(self, mqtt="", sites=GARDEN):
        self.sh(f"cat >{CONFIG}", stdin=f"[mqtt]\n{mqtt}\n{sites}")

    def systemctl(self, verb, status=0):
        return self.sh(f"systemctl {verb} edge-estimator", status)

    def show(self, key):
        return self.systemctl(f"show --value --property {key}")

    def log(self):
        """Return the log of the service's latest start."""
        return self.sh(f"journalctl -o cat _SYSTEMD_INVOCATION_ID={self.show('InvocationID')}")

    def await_broker(self):
        wait_for(lambda: '"event": "connected"' in self.log())

    def require_password(self):
        self.sh("mosquitto_passwd -c -b /etc/mosquitto/passwd grower secret")
        self.sh("cp /root/new/mosquitto/20-network.conf /etc/mosquitto/conf.d/")
        self.sh("echo secret >/etc/edge-estimator/mqtt-password; systemctl restart mosquitto")
        self.configure(WITH_PASSWORD)

    def send(self, first, last, port=1883):
        hours = range(first, last)
        lines = [json.dumps({"time": iso(START + h * HOUR), "probe": 27 - h / 10}) for h in hours]
        publish = f"mosquitto_pub -h 127.0.0.1 -p {port} -u grower -P secret -q 1 -t garden -l"
        self.sh(publish, stdin="\n".join(lines) + "\n")

    def history(self, hours):
        """Return the site's estimates, once it has one for each of the first hours and no other."""

        def whole():
            address = "http://127.0.0.1:9477/history.json?site=garden"
            estimates = json.loads(self.sh(f"python3 -c '{GET}' '{address}'"))
            return [estimate["time"] for estimate in estimates] == times and estimates

        times = [iso(START + h * HOUR) for h in range(hours)]
        return wait_for(whole)


@contextmanager
def booted(original, root):
    with Gateway(original, root) as gateway:
        yield gateway
        print(gateway.sh("journalctl -u edge-estimator -o cat"))
    shutil.rmtree(root)


def set_up(builds, root, wheelhouse):
    """Return the files of a Debian on which a wheelhouse's installer has run."""
    with Gateway(builds.debian(), root) as gateway:
        gateway.copy_in(builds.wheelhouse(), "new")
        gateway.copy_in(wheelhouse, "installed")
        gateway.sh("cp /root/new/mosquitto/10-queue.conf /etc/mosquitto/conf.d/")
        gateway.sh("sh /root/installed/install.sh")
        assert gateway.show("ActiveState") == "active"
    return root


@pytest.fixture(scope="module")
def installed(builds, tmp_path_factory):
    return set_up(builds, tmp_path_factory.mktemp("today") / "root", builds.wheelhouse())


@pytest.fixture(scope="module")
def released(builds, tmp_path_factory):
    wheelhouse = builds.released_wheelhouse(RELEASE)
    return set_up(builds, tmp_path_factory.mktemp("released") / "root", wheelhouse)


@pytest.fixture
def gateway(installed, tmp_path):
    with booted(installed, tmp_path / "root") as gateway:
        yield gateway


@pytest.fixture
def old_gateway(released, tmp_path):
    with booted(released, tmp_path / "root") as gateway:
        yield gateway


def test_the_service_starts_at_boot_in_its_sandbox(gateway):
    gateway.await_broker()
    gateway.sh("mosquitto_pub -h 127.0.0.1 -q 1 -t garden/moisture -m 27.3")
    estimate = gateway.sh("mosquitto_sub -h 127.0.0.1 -t '+/site/garden/estimate' -C 1 -W 30")
    assert json.loads(estimate)["status"] == "ok"
    pid = gateway.show("MainPID")
    assert gateway.sh(f"stat -c %U /proc/{pid}/fd") == "edge-estimator"
    status = gateway.sh(f"cat /proc/{pid}/status")
    for line in r"CapEff:\s0+", r"NoNewPrivs:\s1", r"Seccomp:\s2":
        assert re.search(f"(?m)^{line}$", status)
    assert "Read-only" in gateway.sh(f"nsenter -t {pid} --mount touch /opt/file", status=1)


def test_the_install_is_small_and_every_extra_still_works(gateway):
    megabytes = int(gateway.sh("du -s --block-size=MB /opt/edge-estimator").partition("MB")[0])
    print(f"the install takes {megabytes} MB")
    assert megabytes < 400
    assert not gateway.sh("find /opt/edge-estimator -name 'nats-server*'")
    gateway.sh(f"edge-estimator simulate {CONFIG} --duration '5 d' --output /tmp/garden.csv")
    gateway.sh(f"edge-estimator replay {CONFIG} /tmp/garden.csv --plot /tmp/garden.png")
    modules = "google.protobuf.message, numpy.testing, openpyxl, scipy.optimize, scipy.stats"
    gateway.sh(f"/opt/edge-estimator/current/bin/python -c 'import {modules}'")


def test_the_password_reaches_the_service_and_check_but_no_other_user(gateway):
    gateway.require_password()
    gateway.systemctl("restart")
    gateway.await_broker()
    assert "is valid" in gateway.sh(f"edge-estimator check {CONFIG}")
    assert "is valid" in gateway.sh(f"runuser -u edge-estimator edge-estimator check {CONFIG}")
    assert "denied" in gateway.sh("runuser -u nobody cat /etc/edge-estimator/mqtt-password", 1)


def test_the_installers_command_reloads_and_also_mends_a_failed_start(gateway):
    said = gateway.sh("sh /root/new/install.sh")
    command, pid = re.search(r"then: (systemctl .*?);", said)[1], gateway.show("MainPID")
    gateway.configure(sites=GARDEN + GARDEN.replace("garden", "orchard"))
    gateway.sh(command)
    wait_for(lambda: gateway.show("StatusText").startswith("2 sites"))
    assert gateway.show("MainPID") == pid

    gateway.configure("colour = 1")
    gateway.systemctl("restart", status=1)
    assert (gateway.show("ActiveState"), gateway.show("ExecMainStatus")) == ("failed", "2")
    gateway.configure()
    gateway.sh(command)
    assert gateway.show("ActiveState") == "active"


@pytest.mark.parametrize("signal", ["KILL", "STOP"])
def test_a_killed_or_hung_service_is_restarted_and_loses_no_reading(gateway, signal):
    gateway.sh(
        "mkdir /etc/systemd/system/edge-estimator.service.d; cd /etc/systemd/system/edge*.d;"
        "cat >quick.conf; systemctl daemon-reload",
        stdin="[Service]\nWatchdogSec=10\nRestartSec=1\n",
    )
    gateway.configure()
    gateway.systemctl("restart")
    gateway.await_broker()
    gateway.send(0, 24)
    gateway.history(24)
    gateway.sh(f"kill -{signal} {gateway.show('MainPID')}")
    gateway.send(24, 48)
    wait_for(lambda: (gateway.show("NRestarts"), gateway.show("SubState")) == ("1", "running"), 120)
    gateway.history(48)


def test_a_store_that_root_has_copied_in_is_used(gateway):
    gateway.configure()
    gateway.systemctl("restart")
    gateway.await_broker()
    gateway.send(0, 24)
    before = gateway.history(24)
    gateway.systemctl("stop")
    gateway.sh(f"mv {STATE}/store.sqlite /root; cp /root/store.sqlite {STATE}")
    by_hand = gateway.sh(f"runuser -u edge-estimator edge-estimator run {CONFIG}", status=2)
    assert "sudo chown -R" in by_hand
    gateway.sh(f"ln -s /etc/shadow {STATE}/link")
    gateway.systemctl("start")
    assert gateway.history(24) == before
    assert gateway.sh("stat -c %U /etc/shadow") == "root"


def test_removal_keeps_the_configuration_and_the_store(gateway):
    gateway.await_broker()
    gateway.sh("sh /root/new/install.sh remove")
    assert (gateway.show("LoadState"), gateway.show("ActiveState")) == ("not-found", "inactive")
    gateway.sh(f"test ! -e /opt/edge-estimator; test -s {CONFIG}; test -s {STATE}/store.sqlite")


def test_an_upgrade_keeps_the_store_and_a_copy_of_it_allows_going_back(old_gateway):
    gateway = old_gateway
    gateway.require_password()
    gateway.systemctl("restart")
    gateway.await_broker()
    gateway.send(0, 24)
    before = gateway.history(24)

    gateway.systemctl("stop")
    gateway.sh(f"tar -C / -cf /root/before.tar etc/edge-estimator {STATE[1:]}")
    gateway.send(24, 36)
    gateway.sh("sh /root/new/install.sh")
    assert gateway.show("ActiveState") == "inactive"
    gateway.systemctl("start")
    assert gateway.sh("edge-estimator --version") == "0.2.0"
    gateway.await_broker()
    gateway.send(36, 48)
    assert [e["values"] for e in gateway.history(48)[:24]] == [e["values"] for e in before]
    assert not re.search(r'"level": "(warning|error)"', gateway.log())
    assert "garden" in gateway.sh(f"edge-estimator status {CONFIG}", status=None)
    assert "is valid" in gateway.sh(f"runuser -u edge-estimator edge-estimator check {CONFIG}")

    gateway.systemctl("stop")
    gateway.sh("sh /root/installed/install.sh")
    gateway.systemctl("start", status=1)
    wait_for(lambda: "from a newer edge-estimator" in gateway.sh("journalctl -u edge-estimator"))
    gateway.sh(f"mv {STATE} {STATE}-0.2.0; tar -C / -xf /root/before.tar")
    gateway.systemctl("start")
    assert gateway.sh("edge-estimator --version") == "0.1.0"
    assert gateway.history(24) == before


def test_a_running_release_with_its_embedded_broker_is_upgraded_to_each_broker(old_gateway):
    gateway = old_gateway
    gateway.configure("embedded = true\nport = 1884")
    gateway.sh("ln -s $(command -v nats-server) /usr/local/bin/")
    gateway.systemctl("restart")
    gateway.await_broker()
    gateway.send(0, 12, port=1884)
    gateway.history(12)

    gateway.sh("rm /usr/local/bin/nats-server; sh /root/new/install.sh")
    for turn, name in enumerate(["mosquitto", "nats-server", "amqtt"], 1):
        gateway.await_broker()
        log = gateway.log()
        assert f'"program": "{name}"' in log
        assert ("waiting messages of nats-server" in log) == (name != "nats-server")
        assert ('"session_kept": true' in log) == (name == "nats-server")
        gateway.send(12 * turn, 12 * turn + 12, port=1884)
        gateway.history(12 * turn + 12)
        gateway.sh(f"rm -f /usr/sbin/{name}")
        gateway.systemctl("restart")
