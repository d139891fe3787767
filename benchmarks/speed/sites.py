"""The daemon's processor time for a message, with 10 sites and with 10,000."""

from benchmarks.daemon import daemon_rig, line, processor_time


def measure():
    few, many = _milliseconds(10), _milliseconds(10_000)
    yield line("sites", ratio=few / many, ms_with_10=few, ms_with_10000=many)


def _milliseconds(sites):
    """Messages come ten at a time, so that a small number of sites gets no longer turns."""
    with daemon_rig(sites, "ekf-rem") as (rig, daemon, _):
        rig.drain(daemon, 20_000)
        used = processor_time(daemon)
        for _ in range(1000):
            rig.send(10)
            rig.settle()
        return (processor_time(daemon) - used) / 10
