"""Running one site: journal entries in, messages to publish out."""

import math
import time
from collections import deque
from contextlib import suppress
from operator import attrgetter

from edge_estimator.ingest.messages import Message
from edge_estimator.ingest.reading import SECOND, Reading, Skip
from edge_estimator.ingest.stream import NOTE_TOPIC, ORDINARY, PAUSE_TOPIC, MessageStream
from edge_estimator.models.review import Event
from edge_estimator.service.logs import Throttle, log
from edge_estimator.service.mqtt.router import note_topic
from edge_estimator.service.runtime.model_check import ModelCheck
from edge_estimator.service.runtime.outgoing import Announcer, RebirthLimiter
from edge_estimator.service.runtime.status import BatchResult, event_now
from edge_estimator.service.storage.store import JournalEntry, SitePosition, size
from edge_estimator.settings.daemon import MqttSettings
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.checkpoint import Restored, restore, save
from edge_estimator.site.checkpoint_format import unpack
from edge_estimator.site.output.messages import Document, SampleResult, encode, event_message
from edge_estimator.site.timeline import Timeline

_ADVICE = {
    "future": "its time is ahead of the site's and the gateway's; check the device's clock",
    "conflict": "one sensor gave two values for one time; the higher within its range is kept",
}
_RECONNECT = 15.0
"""Seconds that a restored site gives the broker to deliver the rest of a backlog."""
_time = attrgetter("time")


