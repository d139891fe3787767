"""A site's latest state, which the metrics, the status page and the retained topics all read."""

import time
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from pydantic_core import from_json

from edge_estimator.ingest.messages import Message, Skip
from edge_estimator.ingest.reading import SECOND
from edge_estimator.models.protocol import Answer
from edge_estimator.models.review import Event
from edge_estimator.service.logs import Throttle
from edge_estimator.service.mqtt.connection import Outgoing
from edge_estimator.service.storage.archive import ArchiveUpdate
from edge_estimator.service.storage.chunks import Chunk
from edge_estimator.service.storage.store import WriteBatch
from edge_estimator.settings.daemon import Units
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.health import WORKING, Health
from edge_estimator.site.output.answer import answer_of
from edge_estimator.site.output.labels import status_label
from edge_estimator.site.output.messages import Document, SampleResult, event_message
from edge_estimator.site.validity import reason

_INNOVATION_WEIGHT = 0.02
"""The weight of a reading in the running means, which so cover about the last 50."""
_SKIP_SHOWN = 3600.0
"""Seconds for which a message that could not be used counts as a problem."""

_throttle = Throttle()


@dataclass
class BatchResult:
    """What a site made of a batch of messages.

    After a crash the journal is replayed. What was published before is then in ``samples``,
    ``skipped`` and ``health``, but is neither published nor counted again.
    """

    site: str
    position: int = 0
    """The last journal position that the site has taken."""
    taken: int = 0
    """The bytes that left the site's queue."""
    restored: list[tuple[SampleResult, bytes]] = field(default_factory=list)
    """The latest samples of the checkpoint, if this batch began by restoring one."""
    samples: list[tuple[SampleResult, bytes]] = field(default_factory=list)
    """Each new or changed sample, with its estimate as JSON."""
    events: list[Document] = field(default_factory=list)
    """The events that belong to no sample."""
    skipped: list[tuple[Message, Skip]] = field(default_factory=list)
    health: Document | None = None
    """The message on the model's fit, if that was tested."""
    fresh: int = 0
    """How many of the last ``samples`` are published, and not replayed."""
    outgoing: list[Outgoing] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    """The time that each sample, or each return for late readings, took."""
    dropped: Counter[str] = field(default_factory=Counter)
    failures: int = 0
    error: str = ""
    """Why the site could not finish a turn, if it has given no estimate since."""
    checkpoint: bytes | None = None
    archive: ArchiveUpdate | None = None
    """What must be stored with the checkpoint."""
    unreadable: bytes | None = None
    """A checkpoint that could not be read, and is yet to be kept."""
    history: list[Chunk] = field(default_factory=list)
    republished: int = 0
    """The history, and the count of published estimates, of a rework that this batch adopted."""
    backlog: bool = False
    deferred: bool = False
    """Whether late readings wait for a rework, and whether this batch has added any."""
    sensors: Health = field(default_factory=dict)
    clock_lead: int = 0
    """The microseconds by which the devices' clock is ahead of the gateway's."""
    replaying: bool = False
    """Whether the site has yet to reach the position that it had before a crash."""

    @property
    def published(self) -> list[SampleResult]:
        """The samples that are published."""
        return [sample for sample, _ in self.samples[len(self.samples) - self.fresh :]]

    def add_to(self, batch: WriteBatch) -> None:
        """Add the messages to publish and the checkpoint to a transaction."""
        if self.outgoing:
            batch.outgoing += self.outgoing
            batch.published[self.site] = self.position
        self.add_checkpoint_to(batch)

    def add_checkpoint_to(self, batch: WriteBatch) -> None:
        """Add the checkpoint, if there is one, to a transaction."""
        if self.checkpoint:
            batch.checkpoints[self.site] = self.position, self.checkpoint
            batch.archive += [self.archive] if self.archive else []


