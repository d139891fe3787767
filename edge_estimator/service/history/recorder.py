"""From the sites' turns to the history table."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime

from edge_estimator.ingest.messages import Message, Skip
from edge_estimator.ingest.reading import SECOND, iso
from edge_estimator.service.history.buffer import RECENT_LIMITS, HistoryBuffer
from edge_estimator.service.runtime.runner import BatchResult
from edge_estimator.service.storage.chunks import Chunk, Line
from edge_estimator.service.storage.store import Dropped, WriteBatch
from edge_estimator.service.storage.writer import StoreWriter
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.health import Health
from edge_estimator.site.output.messages import Document, encode

_ROOM = 12_000_000
"""Bytes of estimates that all sites together may hold until their checkpoints."""
_SHOWN = 200
"""Bytes of a message that could not be used, and characters of its topic."""


@dataclass(slots=True)
class Record:
    """What is in memory of one site. ``version`` grows with every change."""

    settings: SiteSettings
    buffer: HistoryBuffer
    version: int = 0
    sensors: Health = field(default_factory=dict)
    unreadable: int | None = None
    """When the last message came that could not be used."""
    recalled: bool = False
    """Whether the store has been asked for the latest estimate."""


class HistoryRecorder:
    """Runs on the event loop.

    History is stored in the transaction of the site's checkpoint. It so needs no commit of its
    own, and what a crash takes of it is worked out again from the journal.
    """

    def __init__(self, sites: Mapping[str, SiteSettings], writer: StoreWriter) -> None:
        self._writer = writer
        self.records: dict[str, Record] = {}
        self._storing: list[list[Chunk]] = []
        """The history in each batch that is not yet stored."""
        writer.listeners.append(self._on_commit)
        self.follow(sites, ())

    def follow(self, sites: Mapping[str, SiteSettings], changed: Collection[str]) -> None:
        """After a reload. A site that has gone leaves its rows, for the size limit to drop."""
        for name in (self.records.keys() - sites.keys()) | set(changed):
            self._save(self.records[name].buffer)
        # A new dictionary, since a request for the overview may be halfway through the old one.
        kept = {name: record for name, record in self.records.items() if name not in changed}
        self.records = {
            name: kept.get(name) or Record(site, HistoryBuffer(name, site))
            for name, site in sites.items()
        }

    def take(self, name: str, work: BatchResult) -> None:
        """Take in a site's turn."""
        record = self.records[name]
        trail, buffer, room = work.trail, record.buffer, _ROOM // len(self.records)
        record.version += 1
        record.sensors = trail.sensors
        for outcome, encoded in trail.estimates:
            buffer.add(outcome, encoded, room)
            for event in outcome.events:
                buffer.note("event", _line(event))
        for message, skip in trail.skipped[-RECENT_LIMITS["skip"] :]:
            buffer.note("skip", (message.arrival, encode(_describe(message, skip))))
            record.unreadable = message.arrival
        if trail.health:
            buffer.note("health", _line(trail.health))
        if work.checkpoint:
            self._save(buffer)

    def announce(self, name: str, event: Document) -> None:
        """Take an event of the daemon's own. Its site may make no checkpoint for a long time."""
        record = self.records[name]
        record.version += 1
        record.buffer.note("event", _line(event))
        self._save(record.buffer)

    def unsaved(self, name: str) -> list[Chunk]:
        """What the store may not have yet, oldest first."""
        storing = [c for part in self._storing for c in part if c.topic.startswith(f"{name}/")]
        return storing + self.records[name].buffer.chunks()

    def _save(self, buffer: HistoryBuffer) -> None:
        history = self._writer.batch.history
        if not any(history is other for other in self._storing):
            self._storing.append(history)
        history += buffer.chunks()
        buffer.clear()

    def _on_commit(self, batch: WriteBatch, _: Dropped) -> None:
        if self._storing and self._storing[0] is batch.history:
            del self._storing[0]


def _line(document: Document) -> Line:
    return round(datetime.fromisoformat(document["time"]).timestamp() * SECOND), encode(document)


def _describe(message: Message, skip: Skip) -> Document:
    payload = message.payload[:_SHOWN].decode(errors="backslashreplace")
    return {
        "time": iso(message.arrival),
        "topic": message.topic[:_SHOWN],
        "payload": payload + "…" * (len(message.payload) > _SHOWN),
        "reason": skip.reason,
        "detail": skip.detail.encode(errors="backslashreplace").decode(),
    }