class SiteRunner:
    """Works through a site's queue on a worker thread. The event loop only adds to ``queue``.

    It takes all that is queued before it steps, so that late readings send it back once. It keeps
    no archive: a fleet's sites run so, and a gateway's add one in ``ArchivingRunner``.
    """

    _LATE = "it is older than late_window; raise that, or check the device's clock"
    _RESET_FIX = ""

    def __init__(
        self, name: str, settings: SiteSettings, saved: SitePosition, mqtt: MqttSettings
    ) -> None:
        self.name, self.settings = name, settings
        self.queue: deque[JournalEntry] = deque()
        self.position = self._taken = saved.checkpointed
        self.pause_at = math.inf
        """The monotonic time at which held messages are due, if no other comes before."""
        self._published, self._saved = saved.published, saved
        self._announcer, self._note_topic = Announcer(mqtt, name), note_topic(mqtt.prefix, name)
        self._throttle, self._rebirths = Throttle(), RebirthLimiter()
        self._timeline, self._stream = Timeline(name, settings), MessageStream(settings)
        self._waiting: deque[Reading] = deque()
        """The readings that have been taken and not yet stepped with, in order of time."""
        self._message = Message("", b"", 0)
        self._origins: dict[int, Message] = {}
        """The message in hand, and those of the waiting readings by their first time."""
        self._model_check: ModelCheck | None = None
        self._error, self._restored, self._must_save = "", False, False

    @property
    def busy(self) -> bool:
        """Whether the site is part of the way through the messages that it has taken."""
        return bool(self._waiting)

    @property
    def wake_at(self) -> float:
        """The monotonic time at which the site needs a turn, even if no message comes."""
        return min(self.pause_at, self._announcer.due)

    def run_batch(self, seconds: float, checkpoint: bool) -> BatchResult:
        """Work for about this long. Unless it is then ``busy``, make a checkpoint if asked to."""
        result, deadline = BatchResult(self.name), time.perf_counter() + seconds
        self._restore_once(result)
        while True:
            if not self._waiting:
                self._take(self._dequeue(result), result)
            self._step(result, deadline)
            if self._waiting or not self.queue or time.perf_counter() >= deadline:
                return self._conclude(result, checkpoint)

    @property
    def _live(self) -> bool:
        """Whether results are published. After a crash, the journal is replayed for the state."""
        return self._taken > self._published or self.position >= self._published

    def _dequeue(self, result: BatchResult) -> list[Message]:
        """Return the queued messages, up to the last that was published if it is among them."""
        until = self._published if self.queue and self.queue[0][0] <= self._published else math.inf
        self.position, messages = self._taken, []
        while self.queue and self.queue[0].position <= until:
            self._taken, message, _ = self.queue.popleft()
            result.taken += size(message.topic, message.payload)
            is_note = message.topic == self._note_topic
            messages.append(message._replace(topic=NOTE_TOPIC) if is_note else message)
        if not messages and time.monotonic() >= self.pause_at and (due := self._stream.clocks.due):
            messages.append(Message(PAUSE_TOPIC, b"", due))
        return messages

    def _take(self, messages: list[Message], result: BatchResult) -> None:
        """Read messages, and have their readings wait in order of time."""
        readings, self._origins = list[Reading](), {}
        for self._message in messages:
            try:
                verdict, skipped = self._stream.read(self._message)
            except Exception:  # noqa: BLE001 - one message must not end the site
                self._fail("cannot process a message", result)
                continue
            if verdict.back_to is not None:
                self._waiting, readings = deque(sorted(readings, key=_time)), []
                self._step(result, math.inf)
                self._set_back(verdict.back_to, result)
            if verdict.readings:
                readings += verdict.readings
                self._origins[verdict.readings[0].time] = self._message
            for event in verdict.events:
                self._announce(event_message(event, self.name, verdict.readings[0].time), result)
            if skipped or verdict.drops:
                self._count_unused(skipped, verdict.drops or {}, result)
            if (requests := self._stream.reader.requests()) and self._live:
                result.outgoing += self._rebirths.admit(requests, self._message)
        self._waiting = deque(sorted(readings, key=_time))
        if messages:
            self._set_pause(messages[-1].arrival)

    def _set_pause(self, now: int, slack: float = 0.0) -> None:
        due = self._stream.clocks.due
        self.pause_at = math.inf if due is None else time.monotonic() + (due - now) / SECOND + slack

    def _set_back(self, to: int, result: BatchResult) -> None:
        self._timeline.set_back(to)

    def _step(self, result: BatchResult, deadline: float) -> None:
        """Step with all the late readings that are waiting, and then with one sample at a time."""
        waiting = self._waiting
        while waiting:
            began, until = time.perf_counter(), max(waiting[0].time, self._timeline.newest)
            readings, self._message = [], self._origins.get(waiting[0].time, self._message)
            while waiting and waiting[0].time <= until:
                readings.append(waiting.popleft())
            try:
                self._timeline.drops.clear()
                samples = self._add(readings, result)
                self._emit(samples, result)
            except Exception as error:  # noqa: BLE001 - one sample must not end the site
                self._error = _printable(f"{type(error).__name__}: {error}")
                self._fail("cannot process a message", result)
            else:
                if self._timeline.drops:
                    self._count_unused([], self._timeline.drops, result)
                if samples and self._live:
                    result.seconds.append(time.perf_counter() - began)
            if time.perf_counter() >= deadline:
                return

    def _add(self, readings: list[Reading], result: BatchResult) -> list[SampleResult]:
        return self._timeline.add(readings)

    def _emit(self, samples: list[SampleResult], result: BatchResult) -> None:
        encoded = [(sample, encode(sample.estimate)) for sample in samples]
        self._error = "" if samples else self._error
        result.samples += encoded
        health = self._check_model(samples, result)
        if self._live:
            result.fresh += len(samples)
            result.outgoing += self._announcer.samples(encoded)
            result.outgoing += [self._announcer.health(health)] if health else []

    def _announce(self, event: Document, result: BatchResult, live: bool = False) -> None:
        """Raise an event that belongs to no sample."""
        result.events.append(event)
        if live or self._live:
            result.outgoing += self._announcer.events([event])

    def _count_unused(
        self, skipped: list[Skip], drops: dict[str, int], result: BatchResult
    ) -> None:
        advice = _ADVICE | {"late": self._LATE}
        refused = [Skip(reason, advice[reason]) for reason in drops if reason in advice]
        unused = [skip for skip in (*skipped, *refused) if skip.reason not in ORDINARY]
        result.skipped += [(self._message, Skip(why, _printable(text))) for why, text in unused]
        if self._live:
            result.dropped.update(drops)
            result.dropped.update(skip.reason for skip in skipped)
            for skip in unused:
                fields = {"site": self.name, "topic": self._message.topic[:200], **skip._asdict()}
                self._throttle.warning(skip.reason, "input skipped", **fields)

    def _conclude(self, result: BatchResult, checkpoint: bool) -> BatchResult:
        if not self._waiting:
            self.position, self._origins = self._taken, {}
        result.outgoing += self._announcer.release()
        result.position, result.replaying = self.position, self.position < self._published
        result.clock_lead, result.error = self._stream.clocks.lead, self._error
        if state := self._timeline.samples[-1].state:
            result.sensors = state.health
        if (checkpoint or self._must_save) and not self._waiting:
            self._must_save = False
            try:
                self._save(result)
            except Exception:  # noqa: BLE001 - it calls the model, which may be a user's
                self._fail("cannot make a checkpoint", result, always=True)
        return result

    def _save(self, result: BatchResult, **extras: object) -> None:
        result.checkpoint = save(self._timeline, **self._stream.save(), **extras)

    def _restore_once(self, result: BatchResult) -> None:
        if not self._restored:
            self._restore(self._saved.checkpoint, result)
            self._restored, self._saved = True, self._saved._replace(checkpoint=None)
            self._set_pause(self._stream.clocks.arrival, _RECONNECT)

    def _restore(self, checkpoint: bytes | None, result: BatchResult) -> None:
        if checkpoint is None:
            return
        try:
            saved = unpack(checkpoint)
            restored = restore(self.name, self.settings, saved)
            self._timeline, self._stream = restored.timeline, MessageStream(self.settings, saved)
        except InputError:
            raise  # starting afresh would overwrite what a newer release has learnt
        except Exception:  # noqa: BLE001 - a damaged checkpoint must not stop the site
            log.exception("cannot use the checkpoint", site=self.name)
            message = f"the checkpoint cannot be read; {self._recover(checkpoint, result)}"
            self._announce(
                event_now(Event("checkpoint_unreadable", message), self.name), result, True
            )
        else:
            self._go_on_from(restored, saved, result)

    def _recover(self, checkpoint: bytes, result: BatchResult) -> str:
        """Do without a checkpoint that cannot be read, and return how."""
        result.unreadable = checkpoint
        return "a copy stays in the bucket, and the site starts afresh"

    def _go_on_from(self, restored: Restored, saved: Document, result: BatchResult) -> None:
        if resets := restored.resets:
            hints = self.settings.questionable_choices() if "learnt of" in str(resets) else []
            log.warning("the configuration has changed", site=self.name, reset=resets)
            message = f"the new settings reset {'; '.join([*resets, *hints])}{self._RESET_FIX}"
            self._announce(event_now(Event("reconfigured", message), self.name), result, True)
            self._must_save = True
        self._show(restored.samples, result)

    def _show(self, samples: list[SampleResult], result: BatchResult) -> None:
        """Give the status the site's latest samples, without publishing them."""
        good = [sample for sample in samples[:-1] if sample.estimate["status"] != "failed"]
        with suppress(TypeError, ValueError):  # the next sample reports what cannot be encoded
            result.restored = [(s, encode(s.estimate)) for s in good[-1:] + samples[-1:]]

    def _check_model(self, samples: list[SampleResult], result: BatchResult) -> Document | None:
        try:
            self._model_check = self._model_check or ModelCheck(self.name, self.settings)
            health = self._model_check.take(samples)
        except Exception:  # noqa: BLE001 - it calls the model, and must never cost an estimate
            self._fail("cannot test the model's health", result)
            return None
        result.health = health or result.health
        return health

    def _fail(self, event: str, result: BatchResult, always: bool = False) -> None:
        result.failures += always or self._live
        self._throttle.warning(event, event, site=self.name, exc_info=True)


def _printable(text: str) -> str:
    """Return a text without the lone surrogates that no encoding takes."""
    return text.encode(errors="backslashreplace").decode()
