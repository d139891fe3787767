"""The daemon with the default soil estimator: start-up, latency, idling and memory."""

import time
from statistics import median

import numpy as np

from benchmarks.daemon import daemon_rig, line, processor_time, resident_mib
from benchmarks.feeds import Crops, Fields

_IDLE = 60


def measure():
    with daemon_rig(Fields(1)) as (rig, daemon, started):
        yield line("start-up", seconds=started)
        delays = []
        for _ in range(500):
            began = time.perf_counter()
            rig.send(1)
            rig.settle()
            delays.append(1000 * (rig.last_heard - began))
        yield line("latency", median_ms=median(delays), p99_ms=np.percentile(delays, 99))
        used = processor_time(daemon)
        time.sleep(_IDLE)
        yield line("idle", processor_percent=(processor_time(daemon) - used) / _IDLE * 100)
    with daemon_rig(Crops(1)) as (rig, daemon, _):
        rig.drain(daemon, 1500)
        yield line("memory-1-site", mib=resident_mib(daemon))
    with daemon_rig(Crops(1000)) as (rig, daemon, started):
        for _ in range(30):
            rig.drain(daemon, 3000)
        yield line("memory-1000-sites", mib=resident_mib(daemon), start_up_seconds=started)
