"""The daemon on a real Mosquitto: throughput beside a bare client, latency, memory and idling.

    python -m benchmarks.daemon [throughput] [gateway] [scale]        (Linux, with Mosquitto)

Each simulated field sends four probes and its rain in one message, stamped 15 min after the last.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median

import numpy as np

from edge_estimator.ingest.reading import iso
from tests.support.live import ENVIRONMENT, Client, Daemon, Mosquitto, wait_for
from tests.support.sites import DAY, MINUTE, START

DEPTHS = {"a": 0.1, "b": 0.2, "c": 0.4, "d": 0.8}
ROUNDS = 5


def report(name, **figures):
    print(json.dumps({"name": name, **{k: round(v, 3) for k, v in figures.items()}}), flush=True)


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
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.broker = Mosquitto(self.folder / "broker").start()
        stack.callback(self.broker.stop)
        self.client = Client(self.broker.port, topic="edge-estimator/site/+/estimate")
        stack.callback(self.client.close)
        self.client.paho.on_message = self._count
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
        stack.callback(daemon.start(seconds=600).stop)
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


def throughput():
    with daemon_rig(100, "ekf-rem") as (ours, daemon, _), peer_rig(100) as (theirs, peer):
        ours.drain(daemon, 1000), theirs.drain(peer, 1000)
        runs = [(*ours.drain(daemon, 5000), *theirs.drain(peer, 5000)) for _ in range(ROUNDS)]
    rate, cost, peer_rate, peer_cost = map(median, zip(*runs, strict=True))
    report(
        "daemon",
        ratio=median(run[0] / run[2] for run in runs),
        messages_a_second=rate,
        peer_messages_a_second=peer_rate,
        processor_ms=1000 * cost,
        peer_processor_ms=1000 * peer_cost,
    )


def gateway():
    """One site with the default estimator."""
    with daemon_rig(1) as (rig, daemon, started):
        report("start-up", seconds=started)
        delays = []
        for _ in range(500):
            began = time.perf_counter()
            rig.send(1)
            rig.settle()
            delays.append(1000 * (rig.last_heard - began))
        report("latency", median_ms=median(delays), p99_ms=np.percentile(delays, 99))
        used = processor_time(daemon)
        time.sleep(60)
        report("idle", processor_percent=(processor_time(daemon) - used) / 60 * 100)
        report("memory-1-site", mib=resident_mib(daemon))
    with daemon_rig(1000) as (rig, daemon, started):
        rig.drain(daemon, 10_000), rig.drain(daemon, 20_000)
        report("memory-1000-sites", mib=resident_mib(daemon), start_up_seconds=started)


def scale():
    """Messages come a few at a time, so that a small number of sites gets no longer turns."""
    costs = {}
    for sites in 10, 10_000:
        with daemon_rig(sites, "ekf-rem") as (rig, daemon, _):
            rig.drain(daemon, 20_000)
            used = processor_time(daemon)
            for _ in range(1000):
                rig.send(10)
                rig.settle()
            costs[sites] = (processor_time(daemon) - used) / 10
    report(
        "sites", ratio=costs[10] / costs[10_000], ms_with_10=costs[10], ms_with_10000=costs[10_000]
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (throughput, gateway, scale)}
    for name in sys.argv[1:] or parts:
        parts[name]()
