"""Recording the sites' results in the history table."""

from collections.abc import Callable, Collection, Mapping

from edge_estimator.ingest.messages import Message, Skip
from edge_estimator.ingest.reading import iso
from edge_estimator.service.history.buffer import RECENT_LIMITS, HistoryBuffer, as_line
from edge_estimator.service.runtime.status import BatchResult
from edge_estimator.service.storage.chunks import Chunk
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

    def __init__(self, store: Callable[[list[Chunk]], None]) -> None:
        self._store = store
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
        if result.history:
            self._flush(buffer)
            self._store(result.history)
        for sample, encoded in result.samples:
            buffer.add(sample, encoded, limit)
        for event in result.events:
            buffer.add_event(event)
        for message, skip in result.skipped[-RECENT_LIMITS["skip"] :]:
            buffer.note("skip", (message.arrival, encode(_describe(message, skip))))
        if result.health:
            buffer.note("health", as_line(result.health))
        if result.checkpoint:
            self._flush(buffer)

    def record_event(self, event: Document) -> None:
        """Store an event of the daemon's own now, since its site may not save for a long time."""
        buffer = self._buffers[event["site"]]
        buffer.add_event(event)
        self._flush(buffer)

    def unsaved(self, name: str) -> list[Chunk]:
        """Return the part of a site's history that is not yet on its way to the store."""
        return self._buffers[name].chunks()

    def _flush(self, buffer: HistoryBuffer) -> None:
        self._store(buffer.chunks())
        buffer.clear()


def _describe(message: Message, skip: Skip) -> Document:
    payload = message.payload[:_SHOWN].decode(errors="backslashreplace")
    return {
        "time": iso(message.arrival),
        "topic": message.topic[:_SHOWN],
        "payload": payload + "…" * (len(message.payload) > _SHOWN),
        "reason": skip.reason,
        "detail": skip.detail,
    }
