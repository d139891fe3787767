"""The daemon's processor time for a message, with 10 sites and with 10,000."""

import time

from benchmarks.daemon import daemon_rig, line, processor_time
from benchmarks.feeds import Fields

_ROUNDS, _AT_ONCE = 1000, 10
"""Messages come a few at a time, so that a small number of sites gets no longer turns."""


def measure():
    with daemon_rig(Fields(10, "ekf-rem")) as small, daemon_rig(Fields(10_000, "ekf-rem")) as large:
        rigs, daemons, _ = zip(small, large, strict=True)
        for rig, daemon in zip(rigs, daemons, strict=True):
            rig.drain(daemon, 20_000)
            _wait_until_idle(daemon)
        before = list(map(processor_time, daemons))
        for rig in rigs * _ROUNDS:  # in turns, so that both meet the same load on the machine
            rig.send(_AT_ONCE)
            rig.settle()
        few, many = (
            1000 * (processor_time(daemon) - used) / (_ROUNDS * _AT_ONCE)
            for daemon, used in zip(daemons, before, strict=True)
        )
    yield line("sites", ratio=few / many, ms_with_10=few, ms_with_10000=many)


def _wait_until_idle(daemon):
    """Once it has caught up after a start, it makes a checkpoint of every site."""
    used = None
    while used != (used := processor_time(daemon)):
        time.sleep(1)
