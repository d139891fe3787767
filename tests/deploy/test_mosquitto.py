"""The files together, with their addresses moved to loopback and their paths to tmp_path."""

import os
import subprocess
from contextlib import contextmanager

import pytest
import trustme
from paho.mqtt import client as paho

from tests.support.deploy import DEPLOY, accepted
from tests.support.live import Mosquitto, free_port, listening, program, wait_for


class Gateway(Mosquitto):
    """As Debian runs it: a main file that includes a folder."""

    def configure(self, moves):
        text = "".join(file.read_text() for file in sorted(DEPLOY.glob("mosquitto/*.conf")))
        for old, new in moves.items():
            assert text.count(f"{old}\n") == 1, old
            text = text.replace(f"{old}\n", f"{new}\n")
        (self.folder / "conf.d").mkdir()
        (self.folder / "conf.d/ours.conf").write_text(text)
        (self.folder / "mosquitto.conf").write_text(
            f"persistence true\npersistence_location {self.folder}/\nlog_dest none\n"
            f"{'user root' if os.geteuid() == 0 else ''}\ninclude_dir {self.folder}/conf.d\n"
        )

    def start(self):
        self.process = subprocess.Popen(
            [program("mosquitto"), "-c", self.folder / "mosquitto.conf"]
        )
        wait_for(lambda: listening(self.port))


@pytest.fixture
def gateway(tmp_path, idle_broker):
    """Bridged, with TLS and a password, to ``idle_broker``."""
    gateway, uplink, passwords = Gateway(tmp_path / "gateway"), free_port(), tmp_path / "passwd"
    accepted("mosquitto_passwd", "-c", "-b", passwords, "gateway-1", "change-me")
    for user in ("edge-estimator", "homeassistant"):
        accepted("mosquitto_passwd", "-b", passwords, user, "change-me")
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    pem = tmp_path / "cloud.pem"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    idle_broker.extra = (
        f"listener {uplink} 127.0.0.1\npassword_file {passwords}\ncertfile {pem}\nkeyfile {pem}"
    )
    gateway.configure(
        {
            "listener 1883": f"listener {gateway.port} 127.0.0.1",
            "password_file /etc/mosquitto/passwd": f"password_file {passwords}",
            "acl_file /etc/mosquitto/access.acl": f"acl_file {DEPLOY / 'mosquitto/access.acl'}",
            "address broker.example.com:8883": f"address 127.0.0.1:{uplink}",
            "bridge_capath /etc/ssl/certs": f"bridge_cafile {tmp_path / 'ca.pem'}",
        }
    )
    yield gateway
    gateway.stop(kill=True)


@contextmanager
def session(port, name, user="edge-estimator"):
    """A client with the password, and the payloads that it gets."""
    client, received = paho.Client(paho.CallbackAPIVersion.VERSION2, name, clean_session=False), []
    client.username_pw_set(user, "change-me")
    client.on_message = lambda _c, _d, message: received.append(message.payload)
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        wait_for(client.is_connected)
        yield client, received
    finally:
        client.disconnect()
        client.loop_stop()


def test_messages_outlast_an_absent_reader_a_dead_uplink_and_a_restart(
    gateway, idle_broker, connect
):
    gateway.start()
    with session(gateway.port, "reader") as (reader, _):
        reader.subscribe("edge-estimator/#", 1)
        wait_for(reader.publish("other", qos=1).is_published)
    payloads = [b"%d" % number for number in range(1200)]  # by default, 1,000 would be kept
    with session(gateway.port, "device") as (device, _):
        for at, payload in enumerate(payloads):
            sent = device.publish("edge-estimator/x", payload, qos=int(at >= 1190))
        wait_for(sent.is_published)

    gateway.stop()
    cloud = connect(idle_broker.start().port)
    gateway.start()
    with session(gateway.port, "reader") as (_, received):
        wait_for(lambda: payloads[-1] in received and payloads[-1] in cloud.on("/x"), 10)
    assert received == cloud.on("/x") == payloads


def test_a_device_can_publish_its_readings_but_no_estimate_or_note(gateway):
    gateway.start()
    topics = [
        "edge-estimator/site/a/estimate",
        "edge-estimator/site/a/note",
        "homeassistant/x",
        "farm/a",
    ]
    with (
        session(gateway.port, "daemon") as (daemon, heard),
        session(gateway.port, "home", "homeassistant") as (home, shown),
    ):
        for client in daemon, home:
            client.subscribe("#", 1)
            wait_for(client.publish("$ready", qos=1).is_published)
        with session(gateway.port, "device", "gateway-1") as (device, _):
            for topic in topics:
                wait_for(device.publish(topic, topic, qos=1).is_published)
        daemon.publish(topics[0], b"true", qos=1)
        wait_for(lambda: b"true" in shown and b"true" in heard)
    assert heard == shown == [b"farm/a", b"true"]
