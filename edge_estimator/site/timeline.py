"""Keeps a site's samples in order of time, and steps again when a late reading changes one."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from operator import attrgetter

from edge_estimator.ingest.reading import NEVER, NOTE, SECOND, Reading
from edge_estimator.models.terms import Step, split_lead
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.inputs import Inputs, LatestInputs
from edge_estimator.site.notes import NotingStepper
from edge_estimator.site.output.messages import Document, SampleResult
from edge_estimator.site.packing import PackedState, packed
from edge_estimator.site.state import SiteState

_MAX_SAMPLES = 20_000
_STRIDE, _RECENT = 8, 4
"""States are large, so only up to four of the latest are kept, and every eighth packed."""

Wanted = Callable[[int, int], bool]
"""Says whether the estimate of a sample is needed, given the time before it and its own."""

_time = attrgetter("time")


@dataclass(slots=True)
class Sample:
    """The readings that share a time, and what has been worked out from them."""

    time: int
    readings: dict[str, float] = field(default_factory=dict)
    latest_inputs: LatestInputs = field(default_factory=dict)
    inputs: dict[str, float] | None = None
    kept: SiteState | PackedState | None = None
    announced: Sequence[Document] = ()
    began: int = -NEVER
    """The time of the site's first sample."""

    @property
    def state(self) -> SiteState | None:
        """The state after this sample, if it has been kept."""
        return self.kept.unpack() if isinstance(self.kept, PackedState) else self.kept


