"""What a running site has yet to put into the archive, and the late readings that wait there."""

import time
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from edge_estimator.ingest.messages import Message
from edge_estimator.ingest.reading import NEVER, Reading
from edge_estimator.service.storage.archive import ArchiveUpdate, Snapshot, open_archive
from edge_estimator.service.storage.directory import write_file
from edge_estimator.site.timeline import Timeline

SNAPSHOT_SAMPLES = 256
"""The fewest samples between two snapshots."""
_DEEP = 32
"""A late reading with more samples than this after it waits for the rest of its backlog."""


class Backlog(NamedTuple):
    """Late readings that are archived, but not yet in the estimates. It is stored as a list."""

    since: int
    until: int
    position: int
    """They are in the records from this one on."""
    readings: int


class Archiver:
    """Gathers a site's records until its next checkpoint, and decides on its snapshots."""

    def __init__(self, site: str, database: Path) -> None:
        self.site, self.database = site, database
        self.position = 0
        self.backlog: Backlog | None = None
        self.meanwhile: list[Message] | None = None
        """The records since the site began to be worked out again, while that goes on."""
        self.has_snapshot = self.barrier_due = False
        self._records: list[Message] = []
        self._snapshots: list[Snapshot] = []
        self._floor, self._samples = NEVER, 0

    def load(self) -> None:
        """Find where the site's archive ends."""
        with open_archive(self.database, self.site) as archive:
            self.position, self.has_snapshot = archive.last_position(), bool(archive.snapshots())

    def begin_with(self, timeline: Timeline, checkpoint: bytes | None) -> None:
        """Make the state that the site has now the oldest that it can go back to."""
        self._floor = timeline.oldest if checkpoint else NEVER
        self._snapshots.append(Snapshot(self._floor, self.position, checkpoint, barrier=True))

    def set_aside(self, checkpoint: bytes) -> Path:
        """Keep a checkpoint that cannot be read in a file, and return its path."""
        moment = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        name = f"unreadable-{quote(self.site, safe='')[:100]}-{moment}.checkpoint"
        write_file(path := self.database.with_name(name), checkpoint)
        return path

    def add(self, record: Message) -> None:
        """Take the site's next record."""
        self._records.append(record)
        self.position += 1
        if (meanwhile := self.meanwhile) is not None:
            meanwhile.append(record)

    def defer(self, late: list[Reading], timeline: Timeline, first: int) -> list[Reading]:
        """Put the readings that lie far back into the backlog, and return the others.

        They came in the records from ``first`` on, and are in order of time.
        """
        samples = timeline.samples
        edge = max(timeline.oldest, samples[max(len(samples) - _DEEP, 0)].time)
        if late[0].time >= edge:
            return late
        floor = self._floor_now()
        if deep := [reading.time for reading in late if floor <= reading.time < edge]:
            old = self.backlog or Backlog(deep[0], deep[-1], first, 0)
            since, until = min(old.since, deep[0]), max(old.until, deep[-1])
            self.backlog = Backlog(since, until, old.position, old.readings + len(deep))
        return [reading for reading in late if not floor <= reading.time < edge]

    def raise_barrier(self, timeline: Timeline) -> int:
        """Keep the site from going back past now. Return how many late readings that leaves out."""
        lost, self.backlog = self.backlog, None
        self.barrier_due, self._floor = True, timeline.oldest
        return lost.readings if lost else 0

    def count_samples(self, count: int) -> None:
        """Count new samples towards the next snapshot."""
        self._samples += count

    def wants_checkpoint(self, timeline: Timeline) -> bool:
        """Return whether a snapshot has waited long enough for a checkpoint that comes anyway."""
        return bool(self._snapshots) or self._snapshot_due(timeline, 2 * SNAPSHOT_SAMPLES)

    def update(self, timeline: Timeline, checkpoint: bytes) -> ArchiveUpdate:
        """Return all that is to be stored with a checkpoint."""
        if self._snapshot_due(timeline, SNAPSHOT_SAMPLES):
            snapshot = Snapshot(timeline.oldest, self.position, checkpoint, self.barrier_due)
            self._snapshots.append(snapshot)
            self._samples, self.barrier_due = 0, False
        update = ArchiveUpdate(self.site, self.position, self._records, self._snapshots)
        self._records, self._snapshots = [], []
        return update

    def restart(self) -> list[Message]:
        """Return the records that a site which was worked out again has yet to take."""
        records, self.meanwhile, self.backlog = self.meanwhile or [], None, None
        self._floor, self._samples = NEVER, 2**30
        return records

    def _snapshot_due(self, timeline: Timeline, samples: int) -> bool:
        # A state that lacks some late readings must not be gone back to.
        whole = self.backlog is None and self.meanwhile is None
        due = self._samples >= max(samples, len(timeline.samples))
        return self.barrier_due or (whole and due)

    def _floor_now(self) -> int:
        """Return the earliest time that the site can go back to. The size limit moves it."""
        with open_archive(self.database, self.site) as archive:
            return max([self._floor, *(s.time for s in archive.usable_snapshots()[:1])])
