"""The bytes that the daemon writes for each sample of a simulated dredger at 1 Hz, in real time."""

import json
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.daemon import line, require_mosquitto
from edge_estimator.settings.load import load_settings
from tests.support.live import Client, Daemon, Mosquitto, command
from tests.support.shared import ROOT

_SHIP = ROOT / "config" / "hopper.toml"
_WARM_UP, _MEASURED = 20, 600
"""Seconds. The measured ones span two rounds of checkpoints, with their archive and history."""


def measure():
    require_mosquitto()
    with ExitStack() as stack:
        # /tmp may be in memory, where writes are not counted.
        folder = Path(stack.enter_context(TemporaryDirectory(dir="/var/tmp")))
        stack.callback((broker := Mosquitto(folder / "broker").start()).stop)
        stack.callback((client := Client(broker.port)).close)
        daemon = Daemon(folder, broker.port).configure(_SHIP.read_text())
        samples = _samples(folder)
        stack.callback(daemon.start().stop, kill=True)
        began = time.monotonic()
        for second, messages in enumerate(samples[: _WARM_UP + _MEASURED]):
            time.sleep(max(began + second - time.monotonic(), 0))
            if second == _WARM_UP:
                before = _written(daemon.process)
            for topic, payload in messages.items():
                client.paho.publish(topic, json.dumps(payload), 1)
        to_disk, to_files = (_written(daemon.process)[key] - before[key] for key in _COUNTS)
        yield line(
            "writes",
            kb_a_sample=to_disk / 1000 / _MEASURED,
            kb_handed_to_the_kernel=to_files / 1000 / _MEASURED,
            messages_a_sample=len(messages),
            estimates=len(client.final("ship")),
        )


_COUNTS = "write_bytes", "wchar"


def _written(process):
    rows = Path(f"/proc/{process.pid}/io").read_text().splitlines()
    return {key: int(count) for key, count in (row.split(": ") for row in rows)}


def _samples(folder):
    """Each second's payloads by topic."""
    file, sensors = folder / "ship.jsonl", load_settings(_SHIP).sites["ship"].sensors
    options = "--interval", "1 s", "--duration", f"{_WARM_UP + _MEASURED} s", "--output", file
    command("simulate", _SHIP, *options, check=True)
    samples = []
    for row in map(json.loads, file.read_text().splitlines()):
        samples.append(messages := {})
        for name, sensor in sensors.items():
            messages.setdefault(sensor.topic, {"time": row["time"]})[name] = row[name]
    return samples
