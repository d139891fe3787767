"""The bytes that the daemon writes for each sample of a simulated dredger at 1 Hz, in real time."""

import json
import re
import time
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.daemon import line, require_mosquitto
from edge_estimator.settings.load import load_settings
from tests.support.live import Client, Daemon, Mosquitto, command
from tests.support.shared import ROOT

_SHIP = ROOT / "config" / "hopper.toml"
_EARLIER, _SETTLING, _MEASURED = 1800, 20, 900
"""Samples. The earlier ones come at once, so that the journal is as full as it is after a day."""


def measure():
    require_mosquitto()
    with ExitStack() as stack:
        # /tmp may be in memory, where writes are not counted.
        folder = Path(stack.enter_context(TemporaryDirectory(dir="/var/tmp")))
        stack.callback((broker := Mosquitto(folder / "broker").start()).stop)
        stack.callback((client := Client(broker.port)).close)
        daemon = Daemon(folder, broker.port).configure(_SHIP.read_text())
        stack.callback(daemon.start().stop, kill=True)
        samples = _samples(folder)
        _send(client, islice(samples, _EARLIER), period=0.01)
        daemon.stop(), daemon.start()  # which trims the journal
        _send(client, islice(samples, _SETTLING), period=1.0)
        before = _written(daemon.process)
        _send(client, samples, period=1.0)
        yield line("writes", kb_a_sample=(_written(daemon.process) - before) / 1000 / _MEASURED)


def _send(client, samples, period):
    began = time.monotonic()
    for number, messages in enumerate(samples, 1):
        for topic, payload in messages.items():
            client.paho.publish(topic, json.dumps(payload), 1)
        time.sleep(max(began + number * period - time.monotonic(), 0))


def _written(process):
    """What the process has sent to the disk, which takes whole pages of memory."""
    return int(
        re.search(r"^write_bytes: (\d+)", Path(f"/proc/{process.pid}/io").read_text(), re.M)[1]
    )


def _samples(folder):
    """Each second's payloads, on the four topics of the example's instruments."""
    file, sensors = folder / "ship.jsonl", load_settings(_SHIP).sites["ship"].sensors
    duration = f"{_EARLIER + _SETTLING + _MEASURED - 1} s"
    command("simulate", _SHIP, "--interval", "1 s", "--duration", duration, "-o", file, check=True)
    for row in map(json.loads, file.read_text().splitlines()):
        messages = {}
        for name, sensor in sensors.items():
            messages.setdefault(sensor.topic, {"time": row["time"]})[name] = row[name]
        yield messages
