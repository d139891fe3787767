"""Turns the readings of rain, weather and pumps into the inputs of each step."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import NamedTuple

from edge_estimator.ingest.reading import NOTE, SECOND
from edge_estimator.models.terms import ACCUMULATING, Role
from edge_estimator.settings.site import SiteSettings

_HOUR = 3600 * SECOND
_SHORTEST = _HOUR // 4  # bursts and whole buckets exceed any hourly rate over a shorter time

_DAILY, _DROPOUT = 150.0, 3 * _HOUR
"""The most that a day's total comes to, and the longest that a gauge drops to zero in error."""
_SHOWER = 10.0
"""The amount that a shower may well bring between two readings."""


class CounterState(NamedTuple):
    """The last total that was believed, and a later one that waits for confirmation."""

    total: float
    age: int = 0
    unconfirmed: float | None = None
    rise: float = 0.0
    """The amount by which the counter rose to ``total``."""
    former: float | None = None
    """The total before a fall, for as long as the counter has not moved since."""
    resting: int = 0
    """For how long that has been."""


class InputReading(NamedTuple):
    """An input sensor's latest reading, as the model takes it."""

    time: int
    level: float | None
    """The value, or for an amount its rate per second; None where a first reading cannot tell."""
    span: int = 0
    """How long before ``time`` an amount began to fall."""
    spacing: int = 0
    """The time since the reading before."""
    period: int = 0
    """The shorter of the last two spacings: one outage does not make a sensor a slow one."""
    counter: CounterState | None = None


LatestInputs = Mapping[str, InputReading]


class Inputs:
    """Works out a site's inputs. All times are in microseconds."""

    def __init__(self, settings: SiteSettings) -> None:
        sources = {n: s for n, s in settings.sources.items() if s.quantity.drives}
        self._zone = settings.timezone
        self._quantities = {name: source.quantity for name, source in sources.items()}
        self._wraps = {
            name: source.convert(source.settings.wraps_at)
            for name, source in sources.items()
            if source.settings.wraps_at
        }
        self._feeds: dict[str, list[str]] = {}
        for name, source in sources.items():
            quantity, sensor = source.quantity, source.sensor
            key = sensor.input_key if quantity.separate else quantity.feeds or sensor.quantity
            self._feeds.setdefault(key, []).append(name)
        self._noted = settings.built_model.noted_amount
        if self._noted:  # notes are one more meter, which says nothing between its readings
            quantity = settings.built_model.quantities[self._noted]
            self._quantities[NOTE] = quantity
            self._feeds.setdefault(quantity.feeds or self._noted, []).append(NOTE)
        self._accumulating = [
            name for name, q in self._quantities.items() if q.role in ACCUMULATING
        ]
        self.max_spread = (
            max(round(settings.late_seconds * SECOND), _HOUR) if self._accumulating else 0
        )
        """The longest time over which an amount is spread backwards.

        A gauge and a probe rarely report together. An hour of rain put into the second between
        their two samples would run off, so it goes back over the samples that it fell across.
        """

    def advance(
        self, latest: LatestInputs, time: int, readings: Mapping[str, float], earliest: int
    ) -> LatestInputs:
        """Return each input's latest reading after a sample. No amount predates ``earliest``."""
        if self._noted and (noted := [v for n, v in sorted(readings.items()) if n[0] == NOTE]):
            readings = {**readings, NOTE: sum(noted) or -1.0}  # less than nothing is no reading
        new = {
            name: self._read(name, latest.get(name), time, readings[name], earliest)
            for name, quantity in self._quantities.items()
            if name in readings and quantity.limits[0] <= readings[name] <= quantity.limits[1]
        }
        return {**latest, **new} if new else latest

    def reach(self, reading: str) -> int:
        """Return how long before its time a reading of this name may change the inputs."""
        return self.max_spread * (reading in self._accumulating or reading[0] == NOTE)

    def has_amount(self, latest: LatestInputs, time: int) -> bool:
        """Return whether the sample at ``time`` has an amount that earlier steps may share."""
        return any(
            (r := latest.get(name)) and r.time == time and r.level for name in self._accumulating
        )

    def over(
        self,
        start: int,
        end: int,
        before: LatestInputs,
        now: LatestInputs,
        later: Iterable[LatestInputs],
    ) -> dict[str, float]:
        """Return a step's inputs from the readings at its start, at its end and soon after."""
        snapshots = [now, *later]
        inputs = {}
        for key, names in self._feeds.items():
            levels = [self._level(name, start, end, before, snapshots) for name in names]
            if known := [level for level in levels if level is not None]:
                additive = self._quantities[names[0]].additive
                inputs[key] = sum(known) / (1 if additive else len(known))
        return inputs

    def _read(
        self, name: str, last: InputReading | None, time: int, value: float, earliest: int
    ) -> InputReading:
        quantity = self._quantities[name]
        spacing = time - last.time if last else 0
        period = min(spacing, last.spacing or spacing) if last else 0
        if quantity.role is Role.STEADY_AMOUNT:
            # An amount that follows another by a moment did not accrue in that moment.
            least = max(last.period / 2 if last else 0, abs(value) / quantity.steepest * _HOUR)
            rate = value * SECOND / max(spacing, least) if spacing else None
            return InputReading(time, rate, 0, spacing, period)
        if quantity.role not in ACCUMULATING:
            return InputReading(time, value, 0, spacing, period)
        amount, counter = value, None
        if quantity.role is Role.HOURLY_RATE:
            amount = value * min(spacing, self._validity(name, period)) / _HOUR
        elif quantity.role is Role.COUNTER:
            so_far = last.counter if last and last.counter else CounterState(value)
            if value < 0.8 * so_far.total < _DAILY and self._passes_midnight(time, spacing):
                so_far = CounterState(0.0)  # a day's total has restarted
            counter, amount = count(
                so_far, value, spacing, quantity.steepest, self._wraps.get(name)
            )
        span = min(spacing or self.max_spread, self.max_spread, time - earliest)
        rate = amount * SECOND / span if span else 0.0
        return InputReading(time, rate, span, spacing, period, counter)

    def _passes_midnight(self, time: int, spacing: int) -> bool:
        """Return whether a step may hold a logger's midnight, in summer time or not."""
        ends = (time - spacing - _HOUR - _SHORTEST, time + _SHORTEST)
        return len({datetime.fromtimestamp(end / SECOND, self._zone).date() for end in ends}) > 1

    def _level(
        self, name: str, start: int, end: int, before: LatestInputs, snapshots: list[LatestInputs]
    ) -> float | None:
        role = self._quantities[name].role
        if role in ACCUMULATING:
            amounts = {r.time: r for latest in snapshots if (r := latest.get(name)) and r.level}
            amount = sum(
                (r.level or 0.0) * max(min(r.time, end) - max(r.time - r.span, start), 0)
                for r in amounts.values()
            )
            if amount:
                return amount / (end - start)
        reading = (before if role is Role.HELD else snapshots[0]).get(name)
        if reading is None:
            return None
        # A counter's reading covers all the time since its last one; other readings do not.
        unseen = (
            end - reading.time if role is Role.COUNTER else max(end - reading.time, end - start)
        )
        if unseen > self._validity(name, reading.period):
            return None
        return 0.0 if role in ACCUMULATING else reading.level

    def _validity(self, name: str, period: int) -> float:
        valid_for = self._quantities[name].valid_for
        return max(valid_for * SECOND, 1.5 * period) if name != NOTE else 0.0


