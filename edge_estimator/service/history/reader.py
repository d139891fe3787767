"""Reading a site's history: what is stored, followed by what is not yet."""

import json
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from edge_estimator.service.logs import Throttle
from edge_estimator.service.storage.archive import connect_read_only
from edge_estimator.service.storage.chunks import Chunk, InputTotals, Line, unpack

_END = 2**62


class Span(NamedTuple):
    """The part of a chunk of estimates that no later chunk replaces. ``read`` unpacks it."""

    since: int
    until: int
    inputs: Sequence[InputTotals]
    read: Callable[[], list[Line]]


class HistoryReader:
    """Reads on a connection of its own, beside the commits. It blocks, and is for one thread."""

    def __init__(self, database: Path) -> None:
        self._db = connect_read_only(database)
        self._throttle = Throttle()

    def close(self) -> None:
        """Close the connection. Call this first, so that the store can fold its log on closing."""
        self._db.close()

    def sites(self) -> set[str]:
        """Return the sites that the store has a place for. One that was reset has none."""
        return {site for (site,) in self._db.execute("SELECT site FROM checkpoints")}

    def recent(self, topic: str, count: int, unsaved: Iterable[Chunk] = ()) -> list[Line]:
        """Return the documents that were added last, newest first."""
        held = [line for chunk in unsaved if chunk.topic == topic for line in chunk.lines]
        found = dict.fromkeys(reversed(held))  # a chunk may have been stored meanwhile
        query = "SELECT position FROM history WHERE topic = ? ORDER BY 1 DESC LIMIT ?"
        for (position,) in self._db.execute(query, [topic, count]).fetchall():
            if len(found) < count:
                found |= dict.fromkeys(reversed(self._lines(position)))
        return list(found)[:count]

    def spans(self, site: str, unsaved: Sequence[Chunk], length: int | None = None) -> list[Span]:
        """Return a site's estimates, oldest first: all, or the last ``length`` microseconds."""
        spans: list[Span] = []
        start, end = -_END, _END
        for since, until, inputs, read in self._newest_first(f"{site}/estimate", unsaved):
            if length and not spans:
                start = until - length
            if since < end and until >= start:
                inputs = [entry for entry in inputs if start <= entry[0] < end]
                within = partial(_within, read, start, end)
                spans.append(Span(max(since, start), min(until, end - 1), inputs, within))
            if (end := min(end, since)) <= start:
                break
        return spans[::-1]

    def _newest_first(self, topic: str, unsaved: Sequence[Chunk]) -> Iterator[Span]:
        for chunk in reversed(unsaved):
            if chunk.topic == topic:
                yield Span(
                    chunk.since, chunk.lines[-1][0], chunk.inputs, partial(list, chunk.lines)
                )
        query = (
            "SELECT position, since, until, water FROM history "
            "WHERE topic = ? AND position < ? ORDER BY 1 DESC LIMIT 256"
        )
        position = _END
        while rows := self._db.execute(query, [topic, position]).fetchall():
            for position, since, until, inputs in rows:
                yield Span(since, until, json.loads(inputs), partial(self._lines, position))

    def _lines(self, position: int) -> list[Line]:
        query = "SELECT payload FROM history WHERE position = ?"
        rows = self._db.execute(query, [position]).fetchall()
        try:
            return unpack(rows[0][0]) if rows else []  # the size limit may just have taken it
        except zlib.error:
            self._throttle.warning("damage", "a part of the history is damaged; check the disk")
            return []


def _within(read: Callable[[], list[Line]], start: int, end: int) -> list[Line]:
    return [line for line in read() if start <= line[0] < end]
