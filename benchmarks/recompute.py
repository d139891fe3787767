"""What ``recompute`` costs beside ``replay`` of the same messages, and the size of the archive.

A simulated field with a crop sends two probes, a rain counter and the weather every 15 minutes, on
three topics. Both commands run as a user would run them, in turn, and the faster of two runs
counts. Give the days to simulate; the default is a month and a year.
"""

import csv
import json
import os
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from datetime import datetime
from pathlib import Path

from edge_estimator.ingest.messages import Message
from edge_estimator.service.runtime.archiving_runner import ArchivingRunner
from edge_estimator.service.storage.directory import StateDirectory
from edge_estimator.service.storage.store import JournalEntry, WriteBatch, size_limits
from edge_estimator.settings.load import load_settings

SITE = """
[sites.north]
model = { kind = "soil", texture = "loam", latitude = 52.1, longitude = 5.2, crop = "pasture" }
[sites.north.sensors]
shallow = { quantity = "water_content", unit = "%", depth = "10 cm", topic = "farm/probe" }
deep = { quantity = "water_content", unit = "%", depth = "40 cm", topic = "farm/probe" }
gauge = { quantity = "rain_total", topic = "farm/rain" }
air = { quantity = "air_temperature", topic = "farm/weather" }
sun = { quantity = "solar_radiation", topic = "farm/weather" }
"""
DEVICES = {"probe": ("shallow", "deep"), "rain": ("gauge",), "weather": ("air", "sun")}


def run(*arguments: object) -> tuple[float, float]:
    """Return a command's seconds of processor time and its peak memory in MiB."""
    command = [sys.executable, "-m", "edge_estimator", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, arguments
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def fill(config: Path, record: Path) -> None:
    """Give a site its messages as a daemon would, with a checkpoint after every sample."""
    settings, position = load_settings(config), 0
    with StateDirectory(settings.storage.path) as folder, closing(folder.open_store()) as store:
        saved = store.register_sites(["north"])["north"]
        runner = ArchivingRunner(
            "north", settings.sites["north"], saved, settings.mqtt, folder.database
        )
        for row in csv.DictReader(record.read_text().splitlines()):
            arrival = round(datetime.fromisoformat(row["time"]).timestamp() * 1e6)
            for device, names in DEVICES.items():
                body = {"time": row["time"]} | {name: float(row[name]) for name in names}
                position, delay = position + 1, int.from_bytes(os.urandom(2)) * 30
                message = Message(f"farm/{device}", json.dumps(body).encode(), arrival + delay)
                runner.queue.append(JournalEntry(position, message))
            result = runner.run_batch(9, checkpoint=True)
            result.outgoing.clear()
            result.add_to(batch := WriteBatch())
            store.commit(batch, size_limits(settings.storage))


def archive_bytes(database: Path) -> int:
    """Return the size on disk of the archive's tables and their indexes."""
    query = "SELECT sum(pgsize) FROM dbstat WHERE name GLOB 'archive*' OR name GLOB 'snapshots*'"
    with closing(sqlite3.connect(database)) as store:
        return int(store.execute(query).fetchone()[0])


def main() -> None:
    if sys.argv[1:2] == ["fill"]:  # in a process of its own, whose memory no command inherits
        return fill(*map(Path, sys.argv[2:]))
    print("days  archive MB  replay s  recompute s  ratio  recompute MiB")
    for days in map(int, sys.argv[1:] or (30, 365)):
        with tempfile.TemporaryDirectory() as name:
            config, record, kept = (Path(name, f) for f in ("site.toml", "field.csv", "kept.jsonl"))
            config.write_text(SITE)
            span = "--duration", f"{days} d", "--interval", "15 min", "--start", "2025-01-01T00:00Z"
            run("simulate", config, *span, "--seed", 1, "--output", record)
            subprocess.run([sys.executable, __file__, "fill", config, record], check=True)
            size = archive_bytes(Path(name, "state", "store.sqlite")) / 1e6
            run("export", config, "--output", kept)
            replay = "replay", config, kept, "--output", Path(name, "estimates.jsonl")
            runs = [(run(*replay), run("recompute", config)) for _ in range(2)]
            (replayed, _), (seconds, memory) = map(min, zip(*runs, strict=True))
            ratio = replayed / seconds
            print(
                f"{days:4} {size:11.1f} {replayed:9.1f} {seconds:12.1f} {ratio:6.2f} {memory:14.0f}"
            )
    return None


if __name__ == "__main__":
    main()