def _has_restarted(state: CounterState, total: float) -> bool:
    """Tell a day's total that began again, as some do at nine, from a gauge that dropped out.

    After hours at rest, only a leap back to about the former total is taken for a return.
    """
    former = state.former or 0.0
    returns = _SHOWER < former <= total < 1.2 * former
    return state.resting >= _DROPOUT and former < _DAILY and not returns


def count(
    state: CounterState, total: float, elapsed: int, steepest: float, wrap: float | None = None
) -> tuple[CounterState, float]:
    """Return the counter's state after a new total, and the amount that the total adds.

    A fall, or a rise faster than ``steepest`` an hour, is believed only when the next total
    follows on from it. So one bad value adds nothing, and neither does the recovery from it.
    """

    def plausible(rise: float, duration: int) -> bool:
        return 0 <= rise <= steepest * max(duration, _SHORTEST) / _HOUR

    age, unconfirmed = state.age + elapsed, state.unconfirmed
    if total == state.total:
        return CounterState(total, former=state.former, resting=state.resting + elapsed), 0.0
    for base in (None if _has_restarted(state, total) else state.former, state.total):
        if base is not None and plausible(total - base, age):
            return CounterState(total, rise=total - base), total - base
    if unconfirmed is None or not plausible(total - unconfirmed, elapsed):
        return state._replace(age=age, unconfirmed=total), 0.0
    amount = total - unconfirmed
    if unconfirmed < state.total / 2 and plausible(unconfirmed, age - elapsed):
        # A wrap looks like a reset. It is one only if the counter was running fast enough,
        # before or after, to have covered what was left.
        left = 0.0 if wrap is None else wrap - state.total
        amount = total + (left if 0 < left <= 2 * max(state.rise, total) else 0.0)
    former = state.total if total < state.total else None
    return CounterState(total, former=former, resting=elapsed), amount