class Timeline:
    """A site's recent samples, whose estimates depend only on the settings and the readings.

    ``samples[0]`` is the anchor: no reading can change it any more, and every later sample can be
    worked out again from it. ``drops`` counts the readings that were not used, by reason.
    Results hold their ``workings`` only on request, since those are large.
    """

    def __init__(
        self,
        name: str,
        settings: SiteSettings,
        anchor: Sample | None = None,
        workings: bool = False,
    ) -> None:
        self.name, self.settings = name, settings
        self.samples = [anchor or Sample(NEVER, kept=SiteState())]
        self.drops: Counter[str] = Counter()
        self._window = round(settings.late_seconds * SECOND)
        self.inputs = Inputs(settings)
        self._step = NotingStepper(name, settings, workings)
        self._recent = 1
        """How many of the latest states are kept: as many as a rewind has needed so far."""

    @property
    def horizon(self) -> int:
        """Estimates from before this time are final."""
        return self.newest - self._window - self.inputs.max_spread

    @property
    def newest(self) -> int:
        """The time of the latest sample."""
        return self.samples[-1].time

    @property
    def oldest(self) -> int:
        """The earliest time at which a reading is still taken."""
        return max(self.newest - self._window, self.samples[0].time + 1)

    def add(self, readings: Iterable[Reading], wanted: Wanted | None = None) -> list[SampleResult]:
        """Take readings, and return the result of each new or changed sample, oldest first.

        The estimate of a sample that is not ``wanted`` may be left empty.
        """
        newest = self.newest
        changed = [reading.time for reading in sorted(readings, key=_time) if self._insert(reading)]
        if not changed:
            return []
        first = bisect_left(self.samples, changed[0], key=_time)
        first = self._update_inputs(first, late=changed[0] <= newest)
        undone = bisect_right(self.samples, newest, key=_time) - first
        self._recent = min(max(self._recent, undone + 1), _RECENT)
        results = self._run(first, wanted)
        self._prune()
        return results

    def readings(self) -> Iterator[Reading]:
        """Yield the readings after the anchor."""
        return (Reading(n, s.time, v) for s in self.samples[1:] for n, v in s.readings.items())

    def set_back(self, to: int) -> None:
        """Move the latest sample back to an earlier time, and make it the anchor."""
        last = self.samples[-1]
        assert last.state is not None
        if (by := last.time - to) <= 0:
            return
        latest_inputs = {
            name: r._replace(time=r.time - by) for name, r in last.latest_inputs.items()
        }
        health = {name: c._replace(heard=c.heard - by) for name, c in last.state.health.items()}
        state = last.state._replace(health=health)
        self.samples = [Sample(to, latest_inputs=latest_inputs, kept=state, began=last.began - by)]

    def restart_inputs(self, sensors: Collection[str]) -> None:
        """Make the latest sample the anchor, and forget the last readings of some inputs."""
        last = self.samples[-1]
        others = {name: r for name, r in last.latest_inputs.items() if name not in sensors}
        self.samples = [Sample(last.time, latest_inputs=others, kept=last.kept, began=last.began)]

    def _last_final(self) -> int:
        return max(bisect_left(self.samples, self.horizon, key=_time) - 1, 0)

    def _insert(self, reading: Reading) -> bool:
        """Put a reading in its sample, and return whether that changed anything."""
        is_note = reading.sensor[0] == NOTE
        if not is_note and (sensor := split_lead(reading.sensor)[0]) not in self.settings.sensors:
            raise KeyError(f"site {self.name} has no sensor {reading.sensor}")
        if reading.time < self.oldest:
            self.drops["late"] += 1
            return False
        at = bisect_left(self.samples, reading.time, key=_time)
        if at == len(self.samples) or self.samples[at].time != reading.time:
            self.samples.insert(at, Sample(reading.time))
        readings = self.samples[at].readings
        if (known := readings.get(reading.sensor)) is not None:
            if is_note:
                return False
            self.drops["duplicate" if known == reading.value else "conflict"] += 1
            # Neither the first nor the last may win, or the order of arrival would matter.
            lower, upper = self.settings.sources[sensor].quantity.limits
            if max((known, reading.value), key=lambda v: (lower <= v <= upper, v)) == known:
                return False
        readings[reading.sensor] = reading.value
        return True

    def _update_inputs(self, first: int, late: bool) -> int:
        """Work out the inputs from a changed sample on; return the first step to take again."""
        samples, inputs = self.samples, self.inputs
        for before, sample in zip(samples[first - 1 :], samples[first:], strict=False):
            sample.began = min(before.began, sample.time)
            sample.latest_inputs = inputs.advance(
                before.latest_inputs, sample.time, sample.readings, sample.began
            )
        start = first
        if late or any(inputs.has_amount(s.latest_inputs, s.time) for s in samples[first:]):
            start = bisect_left(samples, samples[first].time - inputs.max_spread, lo=1, key=_time)
        with_amounts = [s for s in samples[start:] if inputs.has_amount(s.latest_inputs, s.time)]
        for at in range(start, len(samples)):
            before, sample = samples[at - 1], samples[at]
            after = bisect_left(with_amounts, sample.time, key=_time)
            until = bisect_left(with_amounts, sample.time + inputs.max_spread, key=_time)
            later = (other.latest_inputs for other in with_amounts[after:until])
            begin = sample.time - 1 if before.time == NEVER else before.time
            new = inputs.over(begin, sample.time, before.latest_inputs, sample.latest_inputs, later)
            if new != sample.inputs:
                sample.inputs, first = new, min(first, at)
        return first

    def _run(self, first: int, wanted: Wanted | None) -> list[SampleResult]:
        samples, results = self.samples, []
        start = next(at for at in range(first - 1, -1, -1) if samples[at].kept)
        state = samples[start].state
        assert state is not None
        for at in range(start + 1, len(samples)):
            before, sample = samples[at - 1], samples[at]
            dt = 0.0 if before.time == NEVER else (sample.time - before.time) / SECOND
            step = Step(sample.time / SECOND, dt, sample.inputs or {})
            in_full = at >= first and (wanted is None or wanted(before.time, sample.time))
            state, result = self._step(state, sample.time, step, sample.readings, in_full)
            sample.kept = state
            self._thin(at - self._recent)
            if at >= first:
                fresh = [event for event in result.events if event not in sample.announced]
                sample.announced = result.events
                results.append(result._replace(events=fresh))
        return results

    def _thin(self, at: int) -> None:
        if at > 0 and isinstance(state := self.samples[at].kept, SiteState):
            spare = any(sample.kept for sample in self.samples[max(at - _STRIDE + 1, 0) : at])
            self.samples[at].kept = None if spare else packed(state)

    def _prune(self) -> None:
        at = max(self._last_final(), len(self.samples) - _MAX_SAMPLES)
        while not self.samples[at].kept:
            at -= 1
        del self.samples[:at]
