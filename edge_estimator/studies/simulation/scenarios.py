"""The demo's simulated places, and the sites that estimate them."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from edge_estimator.models.terms import DAY, HOUR, MINUTE
from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.papers.liu.setup import LiuPlant, site_table
from edge_estimator.studies.simulation.hopper.plant import HopperPlant
from edge_estimator.studies.simulation.instruments import Measurement, measure, messages, plant_for
from edge_estimator.studies.simulation.plant import Plant

_LIVE_DURATION = 7 * DAY
_BATCH_SIZE = 50

TimedMessage = tuple[float, str, bytes]
"""A Unix time, and the topic and payload that are due then."""


@dataclass(frozen=True)
class DemoScenario:
    """A simulated plant whose instruments publish on one topic. Times are in seconds."""

    tables: Mapping[str, dict[str, Any]]
    """The configuration, less topics, of each site that reads them. All have the same sensors."""
    past: float
    past_interval: float
    live_interval: float | None = None
    """The time between samples for the coming week. Without it, the scenario ends now."""
    plant: Callable[[SiteSettings], Plant] = plant_for
    failing_sensor: str | None = None
    """A sensor whose cable is cut a day before the present."""
    title: str = ""
    decimals: Mapping[str, int] = field(default_factory=dict)
    """The values that ``demo`` prints under the title, each with its number of decimals."""

    def site(self, name: str | None = None) -> SiteSettings:
        """Return the settings of a site, by default the first, which also names the topic."""
        first = next(iter(self.tables))
        table, topic = self.tables[name or first], {"topic": f"demo/{first}"}
        sensors = {sensor: given | topic for sensor, given in table["sensors"].items()}
        return SiteSettings(**table | {"sensors": sensors})

    def simulate(self, now: float, rng: np.random.Generator) -> Iterator[Measurement]:
        """Yield the measurements of the past, of the Unix time ``now`` and of any live part."""
        site, past = self.site(), np.arange(-self.past, 0, self.past_interval)
        live = np.arange(0, _LIVE_DURATION, self.live_interval) if self.live_interval else [0.0]
        times = now + np.concatenate([past, live])
        for sample in measure(site, self.plant(site).run(times.tolist(), rng), rng):
            if self.failing_sensor and sample.truth.time > now - DAY:
                sample = sample._replace(shown={**sample.shown, self.failing_sensor: -0.05})
            yield sample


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


_FIELD, _ORCHARD = _field("sandy loam"), _field("loam", "irrigation_total")
_DREDGER = {
    "model": {"kind": "hopper", "sailing_time": "37 min"},
    "sensors": _sensors("hopper_volume", "hopper_mass", "inflow", "inflow_density"),
}
_CASCADE = {"model": {"kind": "hopper"}, "estimator": {"kind": "cascade", "stages": ["ukf", "pf"]}}
_RIVER = {
    "model": {"kind": "river", "volume": "150000 m3", "algae": True},
    "learn": {"parameters": {"decay_rate": {}, "algal_growth_rate": {}}},
    "sensors": _sensors(
        *("bod", "oxygen", "upstream_bod", "upstream_oxygen"),
        *("water_temperature", "flow", "solar_radiation"),
    ),
}
TABLE_SCENARIOS = (
    DemoScenario(
        {
            f"{kind}-{side}": site_table(1, kind, guess)
            for kind in ("ekf", "ekf-rem")
            for side, guess in (("dry", 1.1), ("wet", 0.9))
        },
        past=LiuPlant.duration,
        past_interval=30 * MINUTE,
        plant=partial(LiuPlant, scenario=1),
        title="A loam column with two probes gains water that the model does not know of.\n"
        "Each filter starts once from too dry a guess, and once from too wet a guess",
        decimals={"root_zone_storage": 2},
    ),
    DemoScenario(
        {"dredger": _DREDGER | _CASCADE},
        past=HopperPlant.duration,
        past_interval=10.0,
        plant=HopperPlant,
        title="A dredger loads sand; no instrument sees what overflows (UKF/PF cascade)",
        decimals={"overflow_rate": 1, "overflow_density": 0, "solids_lost": 0},
    ),
)
"""What ``demo`` prints: Liu's column from two first guesses, and one load under the cascade."""
LIVE_SCENARIOS = (
    DemoScenario({"simulated-field": _FIELD}, 9 * DAY, 30 * MINUTE, MINUTE),
    DemoScenario(
        {"simulated-orchard": _ORCHARD}, 9 * DAY, 30 * MINUTE, MINUTE, failing_sensor="deep"
    ),
    DemoScenario({"simulated-dredger": _DREDGER}, 3.18 * HOUR, 5.0, 2.0),
    DemoScenario({"simulated-river": _RIVER}, 90 * DAY, DAY, DAY),
)
"""What ``demo --serve`` shows on the status page: each has a past, then runs in real time."""


def sites_of(scenarios: Iterable[DemoScenario]) -> dict[str, SiteSettings]:
    """Return the settings of all the scenarios' sites, by name."""
    return {name: scenario.site(name) for scenario in scenarios for name in scenario.tables}


def live_messages(now: float) -> Iterator[TimedMessage]:
    """Yield the messages of all live scenarios in order of time, simulating them lazily."""
    streams = (_batch_past(_messages(scenario, now), now) for scenario in LIVE_SCENARIOS)
    return heapq.merge(*streams, key=itemgetter(0))


def _messages(scenario: DemoScenario, now: float) -> Iterator[TimedMessage]:
    site = scenario.site()
    for sample in scenario.simulate(now, np.random.default_rng(0)):
        time = sample.truth.time
        for topic, payload in messages(site, sample):
            yield time, topic, payload
            if scenario.failing_sensor and time == now:
                yield time, topic, payload[: len(payload) // 2]  # truncated in transmission


def _batch_past(stream: Iterator[TimedMessage], now: float) -> Iterator[TimedMessage]:
    """Join past messages into JSON arrays, as a logger does when it sends its backlog."""
    payloads: list[bytes] = []
    for due, topic, payload in stream:
        if due > now - MINUTE and not payloads:
            yield due, topic, payload
            continue
        payloads.append(payload)
        if len(payloads) == _BATCH_SIZE or due > now - MINUTE:
            yield due, topic, b"[%b]" % b",".join(payloads)
            payloads.clear()
