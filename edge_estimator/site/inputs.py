"""From the readings of rain, weather and pumps to the inputs of each step."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from edge_estimator.ingest.reading import SECOND
from edge_estimator.models.terms import ACCUMULATING, Role
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.counter import CounterState, count

_HOUR = 3600 * SECOND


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
    tally: CounterState | None = None


LatestInputs = Mapping[str, InputReading]


class Inputs:
    """Works out a site's inputs. All times are in microseconds."""

    def __init__(self, settings: SiteSettings) -> None:
        sources = {
            n: s for n, s in settings.sources.items() if s.quantity.role is not Role.MEASURED
        }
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
        self._poured = [name for name, q in self._quantities.items() if q.role in ACCUMULATING]
        self.max_spread = max(round(settings.late_seconds * SECOND), _HOUR) if self._poured else 0
        """How far back an amount is spread, at most.

        A gauge and a probe rarely report together. An hour of rain put into the second between
        their two samples would run off, so it goes back over the samples that it fell across.
        """

    def mark(
        self, marks: LatestInputs, time: int, readings: Mapping[str, float], earliest: int
    ) -> LatestInputs:
        """The marks after a sample. No amount is spread to before ``earliest``."""
        new = {
            name: self._read(name, marks.get(name), time, readings[name], earliest)
            for name, quantity in self._quantities.items()
            if name in readings and quantity.limits[0] <= readings[name] <= quantity.limits[1]
        }
        return {**marks, **new} if new else marks

    def has_amount(self, marks: LatestInputs, time: int) -> bool:
        """Whether the sample at ``time`` brings an amount that earlier steps may share."""
        return any((m := marks.get(name)) and m.time == time and m.level for name in self._poured)

    def over(
        self,
        start: int,
        end: int,
        before: LatestInputs,
        now: LatestInputs,
        later: Iterable[LatestInputs],
    ) -> dict[str, float]:
        """The inputs of a step, from the marks at its start, at its end and within reach after."""
        reaching = [now, *later]
        inputs = {}
        for key, names in self._feeds.items():
            levels = [self._level(name, start, end, before, reaching) for name in names]
            if known := [level for level in levels if level is not None]:
                additive = self._quantities[names[0]].additive
                inputs[key] = sum(known) / (1 if additive else len(known))
        return inputs

    def _read(
        self, name: str, last: InputReading | None, time: int, value: float, earliest: int
    ) -> InputReading:
        quantity = self._quantities[name]
        spacing = time - last.time if last else 0
        mark = InputReading(
            time, value, 0, spacing, min(spacing, last.spacing or spacing) if last else 0
        )
        if quantity.role is Role.STEADY_AMOUNT:
            return mark._replace(level=value * SECOND / spacing if spacing else None)
        if quantity.role not in ACCUMULATING:
            return mark
        amount, tally = value, None
        if quantity.role is Role.HOURLY_RATE:
            amount = value * min(spacing, self._validity(name, mark)) / _HOUR
        elif quantity.role is Role.COUNTER:
            so_far = last.tally if last and last.tally else CounterState(value)
            tally, amount = count(so_far, value, spacing, quantity.steepest, self._wraps.get(name))
        span = min(spacing or self.max_spread, self.max_spread, time - earliest)
        return mark._replace(level=amount * SECOND / span if span else 0.0, span=span, tally=tally)

    def _level(
        self, name: str, start: int, end: int, before: LatestInputs, reaching: list[LatestInputs]
    ) -> float | None:
        role = self._quantities[name].role
        if role in ACCUMULATING:
            has_amount = {m.time: m for marks in reaching if (m := marks.get(name)) and m.level}
            amount = sum(
                (m.level or 0.0) * max(min(m.time, end) - max(m.time - m.span, start), 0)
                for m in has_amount.values()
            )
            if amount:
                return amount / (end - start)
        mark = (before if role is Role.HELD else reaching[0]).get(name)
        if mark is None:
            return None
        # A counter vouches for all the time since its last reading; other sensors do not.
        unseen = end - mark.time if role is Role.COUNTER else max(end - mark.time, end - start)
        if unseen > self._validity(name, mark):
            return None
        return 0.0 if role in ACCUMULATING else mark.level

    def _validity(self, name: str, mark: InputReading) -> float:
        return max(self._quantities[name].valid_for * SECOND, 1.5 * mark.period)
