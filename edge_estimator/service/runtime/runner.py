"""Running one site: journal entries in, messages to publish out."""

import time
from collections import deque
from contextlib import suppress
from threading import Lock
from typing import ClassVar

from edge_estimator.ingest.messages import Message, MessageReader, Skip
from edge_estimator.ingest.reading import SECOND
from edge_estimator.service.logs import Throttle, log
from edge_estimator.service.mqtt.connection import Outgoing
from edge_estimator.service.runtime.model_check import ModelCheck
from edge_estimator.service.runtime.status import BatchResult
from edge_estimator.service.storage.store import JournalEntry, SitePosition, size
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.checkpoint import restore, save
from edge_estimator.site.checkpoint_format import unpack
from edge_estimator.site.output.messages import Document, SampleResult, encode
from edge_estimator.site.timeline import Timeline

_ADVICE = {
    "late": "it is older than late_window; raise that, or check the device's clock",
    "future": "its time is ahead of the site's and the gateway's; check the device's clock",
    "conflict": "one sensor gave two values for one time; the higher within its range is kept",
}
_ORDINARY = ("other_device", "unchanged")
"""Reasons to skip a message that are no fault on a shared topic."""

_event_log = Throttle()
_PAUSE = 60
"""Seconds between requests on one topic, and the age beyond which a message prompts none."""


def announce(prefix: str, event: Document) -> Outgoing:
    """Log a site's event, and return it as a message to publish."""
    fields = {key: event[key] for key in ("site", "kind", "sensor", "time") if event[key]}
    _event_log.warning((event["site"], event["kind"], event["sensor"]), event["message"], **fields)
    return Outgoing(f"{prefix}/site/{event['site']}/event", encode(event), retain=False)


class RebirthLimiter:
    """Limits rebirth requests to one a minute per topic, across all sites."""

    _sent: ClassVar[dict[str, float]] = {}
    _lock = Lock()

    def __init__(self) -> None:
        self._began = time.time_ns() // 1000

    def admit(self, requests: list[tuple[str, bytes]], cause: Message) -> list[Outgoing]:
        """Return the requests to publish. An old or replayed message prompts none."""
        if not requests or cause.arrival < max(self._began, (time.time() - _PAUSE) * SECOND):
            return []
        now, admitted = time.monotonic(), []
        with self._lock:
            for topic in [topic for topic, sent in self._sent.items() if now - sent >= _PAUSE]:
                del self._sent[topic]
            for topic, payload in requests:
                if topic not in self._sent:
                    self._sent[topic] = now
                    log.info("sending a command", topic=topic[:200])
                    # Sparkplug's specification demands QoS 0 for commands.
                    admitted.append(Outgoing(topic, payload, retain=False, qos=0))
        return admitted


