"""Recording the sites' results in the history table."""

from collections.abc import Collection, Mapping
from datetime import datetime

from edge_estimator.ingest.messages import Message, Skip
from edge_estimator.ingest.reading import SECOND, iso
from edge_estimator.service.history.buffer import RECENT_LIMITS, HistoryBuffer
from edge_estimator.service.runtime.status import BatchResult
from edge_estimator.service.storage.chunks import Chunk, Line
from edge_estimator.service.storage.writer import StoreWriter
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.output.messages import Document, encode

_BUFFER_BYTES = 12_000_000
"""Bytes of estimates that all sites together may hold until their checkpoints."""
_SHOWN = 200
"""How much is kept of the topic and the payload of a message that could not be used."""


class HistoryRecorder:
    """Buffers each site's history, and stores it in the transaction of the site's checkpoint.

    The history so needs no commit of its own, and what a crash loses comes back with the replay
    of the journal.
    """

    def __init__(self, writer: StoreWriter) -> None:
        self._writer = writer
        self._buffers: dict[str, HistoryBuffer] = {}

    def set_sites(self, sites: Mapping[str, SiteSettings], changed: Collection[str]) -> None:
        """Record these sites from now on. A removed site's rows stay until the size limit."""
        for name in (self._buffers.keys() - sites.keys()) | set(changed):
            self._flush(self._buffers.pop(name))
        for name in sites.keys() - self._buffers.keys():
            self._buffers[name] = HistoryBuffer(name, sites[name])

    def record(self, result: BatchResult) -> None:
        """Take the result of a site's batch."""
        buffer, limit = self._buffers[result.site], _BUFFER_BYTES // len(self._buffers)
        for sample, encoded in result.samples:
            buffer.add(sample, encoded, limit)
            for event in sample.events:
                buffer.note("event", _line(event))
        for message, skip in result.skipped[-RECENT_LIMITS["skip"] :]:
            buffer.note("skip", (message.arrival, encode(_describe(message, skip))))
        if result.health:
            buffer.note("health", _line(result.health))
        if result.checkpoint:
            self._flush(buffer)

    def record_event(self, event: Document) -> None:
        """Store an event of the daemon's own now, since its site may not save for a long time."""
        buffer = self._buffers[event["site"]]
        buffer.note("event", _line(event))
        self._flush(buffer)

    def unsaved(self, name: str) -> list[Chunk]:
        """Return the part of a site's history that the store may not have yet, oldest first."""
        storing = [c for c in self._writer.uncommitted_history() if c.topic.startswith(f"{name}/")]
        return storing + self._buffers[name].chunks()

    def _flush(self, buffer: HistoryBuffer) -> None:
        self._writer.add_history(buffer.chunks())
        buffer.clear()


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
