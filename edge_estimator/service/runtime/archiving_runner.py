"""A gateway's site, which keeps its messages and can be worked out again from them."""

import math
from collections.abc import Generator
from copy import deepcopy
from pathlib import Path

from edge_estimator.ingest.messages import Message
from edge_estimator.ingest.reading import NEVER, Reading, iso
from edge_estimator.models.review import Event
from edge_estimator.service.runtime.archiving import Archiver, Backlog
from edge_estimator.service.runtime.rework import Outcome, Progress, Request, Rework
from edge_estimator.service.runtime.runner import SiteRunner
from edge_estimator.service.runtime.status import BatchResult, event_now
from edge_estimator.service.storage.store import SitePosition
from edge_estimator.settings.daemon import MqttSettings
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.checkpoint import Restored
from edge_estimator.site.output.messages import Document, SampleResult


class ArchivingRunner(SiteRunner):
    """Archives what it takes, and leaves readings that are far back to a ``Rework``.

    ``begin`` and ``adopt`` are turns like ``run_batch``, for a site that is not ``busy``. Between
    them, ``advance`` and ``abandon`` may run beside its turns, but all on one thread.
    """

    lane = 0
    """The number of the worker process that runs it, or 0 in the daemon's own."""
    _LATE = "it is older than the site can go back by itself; it is kept for recompute"
    _RESET_FIX = "; recompute works the site out again from its kept readings"

    def __init__(
        self,
        name: str,
        settings: SiteSettings,
        saved: SitePosition,
        mqtt: MqttSettings,
        database: Path,
    ) -> None:
        super().__init__(name, settings, saved, mqtt)
        self._archiver, self._first = Archiver(name, database), 0
        self._rework: tuple[Rework, Generator[Progress, None, None]] | None = None

    def begin(self, request: Request) -> BatchResult:
        """Begin a rework, and return the checkpoint that must be stored before it advances."""
        self._restore_once(result := BatchResult(self.name))
        self._conclude(result, checkpoint=True)
        self._archiver.meanwhile = []
        check = deepcopy(self._model_check)
        rework = Rework(self.settings, self._archiver, request, self._announcer, check)
        self._rework = rework, rework.run()
        return result

    def advance(self) -> Progress | None:
        """Do a slice of the rework, and return None once it is finished. Raises InputError."""
        return next(self._rework[1], None) if self._rework else None

    def adopt(self) -> tuple[BatchResult, Outcome]:
        """Go on from the rework, with the messages that have come since it began."""
        assert self._rework
        rework, self._rework = self._rework[0], None
        result, archiver, request = BatchResult(self.name), self._archiver, rework.request
        if (backlog := rework.backlog) and (rework.changes or archiver.backlog == backlog):
            result.dropped[rework.unused_as] = max(backlog.readings - rework.new_readings, 0)
            archiver.backlog = None
        if not rework.changes:
            self.abandon()
            return self._conclude(result, checkpoint=True), rework.outcome
        self._timeline, self._stream = rework.timeline, rework.stream
        self._published = min(self._published, self.position)  # what follows has changed too
        self._model_check, result.health = rework.model_check, rework.health
        result.history, result.republished = rework.history.chunks(), rework.published
        result.outgoing += [self._announcer.health(rework.health)] if rework.health else []
        self._emit(list(rework.latest), result)
        self._catch_up(archiver.restart(), result)
        if request.record:
            archiver.add(request.record)
        if not request.is_note:
            self._announce(event_now(Event("recomputed", _describe(rework)), self.name), result)
        self._conclude(result, checkpoint=True)
        if update := result.archive:
            result.archive = update._replace(
                snapshots=[*rework.snapshots, *update.snapshots],
                replaces_after=rework.start.id,
                digest=request.digest,
                undo=request.undo,
            )
        return result, rework.outcome

    def abandon(self) -> None:
        """Forget a rework that has not been adopted."""
        if self._rework:
            self._rework[1].close()
        self._rework = self._archiver.meanwhile = None

    def _catch_up(self, messages: list[Message], result: BatchResult) -> None:
        """Take messages that the site has taken before, so that only their estimates are new."""
        self._first = self._archiver.position - len(messages) + 1
        self._take(messages, again := BatchResult(self.name))
        self._step(again, math.inf)
        result.samples += again.samples
        result.fresh += again.fresh
        result.outgoing += again.outgoing
        result.deferred = again.deferred

    def _dequeue(self, result: BatchResult) -> list[Message]:
        messages, self._first = super()._dequeue(result), self._archiver.position + 1
        for message in messages:
            self._archiver.add(message)
        return messages

    def _add(self, readings: list[Reading], result: BatchResult) -> list[SampleResult]:
        if readings[0].time > self._timeline.newest:
            self._archiver.count_samples(1)
        else:
            waited = self._archiver.backlog is not None
            count, readings = (
                len(readings),
                self._archiver.defer(readings, self._timeline, self._first),
            )
            result.deferred |= len(readings) < count
            # A replay of the journal could take them in order, and so never publish their effect.
            self._must_save |= result.deferred and not waited
        return super()._add(readings, result)

    def _set_back(self, to: int, result: BatchResult) -> None:
        super()._set_back(to, result)
        self._raise_barrier(result)

    def _raise_barrier(self, result: BatchResult) -> None:
        if lost := self._archiver.raise_barrier(self._timeline):
            self._count_unused([], {"late": lost}, result)

    def _conclude(self, result: BatchResult, checkpoint: bool) -> BatchResult:
        result.backlog = self._archiver.backlog is not None
        return super()._conclude(
            result, checkpoint or self._archiver.wants_checkpoint(self._timeline)
        )

    def _save(self, result: BatchResult, **extras: object) -> None:
        super()._save(result, backlog=self._archiver.backlog, **extras)
        assert result.checkpoint
        result.archive = self._archiver.update(self._timeline, result.checkpoint)

    def _restore(self, checkpoint: bytes | None, result: BatchResult) -> None:
        self._archiver.load()
        super()._restore(checkpoint, result)
        if not self._archiver.has_snapshot:
            learnt = self._timeline.newest != NEVER or self._archiver.barrier_due
            self._archiver.begin_with(self._timeline, checkpoint if learnt else None)

    def _go_on_from(self, restored: Restored, saved: Document, result: BatchResult) -> None:
        super()._go_on_from(restored, saved, result)
        if saved.get("backlog"):
            self._archiver.backlog = Backlog(*saved["backlog"])
        if not restored.reads_as_before:
            self._raise_barrier(result)

    def _recover(self, checkpoint: bytes, result: BatchResult) -> str:
        kept, self._must_save = f"it is kept as {self._archiver.set_aside(checkpoint).name}", True
        if not self._archiver.has_snapshot:
            return f"{kept}, and the site starts afresh"
        rework = Rework(self.settings, self._archiver, Request(since=-NEVER), self._announcer)
        try:
            for _ in rework.run():
                pass
        except InputError as error:
            self._raise_barrier(result)
            return f"{kept}, and the site starts afresh, as {error}"
        self._timeline, self._stream = rework.timeline, rework.stream
        self._show(list(rework.latest), result)
        return f"{kept}, and the site is rebuilt from its kept readings"


def _describe(rework: Rework) -> str:
    done = f"{rework.samples:,} samples were worked out again"
    if not rework.request.needed and rework.backlog:
        since = iso(rework.backlog.since)
        return f"late readings from {since} on are used ({rework.new_readings:,} in all); {done}"
    return f"{done} from the kept readings"
