"""A real Mosquitto, the real daemon and a client, each on loopback."""

import json
import os
import random
import shutil
import socket
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from contextlib import suppress
from itertools import cycle, islice

import pytest
from paho.mqtt import client as paho
from prometheus_client.parser import text_string_to_metric_families

from tests.support.shared import ROOT

COMMAND = [sys.executable, "-m", "edge_estimator"]
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(ROOT)}
_SHARE = 500
_FIRST = 20_000 + _SHARE * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw-1")[2:]) % 20)
_PORTS = cycle(random.sample(range(_FIRST, _FIRST + _SHARE), _SHARE))


def command(*arguments, **options):
    """Run the command line to its end."""
    options = {"capture_output": True, "text": True, "env": ENVIRONMENT, "timeout": 120, **options}
    return subprocess.run([*COMMAND, *map(str, arguments)], **options)


def wait_for(condition, seconds=40):
    """The condition's value once it is true."""
    deadline = time.monotonic() + seconds
    while True:
        began = time.monotonic()
        if value := condition():
            return value
        assert began < deadline, "the condition never came true"
        # A costly condition must leave the processor to what it waits for.
        time.sleep(min(max(5 * (time.monotonic() - began), 0.02), 0.5))


def free_port():
    """Never one that the kernel may give to a connection, or that another test process picks."""
    for port in islice(_PORTS, _SHARE):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("no port is free")


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def program(name):
    """A program that .ci/run installs. Only outside CI may a test do without."""
    folders = os.environ["PATH"], "/usr/sbin", "/usr/local/sbin", str(ROOT / ".venv/bin")
    found = shutil.which(name, path=os.pathsep.join(folders))
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return found


class Mosquitto:
    """Has an open listener for the test's client, and any that ``extra`` adds."""

    def __init__(self, folder):
        self.folder, self.port, self.extra, self.process = folder, free_port(), "", None
        folder.mkdir()

    def start(self):
        file = self.folder / "mosquitto.conf"
        file.write_text(
            "per_listener_settings true\nmax_queued_messages 100000\nset_tcp_nodelay true\n"
            f"persistence true\npersistence_location {self.folder}/\nlog_dest none\n"
            f"{'user root' if os.geteuid() == 0 else ''}\n{self.extra}\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n"
        )
        self.process = subprocess.Popen([program("mosquitto"), "-c", file])
        wait_for(lambda: listening(self.port))
        return self

    def stop(self, kill=False):
        if self.process:
            (self.process.kill if kill else self.process.terminate)()
            self.process.wait()


class Client:
    """Publishes readings and collects what the daemon publishes. Its session survives outages."""

    def __init__(self, port, topic="edge-estimator/#"):
        self.topic, self.messages, subscribed = topic, [], threading.Event()
        self.paho = paho.Client(paho.CallbackAPIVersion.VERSION2, "test", clean_session=False)
        self.paho.on_connect = self._subscribe
        self.paho.on_subscribe = lambda *_: subscribed.set()
        self.paho.on_message = lambda _c, _d, message: self.messages.append(message)
        self.paho.reconnect_delay_set(0.1, 0.1)
        self.paho.connect("127.0.0.1", port, keepalive=10)
        self.paho.loop_start()
        wait_for(subscribed.is_set)

    def _subscribe(self, _client, _data, flags, *_):
        if not flags.session_present:  # subscribing again would repeat the retained messages
            self.paho.subscribe(self.topic, 1)

    def send(self, topic, *payloads, qos=1, retain=False):
        wait_for(self.paho.is_connected)
        for payload in payloads:
            text = payload if isinstance(payload, bytes) else json.dumps(payload)
            sent = self.paho.publish(topic, text, qos, retain)
        wait_for(sent.is_published)

    def on(self, ending):
        return [message.payload for message in self.messages[:] if message.topic.endswith(ending)]

    def estimates(self, site):
        return [json.loads(payload) for payload in self.on(f"/site/{site}/estimate")]

    def final(self, site):
        """As a consumer keyed on time sees them."""
        latest = {estimate["time"]: estimate for estimate in self.estimates(site)}
        return [latest[time] for time in sorted(latest)]

    def events(self, site):
        return [json.loads(payload)["kind"] for payload in self.on(f"/site/{site}/event")]

    def close(self):
        self.paho.disconnect()
        self.paho.loop_stop()


class Daemon:
    """``edge-estimator run`` as a process, with its log parsed."""

    command, environment = COMMAND, ENVIRONMENT

    def __init__(self, folder, port):
        self.folder, self.port, self.http = folder, port, free_port()
        self.config, self.state = folder / "daemon.toml", folder / "state"
        self.lines, self.process = [], None

    def configure(self, sites, mqtt="", storage=""):
        self.config.write_text(
            f'[mqtt]\nport = {self.port}\nclient_id = "gateway"\n{mqtt}\n'
            f"[http]\nport = {self.http}\n[storage]\n{storage}\n{sites}"
        )
        return self

    def start(self, until="connected", seconds=40, **environment):
        self.lines = lines = []
        self.process = process = subprocess.Popen(
            [*self.command, "run", self.config],
            stderr=subprocess.PIPE,
            text=True,
            env=self.environment | environment,
        )
        self._reader = threading.Thread(
            target=lambda: lines.extend(iter(process.stderr.readline, ""))
        )
        self._reader.start()
        wait_for(lambda: process.poll() is not None or self.logged(until), seconds)
        assert process.poll() is None, "".join(lines)
        return self

    def logged(self, event):
        """The records whose event starts so. Every line must be JSON."""
        assert all(line.startswith("{") for line in self.lines[:]), "".join(self.lines)
        return [r for r in map(json.loads, self.lines[:]) if r["event"].startswith(event)]

    def stop(self, kill=False):
        if self.process:
            (self.process.kill if kill else self.process.terminate)()
            status = self.process.wait(30)
            self._reader.join()
            self.process.stderr.close()
            return status
        return None

    def get(self, path):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            response = opener.open(f"http://127.0.0.1:{self.http}{path}", timeout=20)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            return response.status, response.read().decode()

    def metric(self, name, /, **labels):
        """The sum of the samples that have these labels."""
        return sum(
            sample.value
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for sample in family.samples
            if sample.name == f"edge_estimator_{name}" and labels.items() <= sample.labels.items()
        )