class SiteRunner:
    """Works through a site's queue on a worker thread. The event loop only adds to ``queue``."""

    def __init__(self, name: str, settings: SiteSettings, saved: SitePosition, prefix: str) -> None:
        self.name, self.settings = name, settings
        self.queue: deque[JournalEntry] = deque()
        self.position = saved.checkpointed
        self._published, self._checkpoint = saved.published, saved.checkpoint
        self._prefix, self._topic = prefix, f"{prefix}/site/{name}"
        self._reader, self._throttle = MessageReader(settings), Throttle()
        self._rebirths = RebirthLimiter()
        self._timeline: Timeline | None = None
        self._model_check: ModelCheck | None = None
        self._error = ""

    def run_batch(self, seconds: float, checkpoint: bool) -> BatchResult:
        """Work on the queue for about this long, and then make a checkpoint if asked to."""
        result, deadline = BatchResult(self.name), time.perf_counter() + seconds
        timeline = self._timeline = self._timeline or self._restore(result)
        while self.queue and (not result.taken or time.perf_counter() < deadline):
            self.position, message, _ = self.queue.popleft()
            result.taken += size(message.topic, message.payload)
            live = self.position > self._published
            try:
                self._process(timeline, message, result, live)
            except Exception as error:  # noqa: BLE001 - one message must not end the site
                self._error = f"{type(error).__name__}: {error}"
                self._fail("cannot process a message", result, counted=live)
        result.position, result.replaying = self.position, self.position < self._published
        result.clock_lead, result.error = timeline.clock.lead, self._error
        if state := timeline.samples[-1].state:
            result.sensors = state.health
        if checkpoint:
            try:
                result.checkpoint = save(timeline, formats=self._reader.save())
            except Exception:  # noqa: BLE001 - it calls the model, which may be a user's
                self._fail("cannot make a checkpoint", result)
        return result

    def _restore(self, result: BatchResult) -> Timeline:
        checkpoint, self._checkpoint = self._checkpoint, None
        if checkpoint is not None:
            try:
                saved = unpack(checkpoint)
                timeline, resets, samples = restore(self.name, self.settings, saved)
                self._reader.restore(saved.get("formats", {}))
            except InputError:
                raise  # starting afresh would overwrite what a newer release has learnt
            except Exception:  # noqa: BLE001 - a damaged checkpoint must not stop the site
                log.exception("cannot use the checkpoint; starting afresh", site=self.name)
            else:
                if resets:
                    log.warning("the configuration has changed", site=self.name, reset=resets)
                good = [sample for sample in samples[:-1] if sample.estimate["status"] != "failed"]
                with suppress(ValueError):  # the next sample reports what cannot be encoded
                    result.restored = [(s, encode(s.estimate)) for s in good[-1:] + samples[-1:]]
                return timeline
        return Timeline(self.name, self.settings)

    def _process(
        self, timeline: Timeline, message: Message, result: BatchResult, live: bool
    ) -> None:
        """Take one message. One that is not ``live`` is replayed after a crash, for the state."""
        began = time.perf_counter()
        timeline.drops.clear()
        readings, skipped = self._reader.read(message)
        requests = self._reader.requests()
        samples = timeline.add(readings, message.arrival)
        encoded = [(sample, encode(sample.estimate)) for sample in samples]
        self._error = "" if samples else self._error
        refused = [Skip(reason, _ADVICE[reason]) for reason in timeline.drops if reason in _ADVICE]
        unused = [skip for skip in (*skipped, *refused) if skip.reason not in _ORDINARY]
        result.samples += encoded
        result.skipped += [(message, skip) for skip in unused]
        health = self._check_model(samples, result, live)
        if not live:
            return
        result.published += samples
        for sample, estimate in encoded:
            result.outgoing.append(Outgoing(f"{self._topic}/estimate", estimate, retain=True))
            result.outgoing += [announce(self._prefix, event) for event in sample.events]
        result.outgoing += self._rebirths.admit(requests, message)
        if health:
            result.outgoing.append(Outgoing(f"{self._topic}/health", encode(health), retain=True))
        if timeline.drops or skipped:
            result.dropped.update(timeline.drops)
            result.dropped.update(skip.reason for skip in skipped)
        if samples:
            result.seconds.append(time.perf_counter() - began)
        for skip in unused:
            fields = {"site": self.name, "topic": message.topic[:200], **skip._asdict()}
            self._throttle.warning(skip.reason, "input skipped", **fields)

    def _check_model(
        self, samples: list[SampleResult], result: BatchResult, live: bool
    ) -> Document | None:
        try:
            self._model_check = self._model_check or ModelCheck(self.name, self.settings)
            health = self._model_check.take(samples)
        except Exception:  # noqa: BLE001 - it calls the model, and must never cost an estimate
            self._fail("cannot test the model's health", result, counted=live)
            return None
        result.health = health or result.health
        return health

    def _fail(self, event: str, result: BatchResult, counted: bool = True) -> None:
        result.failures += counted
        self._throttle.warning(event, event, site=self.name, exc_info=True)
