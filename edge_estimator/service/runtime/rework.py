"""Works a site out again from the archive, while the running site goes on with live readings.

Late readings, notes, imports, ``recompute`` and an unreadable checkpoint all come to this: go back
to a snapshot, read the records after it, and step forward. Nothing is stored until the running
site adopts the result, so one that is interrupted leaves the site as it was.
"""

import time
import zlib
from collections import Counter, deque
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import NamedTuple

from edge_estimator.ingest.files.bundle import bundled_readings
from edge_estimator.ingest.files.merge import StreamSorter
from edge_estimator.ingest.messages import Message
from edge_estimator.ingest.reading import NEVER, SECOND, Skip, iso
from edge_estimator.ingest.stream import FILES_TOPIC, ORDINARY, MessageStream
from edge_estimator.service.history.buffer import HistoryBuffer
from edge_estimator.service.mqtt.connection import Outgoing
from edge_estimator.service.runtime.archiving import SNAPSHOT_SAMPLES, Archiver
from edge_estimator.service.runtime.model_check import ModelCheck
from edge_estimator.service.runtime.outgoing import Announcer
from edge_estimator.service.storage.archive import ArchiveReader, Snapshot, is_due, open_archive
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.checkpoint import Restored, restore, save
from edge_estimator.site.checkpoint_format import unpack
from edge_estimator.site.output.messages import Document, SampleResult, encode
from edge_estimator.site.replay import final_results
from edge_estimator.site.timeline import Timeline

_SLICE = 0.05
"""Seconds of work between two reports of progress."""
_MOST_MARKS, _FEWEST_RECORDS = 500, 200
_HISTORY_POINTS, _POINTS_PER_AGE, _HISTORY_BYTES = 2000, 100, 32_000_000
"""The page's history gets about so many estimates, and more of the latest."""
_CHECKED = 1024
"""So many of the last samples go into the tests of the model's health."""
_NOTED_ESTIMATES = 200
"""So many of the estimates that a note has changed are published again."""


class Request(NamedTuple):
    """How far back to go, and what to add to the archive."""

    since: int = NEVER
    """The earliest time that changes. NEVER goes back to the oldest snapshot, past any barrier."""
    record: Message | None = None
    digest: str | None = None
    undo: bool = False
    """Whether to remove the import that has the digest."""
    afresh: bool = False
    """Whether to begin from nothing, although the oldest snapshot has what was learnt before."""
    needed: bool = True
    """Whether to work the site out even if its late readings turn out to be known."""

    @property
    def is_note(self) -> bool:
        """Whether it adds a record of one time, and not whole files."""
        return self.record is not None and self.since != NEVER


BACKLOG = Request(since=-NEVER, needed=False)
"""Goes back only as far as the site's late readings need."""


class Progress(NamedTuple):
    """How far a stage has come, and the estimates for late readings that are ready to publish."""

    stage: str
    done: int
    total: int
    outgoing: list[Outgoing]


class Outcome(NamedTuple):
    """What a rework has done."""

    samples: int | None
    """How many it has worked out again, or None if nothing had changed."""
    remarks: list[str]
    published: int
    new_readings: int


class _Mark(NamedTuple):
    """A place in the records, before which no reading is later than ``newest``."""

    position: int
    newest: int
    stream: Document


