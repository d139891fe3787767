"""Messages a second through Mosquitto for 100 soil sites, beside a bare paho client."""

from functools import partial
from statistics import median

from benchmarks.daemon import daemon_rig, line, peer_rig
from benchmarks.feeds import Crops, Fields

_ROUNDS = 5


def measure():
    for ending, workers in ("", 0), ("-workers", 3):
        yield _beside_relay(f"daemon{ending}", partial(Fields, 100, "ekf-rem"), 5000, workers)
        yield _beside_relay(f"daemon-default{ending}", partial(Crops, 100), 6000, workers)


def _beside_relay(name, fields, count, workers):
    with daemon_rig(fields(), workers) as (ours, daemon, _), peer_rig(fields()) as (theirs, peer):
        ours.drain(daemon, 3000), theirs.drain(peer, 3000)
        runs = [(*ours.drain(daemon, count), *theirs.drain(peer, count)) for _ in range(_ROUNDS)]
    rate, cost, peer_rate, peer_cost = map(median, zip(*runs, strict=True))
    return line(
        name,
        ratio=median(run[0] / run[2] for run in runs),
        messages_a_second=rate,
        peer_messages_a_second=peer_rate,
        processor_ms=1000 * cost,
        peer_processor_ms=1000 * peer_cost,
    )
