"""Holding one site's history in memory, thinned, until its next checkpoint."""

from collections import Counter, deque
from datetime import datetime
from itertools import pairwise

from edge_estimator.ingest.reading import SECOND
from edge_estimator.service.storage.chunks import Chunk, InputTotals, Line
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.display.series import accumulated_inputs
from edge_estimator.site.output.loads import LOAD_EVENT
from edge_estimator.site.output.messages import Document, SampleResult, encode

RECENT_LIMITS = {"event": 30, "note": 50, "load": 20, "skip": 10, "health": 1}
"""The kinds of document beside estimates, and how many of the latest are shown."""
MOST_LOADS = 10_000
"""How many loads can be downloaded."""

_LISTS = {"note": "note", LOAD_EVENT: "load"}
_FINEST, _COARSEST = 10.0, 600.0
_CHUNK = 32
"""Estimates in a row of the table: enough to compress well, and few enough to unpack fast."""
_BYTES_PER_TOTAL = 300


class HistoryBuffer:
    """Keeps the first sample of each interval, and each sensor's first reading in it."""

    def __init__(self, name: str, settings: SiteSettings) -> None:
        self._name, self._accumulating = name, accumulated_inputs(settings)
        self._usual_interval = round(
            min(max(settings.late_seconds / 12, _FINEST), _COARSEST) * SECOND
        )
        self._latest: Line | None = None
        self._heard: dict[str, int] = {}
        """The time of each sensor's last reading that was kept."""
        self.clear()

    def clear(self) -> None:
        """Forget all but the latest estimate."""
        self._interval, self._size = self._usual_interval, 0
        self._since: int | None = None
        self._lines: list[Line] = []
        self._inputs: list[InputTotals] = []
        self._notes: dict[str, deque[Line]] = {}

    def add(self, sample: SampleResult, encoded: bytes | None, limit: int) -> None:
        """Add a sample, replacing all from its time on, and stay within ``limit`` bytes.

        Without its estimate as JSON, only its inputs and events are kept.
        """
        time, step, lines, inputs = sample.time, sample.step, self._lines, self._inputs
        if self._since is None or time < self._since:
            self._since = time
        while lines and lines[-1][0] >= time:
            self._size -= len(lines.pop()[1])
        while inputs and inputs[-1][0] >= time:
            inputs.pop()
        for event in sample.events:
            self.add_event(event)
        if amounts := {
            key: rate * step.dt for key in self._accumulating if (rate := step.inputs.get(key))
        }:
            inputs.append((time, amounts))
        if len(inputs) * _BYTES_PER_TOTAL > limit / 4 and len(inputs) > 8:
            self._inputs = [_merge(inputs[at : at + 2]) for at in range(0, len(inputs), 2)]
        if encoded is None:
            return

        self._latest = time, encoded
        start = time - time % self._interval
        read = [n for n, s in sample.estimate["sensors"].items() if s["reading"] is not None]
        first = not 0 < round(step.dt * SECOND) <= time - start
        if first or not all(start <= self._heard.get(name, time) < time for name in read):
            lines.append(self._latest)
            self._size += len(encoded)
            self._heard.update(dict.fromkeys(read, time))
        if self._size > limit and len(lines) > 2:
            self._thin()

    def add_event(self, event: Document) -> None:
        """Add an event. Notes and loads are listed apart, so that nothing crowds them out."""
        self.note(_LISTS.get(event["kind"], "event"), as_line(event))

    def note(self, kind: str, line: Line) -> None:
        """Take a document of one of the kinds in RECENT_LIMITS."""
        most = MOST_LOADS if kind == "load" else RECENT_LIMITS[kind]
        self._notes.setdefault(kind, deque(maxlen=most)).append(line)

    def chunks(self) -> list[Chunk]:
        """Return all that is held, which always includes the latest estimate."""
        chunks = [Chunk(f"{self._name}/{k}", v[0][0], list(v)) for k, v in self._notes.items()]
        if self._since is None or self._latest is None:
            return chunks
        lines = self._lines + [self._latest] * (self._lines[-1:] != [self._latest])
        parts = [lines[at : at + _CHUNK] for at in range(0, len(lines), _CHUNK)]
        edges = [self._since, *(part[-1][0] + 1 for part in parts)]
        for part, (since, end) in zip(parts, pairwise(edges), strict=True):
            inputs = [entry for entry in self._inputs if since <= entry[0] < end]
            chunks.append(Chunk(f"{self._name}/estimate", since, part, inputs))
        return chunks

    def _thin(self) -> None:
        """Drop every second estimate and widen the interval, when the buffer is full."""
        self._lines = lines = self._lines[::2]
        self._size = sum(len(encoded) for _, encoded in lines)
        self._interval = max(self._interval, (lines[-1][0] - lines[0][0]) // (len(lines) - 1))


def as_line(document: Document) -> Line:
    """Return a document that has a time as a line of the history."""
    return round(datetime.fromisoformat(document["time"]).timestamp() * SECOND), encode(document)


def _merge(entries: list[InputTotals]) -> InputTotals:
    total: Counter[str] = Counter()
    for _, amounts in entries:
        total.update(amounts)
    return entries[-1][0], dict(total)
