"""Simulated sites for the status page: each has a past, and then runs in real time."""

import heapq
from collections.abc import Iterator
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.simulation.instruments import measure, messages, plant_for

_MINUTE, _HOUR, _DAY = 60.0, 3600.0, 86400.0
_FUTURE = 7 * _DAY
_BATCH = 50

_due = itemgetter(0)

Timed = tuple[float, str, bytes]
"""A Unix time, and the topic and payload that are due then."""


class Exhibit(NamedTuple):
    """A site's table in the configuration, less its topics, and its times in seconds."""

    table: dict[str, Any]
    past: float
    past_interval: float
    live_interval: float
    failing: str | None = None
    """A sensor whose cable is cut a day before the present."""


def _sensors(*quantities: str) -> dict[str, Any]:
    return {quantity: {"quantity": quantity} for quantity in quantities}


def _field(texture: str, *inputs: str) -> dict[str, Any]:
    probes = {
        name: {"quantity": "water_content", "depth": depth}
        for name, depth in (("shallow", 0.1), ("deep", 0.4))
    }
    model = {"kind": "soil", "texture": texture, "latitude": 20, "longitude": 5, "root_depth": 0.6}
    weather = _sensors("rain", "air_temperature", "solar_radiation", *inputs)
    return {"model": model, "sensors": probes | weather}


_SHIP = {
    "model": {"kind": "hopper", "sailing_time": "37 min"},
    "sensors": _sensors("hopper_volume", "hopper_mass", "inflow", "inflow_density"),
}
_RIVER = {
    "model": {"kind": "river", "volume": "150000 m3", "algae": True},
    "learn": {"parameters": {"decay_rate": {}, "algal_growth_rate": {}}},
    "sensors": _sensors(
        *("bod", "oxygen", "upstream_bod", "upstream_oxygen"),
        *("water_temperature", "flow", "solar_radiation"),
    ),
}
EXHIBITS = {
    "simulated-field": Exhibit(_field("sandy loam"), 9 * _DAY, 30 * _MINUTE, _MINUTE),
    "simulated-orchard": Exhibit(
        _field("loam", "irrigation_total"), 9 * _DAY, 30 * _MINUTE, _MINUTE, failing="deep"
    ),
    "simulated-dredger": Exhibit(_SHIP, 3.18 * _HOUR, 10.0, 2.0),
    "simulated-river": Exhibit(_RIVER, 90 * _DAY, _DAY, _DAY),
}


def site(name: str) -> SiteSettings:
    """An exhibit's settings. All its instruments share one topic."""
    table = EXHIBITS[name].table
    sensors = {key: given | {"topic": f"demo/{name}"} for key, given in table["sensors"].items()}
    return SiteSettings(**table | {"sensors": sensors})


def traffic(now: float) -> Iterator[Timed]:
    """Every exhibit's messages in order of time, made as they are asked for, for a week."""
    return heapq.merge(*(_batched(_messages(name, now), now) for name in EXHIBITS), key=_due)


def _batched(single: Iterator[Timed], now: float) -> Iterator[Timed]:
    """The past goes in arrays, as a logger sends its backlog."""
    payloads: list[bytes] = []
    for due, topic, payload in single:
        if due > now - _MINUTE and not payloads:
            yield due, topic, payload
            continue
        payloads.append(payload)
        if len(payloads) == _BATCH or due > now - _MINUTE:
            yield due, topic, b"[%b]" % b",".join(payloads)
            payloads.clear()


def _messages(name: str, now: float) -> Iterator[Timed]:
    exhibit, settings, rng = EXHIBITS[name], site(name), np.random.default_rng(0)
    past = np.arange(-exhibit.past, 0, exhibit.past_interval)
    times = now + np.concatenate([past, np.arange(0, _FUTURE, exhibit.live_interval)])
    for record in measure(settings, plant_for(settings).run(times.tolist(), rng), rng):
        time = record.truth.time
        if exhibit.failing and time > now - _DAY:
            record = record._replace(shown={**record.shown, exhibit.failing: -0.05})
        for topic, payload in messages(settings, record):
            yield time, topic, payload
            if exhibit.failing and time == now:
                yield time, topic, payload[: len(payload) // 2]  # cut short on the air
