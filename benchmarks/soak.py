"""Whether the daemon's memory and disk stay flat, and what it writes for each sample.

    python -m benchmarks.soak [MESSAGES]        (Linux, with Mosquitto)

Simulated fields and dredgers publish through a real broker. One message in twenty is a duplicate,
late or unreadable. Prints a JSON line for each stage, and exits 1 if either grew by over 10% from
the second quarter of the run to the last.
"""

import json
import sys
import tempfile
import time
from contextlib import ExitStack
from itertools import count, islice
from pathlib import Path

import numpy as np

from edge_estimator.ingest.reading import iso
from tests.support.live import Client, Daemon, Mosquitto, wait_for
from tests.support.sites import MINUTE, START

SITES_OF_A_KIND, STAGES, BURST = 10, 20, 1000
YEAR = 525_600 * MINUTE
FIELD = """
[sites.field{n}]
model = {{ kind = "soil", texture = "loam" }}
sensors.shallow = {{ quantity = "water_content", depth = 0.1, topic = "in/field{n}" }}
sensors.deep = {{ quantity = "water_content", depth = 0.4, topic = "in/field{n}" }}
sensors.rain = {{ quantity = "rain", topic = "in/field{n}" }}
"""
SHIP = """
[sites.ship{n}]
model = {{ kind = "hopper" }}
sensors.volume = {{ quantity = "hopper_volume", topic = "in/ship{n}" }}
sensors.mass = {{ quantity = "hopper_mass", topic = "in/ship{n}" }}
sensors.flow = {{ quantity = "inflow", topic = "in/ship{n}" }}
sensors.density = {{ quantity = "inflow_density", topic = "in/ship{n}" }}
"""


def field(k, rng):
    shallow, deep = rng.normal(0.27 + 0.03 * np.sin(k / 100), 0.003, 2).round(4)
    rain = 2.0 if k % 40 == 0 else 0.0
    stamp = iso(START - 2 * YEAR + round(15 * MINUTE * k))
    return {"time": stamp, "shallow": shallow, "deep": deep, "rain": rain}


def ship(k, rng):
    values = rng.normal([12600, 2.3e7, 11, 1300], [10, 12000, 0.15, 10]).round(2)
    names = "volume", "mass", "flow", "density"
    return {"time": iso(START + round(MINUTE * k / 12)), **dict(zip(names, values, strict=True))}


def traffic(rng):
    """Topics, payloads, and whether each brings a new sample."""
    for k in count():
        for n in range(SITES_OF_A_KIND):
            for make in field, ship:
                topic, payload = f"in/{make.__name__}{n}", json.dumps(make(k, rng)).encode()
                yield topic, payload, True
                if rng.random() < 0.05:
                    late = json.dumps(make(k - 1.5, rng)).encode()
                    odd = [payload, late, payload[:-9]][rng.integers(3)]
                    yield topic, odd, odd is late


def proc(daemon, file, key):
    lines = Path(f"/proc/{daemon.process.pid}/{file}").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(key))


def drain(daemon, samples):
    """Wait until the daemon is within a burst of the publisher, so that no backlog builds up."""
    wait_for(lambda: daemon.metric("step_seconds_count") >= samples - BURST, 120)


def lone_sample(daemon, client, make, rng):
    """Bytes that reach the disk for a sample that shares its commits with no other."""
    before, samples = proc(daemon, "io", "write_bytes"), 12
    for k in range(samples):
        client.send(f"in/{make.__name__}0", make(k - samples, rng))
        time.sleep(5.5)  # longer than the daemon waits to clear what was delivered
    return round((proc(daemon, "io", "write_bytes") - before) / samples)


def main(total):
    rng, stages = np.random.default_rng(0), []
    sites = "".join(FIELD.format(n=n) + SHIP.format(n=n) for n in range(SITES_OF_A_KIND))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = Mosquitto(folder / "broker").start()
        stack.callback(broker.stop)
        client = Client(broker.port, topic="edge-estimator/daemon/#")
        stack.callback(client.close)
        # The history grows until it meets its limit, which must be within the warm-up.
        storage = 'checkpoint_interval = 30\nhistory_limit = "8 MB"'
        daemon = Daemon(folder, broker.port).configure(sites, storage=storage)
        stack.callback(daemon.start().stop)

        for make in field, ship:
            written = lone_sample(daemon, client, make, rng)
            print(json.dumps({"name": f"lone-{make.__name__}-sample", "bytes_written": written}))
        messages, samples = traffic(rng), 0
        for stage in range(1, STAGES + 1):
            began, written = time.monotonic(), proc(daemon, "io", "write_bytes")
            for _ in range(total // STAGES // BURST):
                for topic, payload, new in islice(messages, BURST):
                    client.paho.publish(topic, payload, 1)
                    samples += new
                drain(daemon, samples)
            stages.append(
                {
                    "messages": stage * total // STAGES,
                    "memory_mib": round(proc(daemon, "status", "VmRSS") / 1024, 1),
                    "disk_mb": round(
                        sum(f.stat().st_size for f in daemon.state.iterdir()) / 1e6, 1
                    ),
                    "bytes_written": (proc(daemon, "io", "write_bytes") - written)
                    * STAGES
                    // total,
                    "messages_a_second": round(total / STAGES / (time.monotonic() - began)),
                }
            )
            print(json.dumps(stages[-1]), flush=True)
        wait_for(lambda: daemon.metric("messages_total") >= total)
        print(json.dumps({"name": "errors", "count": daemon.metric("errors_total")}))

    early, late = stages[STAGES // 4 : STAGES // 2], stages[-STAGES // 4 :]
    growth = {
        k: max(s[k] for s in late) / max(s[k] for s in early) for k in ("memory_mib", "disk_mb")
    }
    print(json.dumps({"name": "growth", **{key: round(ratio, 3) for key, ratio in growth.items()}}))
    return int(max(growth.values()) > 1.1)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000))
