"""Messages a second through Mosquitto: 100 soil sites on EKF-REM, beside a bare paho client."""

from statistics import median

from benchmarks.daemon import daemon_rig, line, peer_rig

_ROUNDS = 5


def measure():
    with daemon_rig(100, "ekf-rem") as (ours, daemon, _), peer_rig(100) as (theirs, peer):
        ours.drain(daemon, 1000), theirs.drain(peer, 1000)
        runs = [(*ours.drain(daemon, 5000), *theirs.drain(peer, 5000)) for _ in range(_ROUNDS)]
    rate, cost, peer_rate, peer_cost = map(median, zip(*runs, strict=True))
    yield line(
        "daemon",
        ratio=median(run[0] / run[2] for run in runs),
        messages_a_second=rate,
        peer_messages_a_second=peer_rate,
        processor_ms=1000 * cost,
        peer_processor_ms=1000 * peer_cost,
    )
