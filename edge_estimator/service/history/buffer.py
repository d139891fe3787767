"""One site's history since its last checkpoint."""

from collections import Counter, deque
from itertools import pairwise

from edge_estimator.ingest.reading import SECOND
from edge_estimator.models.terms import ACCUMULATING
from edge_estimator.service.storage.chunks import Chunk, InputTotals, Line
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.output.messages import SampleResult

RECENT_LIMITS = {"event": 30, "skip": 10, "health": 1}
"""The kinds of document beside estimates, and how many of the latest are shown."""

_FINEST, _COARSEST = 10.0, 600.0
_CHUNK = 32
"""Estimates that compress well together, and are still quick to unpack for one of them."""
_WATER_BYTES = 300


def accumulated_inputs(settings: SiteSettings) -> dict[str, str]:
    """A site's inputs that come in amounts, such as rain, each with its unit."""
    return {
        source.quantity.feeds or source.sensor.quantity: source.quantity.unit.removesuffix("/h")
        for source in settings.sources.values()
        if source.quantity.role in ACCUMULATING
    }


class HistoryBuffer:
    """Keeps the first sample of each interval, and the first in it that each sensor is in."""

    def __init__(self, name: str, settings: SiteSettings) -> None:
        self._name, self._poured = name, list(accumulated_inputs(settings))
        self._usual = round(min(max(settings.late_seconds / 12, _FINEST), _COARSEST) * SECOND)
        self.latest: Line | None = None
        self._heard: dict[str, int] = {}
        """When each sensor's last reading that was kept is from."""
        self.clear()

    def clear(self) -> None:
        """Forget all but the latest estimate."""
        self._interval, self._size = self._usual, 0
        self._since: int | None = None
        self._lines: list[Line] = []
        self._water: list[InputTotals] = []
        self._notes: dict[str, deque[Line]] = {}

    def add(self, outcome: SampleResult, encoded: bytes, room: int) -> None:
        """Take a sample in place of all from its time on, and stay within ``room`` bytes."""
        time, step, lines, water = outcome.time, outcome.step, self._lines, self._water
        if self._since is None or time < self._since:
            self._since = time
        while lines and lines[-1][0] >= time:
            self._size -= len(lines.pop()[1])
        while water and water[-1][0] >= time:
            water.pop()
        self.latest = time, encoded
        if wet := {key: rate * step.dt for key in self._poured if (rate := step.inputs.get(key))}:
            water.append((time, wet))

        start = time - time % self._interval
        read = [n for n, s in outcome.estimate["sensors"].items() if s["reading"] is not None]
        first = not 0 < round(step.dt * SECOND) <= time - start
        if first or not all(start <= self._heard.get(name, time) < time for name in read):
            lines.append(self.latest)
            self._size += len(encoded)
            self._heard.update(dict.fromkeys(read, time))
        if self._size > room and len(lines) > 2:
            self._thin()
        if len(water) * _WATER_BYTES > room / 4 and len(water) > 8:
            self._water = [_merge(water[at : at + 2]) for at in range(0, len(water), 2)]

    def note(self, kind: str, line: Line) -> None:
        """Take a document of one of the kinds in NOTES."""
        self._notes.setdefault(kind, deque(maxlen=RECENT_LIMITS[kind])).append(line)

    def chunks(self) -> list[Chunk]:
        """All that is held. The latest estimate is always in it."""
        chunks = [Chunk(f"{self._name}/{k}", v[0][0], list(v)) for k, v in self._notes.items()]
        if self._since is None or self.latest is None:
            return chunks
        lines = self._lines + [self.latest] * (self._lines[-1:] != [self.latest])
        parts = [lines[at : at + _CHUNK] for at in range(0, len(lines), _CHUNK)]
        edges = [self._since, *(part[-1][0] + 1 for part in parts)]
        for part, (since, end) in zip(parts, pairwise(edges), strict=True):
            water = [entry for entry in self._water if since <= entry[0] < end]
            chunks.append(Chunk(f"{self._name}/estimate", since, part, water))
        return chunks

    def _thin(self) -> None:
        """Samples come faster than their times pass, as in a backlog, or the sites are many."""
        self._lines = lines = self._lines[::2]
        self._size = sum(len(encoded) for _, encoded in lines)
        self._interval = max(self._interval, (lines[-1][0] - lines[0][0]) // (len(lines) - 1))


def _merge(entries: list[InputTotals]) -> InputTotals:
    total: Counter[str] = Counter()
    for _, amounts in entries:
        total.update(amounts)
    return entries[-1][0], dict(total)
