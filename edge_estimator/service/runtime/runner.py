"""One site at work: journal entries in, messages for the outbox out."""

import time
from collections import Counter, deque
from dataclasses import dataclass, field

from edge_estimator.ingest.messages import Message, MessageReader, Skip
from edge_estimator.service.logs import Throttle, log
from edge_estimator.service.runtime.model_check import ModelCheck
from edge_estimator.service.runtime.rebirth import RebirthLimiter
from edge_estimator.service.runtime.status import LatestEstimate
from edge_estimator.service.runtime.trail import Trail
from edge_estimator.service.storage.store import JournalEntry, Outgoing, SitePosition, size
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.checkpoint import restore, save
from edge_estimator.site.checkpoint_format import unpack
from edge_estimator.site.output.messages import Document, SampleResult, encode
from edge_estimator.site.timeline import Timeline

_ADVICE = {
    "late": "it is older than late_window; raise that, or check the device's clock",
    "future": "its time is ahead of the site's and the gateway's; check the device's clock",
    "conflict": "one sensor gave two values for one time; the higher is kept",
}
_ORDINARY = ("other_device", "unchanged")
"""Reasons to skip a message that are no fault on a shared topic."""


@dataclass
class BatchResult:
    """What a turn produced."""

    taken: int = 0
    """Bytes that left the queue."""
    outcomes: list[SampleResult] = field(default_factory=list)
    outgoing: list[Outgoing] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    """The time that each message with a reading took."""
    dropped: Counter[str] = field(default_factory=Counter)
    failures: int = 0
    checkpoint: bytes | None = None
    verdict: str | None = None
    """On the model's health, if it was tested."""
    trail: Trail = field(default_factory=Trail)


class SiteRunner:
    """``run_batch`` runs on one worker thread at a time; the event loop only adds to ``queue``."""

    def __init__(
        self,
        name: str,
        settings: SiteSettings,
        saved: SitePosition,
        prefix: str,
        mirrored: bool = False,
    ) -> None:
        self.name, self.settings = name, settings
        self.queue: deque[JournalEntry] = deque()
        self.position = saved.checkpointed
        self._published, self._checkpoint = saved.published, saved.checkpoint
        self._topic = f"{prefix}/site/{name}"
        self._reader, self._throttle = MessageReader(settings), Throttle()
        self._commands = RebirthLimiter()
        self._site: Timeline | None = None
        self._health: ModelCheck | None = None
        self._latest = LatestEstimate() if mirrored else None
        self.latest: LatestEstimate | None = None
        """If mirrored: where the site stood at the end of its last turn."""

    def run_batch(self, seconds: float, checkpoint: bool) -> BatchResult:
        """Work on the queue for about this long."""
        work, deadline = BatchResult(), time.perf_counter() + seconds
        site = self._site = self._site or self._restore()
        while self.queue and (not work.taken or time.perf_counter() < deadline):
            self.position, message, _ = self.queue.popleft()
            work.taken += size(message.topic, message.payload)
            # After a crash the journal is worked through again, for the state alone.
            self._take(site, message, work if self.position > self._published else None, work.trail)
        if state := site.samples[-1].state:
            work.trail.sensors = state.health
        if self._latest:
            self.latest = self._latest._replace(replaying=self.position < self._published)
        if checkpoint:
            try:
                work.checkpoint = self._save(site)
            except Exception:  # noqa: BLE001 - it calls the model, which may be a user's
                self._fail("cannot make a checkpoint", work)
        return work

    def announce(self, event: Document) -> Outgoing:
        """Log an event and address it."""
        fields = {key: event[key] for key in ("kind", "sensor", "time") if event[key]}
        key = event["kind"], event["sensor"]
        self._throttle.warning(key, event["message"], site=self.name, **fields)
        return Outgoing(f"{self._topic}/event", encode(event), retain=False)

    def _save(self, site: Timeline) -> bytes:
        """The site's checkpoint, and in it what the formats and the mirror remember."""
        now = self._latest
        latest = now and {"time": now.time, "status": now.status, "estimate": now.estimate}
        return save(site, formats=self._reader.save(), latest=latest)

    def _restore(self) -> Timeline:
        checkpoint, self._checkpoint = self._checkpoint, None
        if checkpoint is not None:
            try:
                saved = unpack(checkpoint)
                site, resets = restore(self.name, self.settings, saved)
                self._reader.restore(saved.get("formats", {}))
                if self._latest and not resets and (latest := saved.get("latest")):
                    self._latest = LatestEstimate(
                        latest["time"], latest["status"], latest["estimate"]
                    )
            except InputError:
                raise  # starting afresh would overwrite what a newer release has learnt
            except Exception:  # noqa: BLE001 - no checkpoint may keep a site from running
                log.exception("cannot use the checkpoint; starting afresh", site=self.name)
            else:
                if resets:
                    log.warning("the configuration has changed", site=self.name, reset=resets)
                return site
        return Timeline(self.name, self.settings)

    def _take(
        self, site: Timeline, message: Message, work: BatchResult | None, trail: Trail
    ) -> None:
        began = time.perf_counter()
        site.drops.clear()
        try:
            readings, skipped = self._reader.read(message)
            requests = self._reader.requests()
            outcomes = site.add(readings, message.arrival)
        except Exception:  # noqa: BLE001 - one message must not end the daemon
            self._fail("cannot process a message", work or BatchResult())
            return
        if self._latest and outcomes:
            self._latest = self._latest.after(outcomes[-1], message.arrival)
        estimates = [(outcome, encode(outcome.estimate)) for outcome in outcomes]
        refused = [Skip(reason, _ADVICE[reason]) for reason in site.drops if reason in _ADVICE]
        unused = [skip for skip in (*skipped, *refused) if skip.reason not in _ORDINARY]
        trail.estimates += estimates
        trail.skipped += [(message, skip) for skip in unused]
        if work is None:
            self._watch_health(outcomes, BatchResult(trail=trail))
            return
        for outcome, encoded in estimates:
            estimate = Outgoing(f"{self._topic}/estimate", encoded, retain=True)
            work.outgoing += [estimate, *map(self.announce, outcome.events)]
        work.outgoing += self._commands.admit(requests, message)
        work.outcomes += outcomes
        self._watch_health(outcomes, work)
        if site.drops or skipped:
            work.dropped.update(site.drops)
            work.dropped.update(skip.reason for skip in skipped)
        if outcomes:
            work.seconds.append(time.perf_counter() - began)
        for skip in unused:
            fields = {"site": self.name, "topic": message.topic[:200], **skip._asdict()}
            self._throttle.warning(skip.reason, "input skipped", **fields)

    def _watch_health(self, outcomes: list[SampleResult], work: BatchResult) -> None:
        try:
            self._health = self._health or ModelCheck(self.name, self.settings)
            health = self._health.take(outcomes)
        except Exception:  # noqa: BLE001 - it calls the model, and must never cost an estimate
            self._fail("cannot test the model's health", work)
            return
        if health:
            work.outgoing.append(Outgoing(f"{self._topic}/health", encode(health), retain=True))
            work.verdict, work.trail.health = health["verdict"], health

    def _fail(self, event: str, work: BatchResult) -> None:
        work.failures += 1
        self._throttle.warning(event, event, site=self.name, exc_info=True)
