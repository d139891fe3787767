"""Makes up the messages for inputs/sites.toml. Every reading is simulated, by a plain formula.

The readings disagree with each site's first guess, so that a site which has lost its state
gives another estimate than one which has kept it.
"""

import base64
import csv
import math
from datetime import UTC, datetime, timedelta
from pathlib import Path

from tests.support import sparkplug

START = datetime.fromtimestamp(sparkplug.THEN_MS / 1000, UTC)
HOUR, DAY = 3600, 86400
ROUNDS = [*["checkpointed"] * 12, "pending", "next"]


def messages():
    """Yield every message with its round, its site and the time of its last sample."""
    for k, stage in enumerate(ROUNDS):
        wobble = (-1) ** k
        rain = 100.0 + 9 * max(k - 9, 0)
        probes = {"probe": 0.22 - 0.004 * k, "deep": 7.0 if k == 4 else 0.2 + 0.001 * wobble}
        yield _plain(stage, "field", 3 * HOUR * k, gauge=rain, **(probes if k < 10 else {}))
        river = {"bod": 2.5 + 0.2 * wobble, "above": 9}
        yield _plain(stage, "reach", DAY * k, **river, oxygen=7 - k / 20, warmth=18)
        plume = 14 * math.exp(-((k - 10) ** 2) / 30)
        yield _plain(stage, "aquifer", DAY * k, near=plume, far=0.5 + 0.05 * wobble)
        for site in "ensemble", "horizon":
            yield _plain(stage, site, DAY * k, **river)
        yield _sparkplug(stage, k)
        if stage == "checkpointed":
            yield _uplink(stage, k + 1, 3 * HOUR * k, 30 - 0.8 * k)
    # Only the checkpoint's frame counter shows that the first of these is a repeat.
    yield _uplink("next", 12, 33 * HOUR + 20, 30 - 0.8 * 11)
    yield _uplink("next", 13, 36 * HOUR, 30 - 0.8 * 12)
    with (Path(__file__).with_name("inputs") / "cistern.csv").open() as file:
        *rows, last = csv.DictReader(file)
    for stage, log in ("checkpointed", rows), ("next", [last]):
        head = {"round": stage, "site": "cistern", "time": log[-1]["time"]}
        yield head | {"topic": "in/cistern", "json": {"log": [list(r.values()) for r in log]}}


def _head(stage, site, second):
    return {"round": stage, "site": site, "time": f"{START + timedelta(seconds=second):%FT%TZ}"}


def _plain(stage, site, second, **readings):
    head = _head(stage, site, second)
    rounded = {sensor: round(value, 4) for sensor, value in readings.items()}
    return head | {"topic": f"in/{site}", "json": {"time": head["time"], **rounded}}


def _uplink(stage, counter, second, percent):
    head = _head(stage, "orchard", second)
    decoded = {"water_SOIL": f"{percent:.2f}"}
    uplink = {"f_cnt": counter, "received_at": head["time"], "decoded_payload": decoded}
    body = {"end_device_ids": {"dev_eui": "A840410000000001"}, "uplink_message": uplink}
    return head | {"topic": "v3/farm@ttn/devices/probe/up", "json": body}


def _sparkplug(stage, k):
    """Only the birth has the metrics' names, and the pump's unchanging values."""
    values = {"volume": 3000.0 + 50 * k, "mass": 3.3e6 + 65e3 * k, "flow": 10.0, "density": 1300.0}
    if k == 0:
        metrics = [
            sparkplug.metric(name, value, sparkplug.DOUBLE, alias=alias)
            for alias, (name, value) in enumerate(values.items(), 1)
        ]
    else:
        metrics = [sparkplug.metric(1, values["volume"]), sparkplug.metric(2, values["mass"])]
    data = base64.b64encode(sparkplug.payload(5 * k, k, *metrics)).decode()
    topic = sparkplug.topic("NDATA" if k else "NBIRTH")
    return _head(stage, "ship", 5 * k) | {"topic": topic, "base64": data}
