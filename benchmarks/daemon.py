"""The daemon, or its peer, on a real Mosquitto. It needs Linux."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from pathlib import Path

from tests.support.live import ENVIRONMENT, Client, Daemon, Mosquitto, wait_for


def line(name, **figures):
    return {"name": name, **{key: round(figure, 3) for key, figure in figures.items()}}


def report(name, **figures):
    print(json.dumps(line(name, **figures)), flush=True)


def require_mosquitto():
    path = f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin"
    if sys.platform != "linux" or not shutil.which("mosquitto", path=path):
        sys.exit("this benchmark needs Linux and Mosquitto: apt install mosquitto")


class Rig:
    """A broker, the fields that publish to it, and a count of their whole estimates."""

    def __init__(self, stack, fields, messages_an_answer=1):
        require_mosquitto()
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.broker = Mosquitto(self.folder / "broker").start()
        stack.callback(self.broker.stop)
        self.client = Client(self.broker.port, topic="edge-estimator/site/+/estimate")
        stack.callback(self.client.close)
        self.client.paho.on_message = self._count
        # Or a reading would wait 40 ms in this client, behind its last acknowledgement.
        self.client.paho.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._messages, self._messages_an_answer = fields.messages(), messages_an_answer
        self._sent = self._answered = self.last_heard = 0

    def _count(self, _client, _data, message):
        self.last_heard = time.perf_counter()
        self._answered += self._messages_an_answer * (b'"reading":null' not in message.payload)

    def send(self, count):
        for number, (topic, payload) in enumerate(islice(self._messages, count)):
            sent = self.client.paho.publish(topic, payload, 1)
            if number % 1000 == 0:
                sent.wait_for_publish()
        self._sent += count
        sent.wait_for_publish()

    def settle(self):
        wait_for(lambda: self._answered >= self._sent, 600)

    def drain(self, process, count):
        """Messages a second, and processor seconds for each, over a backlog in the broker."""
        process.send_signal(signal.SIGSTOP)
        self.send(count)
        used, began = processor_time(process), time.perf_counter()
        process.send_signal(signal.SIGCONT)
        self.settle()
        return count / (self.last_heard - began), (processor_time(process) - used) / count


def processor_time(process):
    """The seconds that a process and its running children have used."""
    ticks = 0
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            fields = stat.read_text().rsplit(")")[-1].split()
            if str(process.pid) in (stat.parent.name, fields[1]):
                ticks += int(fields[11]) + int(fields[12])
    return ticks / os.sysconf("SC_CLK_TCK")


def resident_mib(process):
    return (
        int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
        * os.sysconf("SC_PAGESIZE")
        / 2**20
    )


@contextmanager
def daemon_rig(fields, workers=0):
    with ExitStack() as stack:
        rig = Rig(stack, fields, fields.messages_a_sample)
        daemon = Daemon(rig.folder, rig.broker.port).configure(
            f"[daemon]\nworkers = {workers}\n{fields.config()}"
        )
        began = time.perf_counter()
        stack.callback(daemon.start(seconds=600).stop, kill=True)
        yield rig, daemon.process, time.perf_counter() - began


@contextmanager
def peer_rig(fields):
    with ExitStack() as stack:
        rig = Rig(stack, fields)
        arguments = [sys.executable, "-m", "benchmarks.republisher", str(rig.broker.port)]
        peer = subprocess.Popen(arguments, stdout=subprocess.PIPE, env=ENVIRONMENT)
        stack.enter_context(peer)
        stack.callback(peer.kill)
        peer.stdout.readline()
        yield rig, peer