@dataclass(slots=True)
class SiteStatus:
    """What is known of one site now. Only the event loop uses it."""

    settings: SiteSettings
    heard: float = field(default_factory=time.monotonic)
    """When the site last published an estimate, or else when it started."""
    announced_silent: bool = False
    estimates: int = 0
    time: float | None = None
    """The Unix time of the newest sample, or of its arrival if the device's clock is ahead."""
    version: int = 0
    """A number that grows with every change. It is 0 until the site's first batch."""
    status: str | None = None
    latest: bytes = b"{}"
    """The newest estimate, as JSON."""
    last_good: bytes = b"{}"
    """The newest estimate that did not fail, as JSON."""
    values: Document = field(default_factory=dict)
    decision: Document = field(default_factory=dict)
    """The newest estimate's ``valid``, ``settled`` and ``reasons``."""
    conditions: Document = field(default_factory=dict)
    error: str = ""
    faulty_sensors: int = 0
    sensors: Health = field(default_factory=dict)
    readings: dict[str, float] = field(default_factory=dict)
    """Each measuring sensor's latest reading."""
    innovations: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The running mean and mean square of each sensor's normalised innovation."""
    counted: dict[str, int] = field(default_factory=dict)
    """The time of each sensor's latest reading in those means."""
    verdict: str = "unknown"
    last_skip: int | None = None
    """When the last message that could not be used arrived."""
    replaying: bool = False

    @property
    def age(self) -> float | None:
        """The seconds since the newest sample, if there is one."""
        return None if self.time is None else time.time() - self.time

    @property
    def patience(self) -> float:
        """The seconds without a reading that are normal: ``stale_after``, or the site's rhythm."""
        least = self.settings.stale_seconds
        if self.settings.stale_after is not None:
            return least
        reporting = [health for health in self.sensors.values() if health.status == "ok"]
        return min((health.rhythm.patience(least) for health in reporting), default=least)

    @property
    def silent(self) -> bool:
        """Whether no usable reading has arrived for too long, however old its stamp."""
        return self._too_long(time.monotonic() - self.heard)

    @property
    def stale(self) -> bool:
        """Whether the site is silent, or its newest sample is too old."""
        return self.silent or self._too_long(self.age or 0.0)

    @property
    def valid(self) -> bool:
        """Whether the newest estimate says that it is valid, and still speaks for the present."""
        return bool(self.decision.get("valid")) and not (self.error or self.stale)

    def decision_now(self) -> Document:
        """Return the newest estimate's decision, with what only a clock or the daemon can add."""
        added = [reason("stale", "there are no recent readings")] * self.stale
        if self.error:
            added.append(reason("failed", f"the site cannot process its readings: {self.error}"))
        reasons = added + self.decision.get("reasons", [])
        return {"valid": self.valid, "settled": self.decision.get("settled"), "reasons": reasons}

    def answer(self, units: Units) -> Answer:
        """Return the advice in words, or the reason why there is none now."""
        estimate = from_json(self.latest)
        if not estimate and not self.error:
            return Answer("Waiting for readings")
        estimate |= self.decision_now()
        try:
            return answer_of(self.settings.built_model, estimate, units)
        except Exception:  # noqa: BLE001 - the model may be a user's, or not the one that estimated
            name = estimate.get("site", "")
            _throttle.warning(
                name, "the model cannot put its answer in words", site=name, exc_info=True
            )
            return answer_of(None, estimate, units)

    def problems(self) -> list[str]:
        """Return what somebody should look at, in a few words each."""
        found = ["No recent readings"] * self.stale
        if self.decision and not (self.stale or self.valid):
            found.append("Not valid")
        found += [
            f"{sensor} {status_label(status)}"
            for sensor, status in self.sensor_statuses().items()
            if self.is_fault(sensor, status)
        ]
        if self.last_skip and time.time() - self.last_skip / SECOND < _SKIP_SHOWN:
            found.append("A message could not be used")
        return found

    def is_fault(self, sensor: str, status: str) -> bool:
        """Return whether a status needs a person. A sensor without a topic cannot report live."""
        return status not in WORKING and not self.settings.sources[sensor].sensor.files_only

    def sensor_statuses(self) -> dict[str, str]:
        """Merge the site's statuses, which cover inputs, with those that the model has set."""
        statuses = {name: health.status for name, health in self.sensors.items()}
        measuring = from_json(self.latest).get("sensors", {})
        statuses |= {name: sensor["status"] for name, sensor in measuring.items()}
        return {name: statuses[name] for name in self.settings.sensors if name in statuses}

    def _too_long(self, seconds: float) -> bool:
        return seconds > self.settings.stale_seconds and seconds > self.patience

    def reconfigured(self, settings: SiteSettings) -> "SiteStatus":
        """Return the status under new settings: the same count and age, but no results."""
        return SiteStatus(settings, self.heard, self.announced_silent, self.estimates, self.time)

    def update(self, result: BatchResult) -> None:
        """Take in the result of a batch."""
        self.version += 1
        self.sensors, self.replaying, self.error = result.sensors, result.replaying, result.error
        if samples := result.restored + result.samples:
            newest, self.latest = samples[-1]
            estimate = newest.estimate
            self.time = (newest.time - result.clock_lead) / SECOND
            self.status, self.values = estimate["status"], estimate["values"]
            self.decision = {key: estimate[key] for key in ("valid", "settled", "reasons")}
            self.conditions = estimate.get("conditions", {})
            for sample, _ in samples:
                for name, sensor in sample.estimate["sensors"].items():
                    if sensor["reading"] is not None:
                        self.readings[name] = sensor["reading"]
            statuses = [sensor["status"] for sensor in estimate["sensors"].values()]
            self.faulty_sensors = sum(status not in ("ok", "waiting") for status in statuses)
            good = (text for s, text in reversed(samples) if s.estimate["status"] != "failed")
            self.last_good = next(good, self.last_good)
        if result.fresh:
            self.heard = time.monotonic()
        self.estimates += result.fresh + result.republished
        if any(event["kind"] == "clock_stepped" for event in result.events):
            self.counted.clear()
        for sample in result.published:
            self._count_innovations(sample)
        if result.health:
            self.verdict = result.health["verdict"]
        if result.skipped:
            self.last_skip = result.skipped[-1][0].arrival

    def _count_innovations(self, sample: SampleResult) -> None:
        """Add a sample's readings to the running means, unless they were counted before."""
        for sensor, score in sample.normalized_innovations.items():
            if sample.time > self.counted.get(sensor, sample.time - 1):
                self.counted[sensor] = sample.time
                mean, square = self.innovations.get(sensor, (0.0, 1.0))
                mean += _INNOVATION_WEIGHT * (score - mean)
                square += _INNOVATION_WEIGHT * (score * score - square)
                self.innovations[sensor] = mean, square


def silence_events(sites: Mapping[str, SiteStatus]) -> list[Document]:
    """Return an event for each site that has fallen silent, or resumed, since the last call."""
    events = []
    for name, site in sites.items():
        if site.silent != site.announced_silent:
            site.announced_silent = not site.announced_silent
            stale = Event("stale", f"no usable reading for {site.patience:g} s")
            event = stale if site.announced_silent else Event("resumed", "data is back")
            events.append(event_now(event, name))
    return events


def silence_period(sites: Iterable[SiteStatus]) -> float:
    """Return the seconds between calls of ``silence_events`` that suit these sites."""
    return min([5.0, *(site.settings.stale_seconds / 4 for site in sites)])


def event_now(event: Event, site: str) -> Document:
    """Return the message of an event that the service itself raises, at the present second."""
    return event_message(event, site, int(time.time()) * SECOND)
