"""Tells a stray time stamp from a clock that has really stepped."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from edge_estimator.ingest.reading import Reading

_CONFIRMATIONS = 3
_MAX_HELD = 2000


class Verdict(NamedTuple):
    """The readings to use now, and how far the site's time must first be set back."""

    readings: list[Reading]
    set_back: int = 0


@dataclass
class ClockGuard:
    """Holds back readings that do not fit a site's time, until they stop or are confirmed.

    One stamp from next month must not make every true reading late. Neither the devices' clocks
    nor the gateway's can be trusted, so a run of several odd stamps, with no ordinary one between,
    overrules the site's time. All times are in microseconds.
    """

    tolerance: int
    timeout: int
    lead: int = 0
    """How far the last accepted stamp was ahead of its arrival."""
    held: list[Reading] = field(default_factory=list)
    held_since: int = 0
    """When the first held reading arrived."""
    held_ahead: bool = False

    def screen(
        self,
        readings: list[Reading],
        arrival: int,
        span: tuple[int, int],
        heard: set[str],
        drops: Counter[str],
    ) -> Verdict:
        """Return the readings of one message that the site should use now.

        ``span`` is the oldest time that the site still takes and the time of its latest sample.
        ``heard`` names the sensors of its recent samples.
        """
        oldest, newest = span
        latest = max(arrival + self.lead, newest) + self.tolerance
        fitting = [r for r in readings if oldest <= r.time <= latest]
        ahead = [r for r in readings if r.time > latest]
        behind = [r for r in readings if r.time < oldest]
        _count(drops, "late", behind)
        if fitting:
            self._drop_held(drops)
            _count(drops, "future", ahead)
            if fitting[-1].time > newest:
                self.lead = max(fitting[-1].time - arrival, 0)
            return Verdict(fitting)

        if not self.held or self.held_ahead != bool(ahead):
            self._drop_held(drops)
            self.held_since, self.held_ahead = arrival, bool(ahead)
        self.held = sorted({*self.held, *(ahead or behind)}, key=lambda r: (r.time, r))
        stamps = sorted({reading.time for reading in self.held})
        if len(stamps) < _CONFIRMATIONS or not self._confirmed(stamps, arrival, newest, heard):
            if self.held_ahead:
                _count(drops, "future", self.held[:-_MAX_HELD])
            del self.held[:-_MAX_HELD]
            return Verdict([])
        run, self.held, self.lead = self.held, [], max(stamps[-1] - arrival, 0)
        # The true time since the last sample is unknown: take it to be one sampling period.
        return Verdict(run, 0 if ahead else newest - (2 * stamps[0] - stamps[1]))

    def _confirmed(self, stamps: list[int], arrival: int, newest: int, heard: set[str]) -> bool:
        if abs(arrival - self.held_since) >= self.timeout:
            return True  # nothing else has come for so long that the site is stale without them
        if self.held_ahead:
            return heard <= {reading.sensor for reading in self.held}
        return stamps[-1] <= arrival + self.tolerance < newest

    def _drop_held(self, drops: Counter[str]) -> None:
        if self.held_ahead:  # late ones were counted when they came
            _count(drops, "future", self.held)
        self.held = []


def _count(drops: Counter[str], reason: str, readings: list[Reading]) -> None:
    if readings:
        drops[reason] += len(readings)