class Rework:
    """One run over a site's archive. Its attributes hold the result once ``run`` has ended."""

    def __init__(
        self,
        settings: SiteSettings,
        archiver: Archiver,
        request: Request,
        announcer: Announcer,
        model_check: ModelCheck | None = None,
    ) -> None:
        self._name, self._database, self._settings = archiver.site, archiver.database, settings
        self.request, self.backlog, self._end = request, archiver.backlog, archiver.position
        self.announcer, self.model_check = announcer, model_check
        self.health: Document | None = None
        self.timeline, self.stream = Timeline(self._name, settings), MessageStream(settings)
        self.start = Snapshot(NEVER, 0, None, barrier=True)
        self.snapshots: list[Snapshot] = []
        self.history = HistoryBuffer(self._name, settings)
        self.latest: deque[SampleResult] = deque(maxlen=_NOTED_ESTIMATES if request.is_note else 1)
        """The last results, which the site publishes when it adopts them."""
        self.changes = False
        """Whether there is anything to adopt. There is not if the readings were all known."""
        self.unused_as = "duplicate"
        """The reason to count a late reading under, if it changes nothing."""
        self.samples = self.published = self.new_readings = 0
        self.remarks: list[str] = []
        self._marks: list[_Mark] = []
        self._publish_from, self._first, self._last = -NEVER, NEVER, NEVER

    @property
    def outcome(self) -> Outcome:
        """What it has done."""
        samples = self.samples if self.changes else None
        return Outcome(samples, self.remarks, self.published, self.new_readings)

    def run(self) -> Generator[Progress, None, None]:
        """Do the work in short slices, all on one thread. Raises InputError."""
        with open_archive(self._database, self._name) as archive:
            if archive.last_position() < self._end:
                raise InputError(f"{self._name} cannot make a checkpoint; see the log")
            if self._is_done_already(archive):
                return
            self.snapshots += [self.start] * self.request.afresh
            if not (starts := [self.start] if self.request.afresh else self._starts(archive)):
                self.unused_as = "late"
                return
            restored = self._go_back(archive, starts)
            with closing(StreamSorter(self.stream)) as sorter:
                yield from self._read(archive, sorter)
                archive.close()  # an open transaction keeps the store from folding its log
                self._find_changes(sorter)
                if self.changes:
                    yield from self._step(restored, sorter)

    def _is_done_already(self, archive: ArchiveReader) -> bool:
        """Return whether the archive has the files to import. Raises InputError."""
        request = self.request
        known = request.digest is not None and archive.has_import(request.digest)
        if request.undo and not known:
            raise InputError(f"--undo: {self._name} has no import of just these files")
        if known and not request.undo:
            self.request = request._replace(record=None, digest=None)
            self.backlog = self.backlog if request.afresh else None
        return known and not (request.undo or request.afresh)

    def _starts(self, archive: ArchiveReader) -> list[Snapshot]:
        """Return the snapshots that take all the new readings, the latest first, or the oldest."""
        request, snapshots = self.request, archive.snapshots()
        since = min(request.since, self.backlog.since if self.backlog else -NEVER)
        usable = snapshots if since == NEVER else archive.usable_snapshots()
        if request.is_note and request.since < usable[0].time:
            how = "recompute --afresh, which forgets what was learnt before the kept readings"
            raise InputError(
                f"--at: {self._name} cannot go back before {iso(usable[0].time)}; give a later "
                f"time, or first run {how if usable[0] == snapshots[0] else 'recompute'}"
            )
        starts = [usable[0], *(s for s in usable[1:] if s.time <= since)][::-1]
        if since == -NEVER or not (damaged := archive.last_damaged(starts[0].position)):
            return starts
        # The running site has had those messages, so only a state from after them loses nothing.
        starts = [
            s for s in usable if s.position >= damaged and (since == NEVER or s.time <= since)
        ]
        problem = f"some kept messages of {self._name} are damaged"
        if not starts and request.needed:
            raise InputError(f"{problem}; check the disk. recompute --afresh does without them")
        self.remarks.append(f"{problem}, so it goes back only to a state from after them")
        return starts[:1]

    def _go_back(self, archive: ArchiveReader, starts: list[Snapshot]) -> Restored:
        """Restore the first of some snapshots that can be read."""
        for self.start in starts:
            if self.start.data is None or (data := archive.data(self.start)) is None:
                if self.start.position and self.request.since == NEVER:
                    self.remarks.append("the readings from before the reset need --afresh")
                return Restored(self.timeline, [], [])
            try:
                saved = unpack(data)
                restored = restore(self._name, self._settings, saved)
                self.timeline, self.stream = restored.timeline, MessageStream(self._settings, saved)
            except (zlib.error, ValueError, LookupError, TypeError):
                continue
            if restored.resets and self.request.since == NEVER:
                reset = "; ".join(restored.resets)
                self.remarks.append(f"the oldest saved state does not fit in: {reset}")
            return restored
        raise InputError(
            f"the saved states of {self._name} cannot be read; recompute --afresh does without them"
        )

    def _read(self, archive: ArchiveReader, sorter: StreamSorter) -> Iterator[Progress]:
        """Sort the readings of the records after the snapshot."""
        request, after, skipped = self.request, self.start.position, Counter[str]()
        known = self.timeline.readings()
        sorter.add(0, ((reading, 0) for reading in known if reading.time >= self.timeline.oldest))
        stride = max((self._end - after) // _MOST_MARKS, _FEWEST_RECORDS)
        self._marks, due = [_Mark(after, NEVER, self.stream.save())], 0.0
        examples: dict[str, str] = {}
        for position, record in archive.records(after, request.digest if request.undo else None):
            if position > self._end:
                break
            for skip in self._take(sorter, position, record):
                skipped[skip.reason] += skip.reason not in ORDINARY
                examples.setdefault(skip.reason, skip.detail)
            if position % stride == 0:
                self._marks.append(_Mark(position, sorter.newest, self.stream.save()))
            if time.perf_counter() >= due:
                yield Progress("Reading", position - after, self._end - after, [])
                due = time.perf_counter() + _SLICE
        if request.record:
            for skip in self._take(sorter, self._end + 1, request.record):
                raise InputError(skip.detail)
        sorter.flush()
        self._marks = [mark for mark in self._marks if mark.position >= sorter.set_back_at]
        self.remarks += [
            f"kept messages not used ({reason.replace('_', ' ')}): {count:,}; the first: "
            + examples[reason]
            for reason, count in (+skipped).most_common()
        ]
        if archive.damaged:
            self.remarks.append(f"{archive.damaged:,} kept messages are damaged; check the disk")

    def _take(self, sorter: StreamSorter, position: int, record: Message) -> list[Skip]:
        if record.topic != FILES_TOPIC:
            return sorter.take(position, record)
        try:
            sorter.take_all(position, bundled_readings(self._settings, record))
        except InputError as error:
            return [Skip("unreadable_import", str(error))]
        return []

    def _find_changes(self, sorter: StreamSorter) -> None:
        """Work out whether any estimates differ, and which of them are published."""
        reach = self.timeline.inputs.reach
        if backlog := self.backlog:
            found = sorter.first_times(backlog.position, backlog.since, backlog.until)
            self.new_readings = sum(count for *_, count in found)
            self._publish_from = min((first - reach(n) for n, first, _ in found), default=-NEVER)
        self.changes = self.request.needed or bool(self.new_readings)

    def _step(self, restored: Restored, sorter: StreamSorter) -> Iterator[Progress]:
        timeline, total, outgoing = self.timeline, sorter.count_times(), list[Outgoing]()
        if sorter.back_to is not None and self.start.data is not None:
            timeline.set_back(sorter.back_to)
        first, self._last = sorter.span()
        self._first, self._last = max(first, self.start.time), max(self._last, timeline.newest)
        saved, since, due = self.start.time, 0, time.perf_counter() + _SLICE
        for result in final_results(timeline, sorter, self._wanted, restored.samples):
            self._keep(result, outgoing)
            if self.model_check and self.samples > total - _CHECKED:
                self.health = self.model_check.take([result]) or self.health
            since += 1
            if since >= max(SNAPSHOT_SAMPLES, len(timeline.samples)):
                since = 0
                if is_due(saved, timeline.oldest, self._last) and self._save():
                    saved = timeline.oldest
            if time.perf_counter() >= due:
                yield Progress("Estimating", self.samples, total, outgoing)
                outgoing, due = [], time.perf_counter() + _SLICE
        yield Progress("Estimating", total, total, outgoing)
        if self.request.since == NEVER and (early := timeline.drops["late"]):
            self.remarks.append(
                f"readings from before {iso(self.start.time)}, where the oldest saved state "
                f"begins, are kept but not used: {early:,}; recompute --afresh uses them, and "
                "forgets what the site learnt before its kept readings"
            )

    def _keep(self, result: SampleResult, outgoing: list[Outgoing]) -> None:
        """Put a final result into the history, and publish the one before if it is due."""
        self.samples += 1
        before = result.time - round(result.step.dt * SECOND)
        shown = result.estimate and self._in_history(before, result.time)
        self.history.add(result, encode(result.estimate) if shown else None, _HISTORY_BYTES)
        if not result.estimate:
            return
        if len(self.latest) == self.latest.maxlen and self.latest[0].time >= self._publish_from:
            # Live estimates go out meanwhile, and an old one must not replace the retained one.
            past = self.latest[0]
            outgoing += self.announcer.samples([(past, encode(past.estimate))], retain=False)
            self.published += 1
        self.latest.append(result)

    def _wanted(self, before: int, time: int) -> bool:
        return (
            self.request.since != NEVER
            or time >= self._publish_from
            or self._in_history(before, time)
        )

    def _in_history(self, before: int, time: int) -> bool:
        """Return whether a sample is the first in its cell of a grid that grows finer with time."""
        spacing = min(
            (self._last - self._first) // _HISTORY_POINTS, (self._last - time) // _POINTS_PER_AGE
        )
        shift = max(spacing.bit_length() - 1, 0)
        return before >> shift != time >> shift or before == time

    def _save(self) -> bool:
        """Take a snapshot, if some mark lies before all the readings that are still to come."""
        timeline = self.timeline
        if marks := [mark for mark in self._marks if mark.newest <= timeline.newest]:
            data = save(timeline, **marks[-1].stream)
            self.snapshots.append(Snapshot(timeline.oldest, marks[-1].position, data))
        return bool(marks)
