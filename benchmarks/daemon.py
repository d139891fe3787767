"""The daemon, or its peer, on a real Mosquitto. It needs Linux.

Each simulated field sends four probes and its rain in one message, stamped 15 min after the last.
"""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from edge_estimator.ingest.reading import iso
from tests.support.live import ENVIRONMENT, Client, Daemon, Mosquitto, wait_for
from tests.support.sites import DAY, MINUTE, START

DEPTHS = {"a": 0.1, "b": 0.2, "c": 0.4, "d": 0.8}


def line(name, **figures):
    return {"name": name, **{key: round(figure, 3) for key, figure in figures.items()}}


def report(name, **figures):
    print(json.dumps(line(name, **figures)), flush=True)


def require_mosquitto():
    path = f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin"
    if sys.platform != "linux" or not shutil.which("mosquitto", path=path):
        sys.exit("this benchmark needs Linux and Mosquitto: apt install mosquitto")


def fields(count, estimator=None):
    lines = []
    for n in range(count):
        lines += [f"[sites.f{n}]", 'model = { kind = "soil", texture = "loam" }']
        lines += [f'estimator = "{estimator}"'] if estimator else []
        topic = f'topic = "in/f{n}"'
        lines += [f'sensors.rain = {{ quantity = "rain", {topic} }}']
        lines += [
            f'sensors.{name} = {{ quantity = "water_content", depth = {depth}, {topic} }}'
            for name, depth in DEPTHS.items()
        ]
    return "\n".join(lines)


class Rig:
    """A broker, the fields that publish to it, and a count of the estimates that come back."""

    def __init__(self, stack, sites):
        require_mosquitto()
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.broker = Mosquitto(self.folder / "broker").start()
        stack.callback(self.broker.stop)
        self.client = Client(self.broker.port, topic="edge-estimator/site/+/estimate")
        stack.callback(self.client.close)
        self.client.paho.on_message = self._count
        # Or a reading would wait 40 ms in this client, behind its last acknowledgement.
        self.client.paho.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._sites, self._rng = sites, np.random.default_rng(0)
        self._sent = self._received = self.last_heard = 0

    def _count(self, *_):
        self.last_heard = time.perf_counter()
        self._received += 1

    def send(self, count):
        for number in range(self._sent, self._sent + count):
            sample, site = divmod(number, self._sites)
            water = self._rng.normal(0.27 + 0.02 * np.cos(sample / 200), 0.001, 4).round(4)
            payload = {
                "time": iso(START - 400 * DAY + 15 * MINUTE * sample),
                "rain": 1.0 * ((sample + site) % 50 == 49),
                **dict(zip(DEPTHS, water.tolist(), strict=True)),
            }
            sent = self.client.paho.publish(f"in/f{site}", json.dumps(payload), 1)
            if number % 1000 == 0:
                sent.wait_for_publish()
        self._sent += count
        sent.wait_for_publish()

    def settle(self):
        wait_for(lambda: self._received >= self._sent, 600)

    def drain(self, process, count):
        """Messages a second, and processor seconds for each, over a backlog in the broker."""
        process.send_signal(signal.SIGSTOP)
        self.send(count)
        began, used = time.perf_counter(), processor_time(process)
        process.send_signal(signal.SIGCONT)
        self.settle()
        return count / (self.last_heard - began), (processor_time(process) - used) / count


def processor_time(process):
    user, system = Path(f"/proc/{process.pid}/stat").read_text().rsplit(")")[-1].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def resident_mib(process):
    return (
        int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
        * os.sysconf("SC_PAGESIZE")
        / 2**20
    )


@contextmanager
def daemon_rig(sites, estimator=None):
    with ExitStack() as stack:
        rig = Rig(stack, sites)
        daemon = Daemon(rig.folder, rig.broker.port).configure(fields(sites, estimator))
        began = time.perf_counter()
        stack.callback(daemon.start(seconds=600).stop, kill=True)
        yield rig, daemon.process, time.perf_counter() - began


@contextmanager
def peer_rig(sites):
    with ExitStack() as stack:
        rig = Rig(stack, sites)
        arguments = [sys.executable, "-m", "benchmarks.republisher", str(rig.broker.port)]
        peer = subprocess.Popen(arguments, stdout=subprocess.PIPE, env=ENVIRONMENT)
        stack.enter_context(peer)
        stack.callback(peer.kill)
        peer.stdout.readline()
        yield rig, peer
