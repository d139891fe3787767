"""Turns MQTT messages into readings, and explains why a message gave none."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import islice, product
from operator import itemgetter
from typing import Any, NamedTuple

from edge_estimator.ingest.formats import format_class
from edge_estimator.ingest.formats.base import ByException, Implied
from edge_estimator.ingest.reading import Reading, Skip, Unusable, quote
from edge_estimator.ingest.records import (
    MAX_PAYLOAD,
    MAX_READINGS,
    FieldExtractor,
    Record,
    limit,
    pickers,
)
from edge_estimator.ingest.times import Span, TimestampResolver, settle
from edge_estimator.ingest.topics import TopicMatcher
from edge_estimator.ingest.values import ValueReader
from edge_estimator.settings.sensor import FormatName, ResolvedSensor
from edge_estimator.settings.site import SiteSettings

__all__ = ["MAX_PAYLOAD", "MAX_READINGS", "Decoded", "Message", "MessageReader", "Skip"]

_ORDER = itemgetter(1, 0, 2)
"""Readings by time, sensor and value."""


class Message(NamedTuple):
    """A message as it came. ``arrival`` is the gateway's time in microseconds."""

    topic: str
    payload: bytes
    arrival: int
    retained: bool = False


class Decoded(NamedTuple):
    """Readings by time and sensor, and the first skip of each reason. Never both empty."""

    readings: list[Reading]
    skipped: list[Skip]


class _SensorGroup:
    """The sensors that read a topic in one format."""

    def __init__(self, form: FormatName, sources: Sequence[ResolvedSensor]) -> None:
        if issubclass(reader := format_class(form), ByException):
            sources = [reader.narrowed(source) for source in sources]
        self.format = form
        self.names = [source.sensor.name for source in sources]
        self.pickers = list(pickers(sources))
        self.takes_bare = len(sources) == 1 and sources[0].settings.field is None


class MessageReader:
    """Reads messages for one site. The result depends on its messages alone."""

    def __init__(self, site: SiteSettings) -> None:
        self._site = site
        self._values = {
            name: ValueReader(source, site.decimal, points=True)
            for name, source in site.sources.items()
        }
        heard = [(s, s.settings.topic) for s in site.sources.values() if s.settings.topic]
        self._formats = {s.settings.format: format_class(s.settings.format)() for s, _ in heard}
        self._filters = TopicMatcher(
            (wanted, source.sensor.name)
            for source, topic in heard
            for wanted in self._formats[source.settings.format].filters(topic)
        )
        self._audiences = lru_cache(maxsize=128)(self._find_audiences)

    def read(self, message: Message) -> Decoded:
        """Never raises, whatever the payload."""
        if len(message.payload) > MAX_PAYLOAD:
            detail = f"the payload is over {MAX_PAYLOAD} bytes; send it in parts"
            return Decoded([], [Skip("too_large", detail)])
        found, audiences = Decoded([], []), self._audiences(message.topic)
        for audience in audiences:
            try:
                last = audience.pickers, audience.names, self._read_for(audience, message, found)
            except Unusable as error:
                _note(found, error.skip)
        if not audiences:
            unheard = f"no sensor reads {quote(message.topic)}; check the sensors' topic"
            _note(found, Skip("no_reading", unheard))
        elif not (found.readings or found.skipped):
            _note(found, silence(*last))
        found.readings.sort(key=_ORDER)
        return found

    def sensors(self, topic: str) -> list[str]:
        """The sensors that hear a topic."""
        return [name for audience in self._audiences(topic) for name in audience.names]

    def save(self) -> dict[str, Any]:
        """What the formats remember of earlier messages, as JSON data."""
        return {name: state for name, form in self._formats.items() if (state := form.save())}

    def restore(self, states: Mapping[str, Any]) -> None:
        """Go on from what ``save`` gave."""
        for name, form in self._formats.items():
            if name in states:
                form.restore(states[name])

    def requests(self) -> list[tuple[str, bytes]]:
        """What formats have wanted published since the last call, where a sensor allows it."""
        return [
            (topic, payload)
            for form in self._formats.values()
            for topic, payload in form.requests()
            if any(self._site.sensors[name].rebirth for name in self.sensors(topic))
        ]

    def _find_audiences(self, topic: str) -> list[_SensorGroup]:
        by_format: dict[FormatName, list[ResolvedSensor]] = {}
        for name in sorted(set(self._filters.match(topic))):
            source = self._site.sources[name]
            by_format.setdefault(source.settings.format, []).append(source)
        return [_SensorGroup(form, sources) for form, sources in by_format.items()]

    def _read_for(self, audience: _SensorGroup, message: Message, found: Decoded) -> list[Record]:
        form = self._formats[audience.format]
        records = form.decode(message.topic, message.payload)
        if audience.takes_bare and records and isinstance(records[0].body, str):
            records = [Record({audience.names[0]: records[0].body})]
        timer = TimestampResolver(self._site, message.arrival, message.retained)
        for picker in audience.pickers:
            spread = picker.spread(records)
            limit(len(spread) * len(audience.names))
            if len(spread) == 1:
                values = picker.values(spread[0])
                self._read_one(picker, spread[0], values, timer, message.arrival, found)
            else:
                self._read_many(picker, spread, timer, message.arrival, found)
        if isinstance(form, ByException):
            self._read_implied(audience, form.implied, timer, message.arrival, found)
            records = [*records, *form.implied.standing] if form.implied.since is None else records
            if form.implied.since is not None and not (found.readings or found.skipped):
                _note(
                    found, Skip("unchanged", silence(audience.pickers, audience.names, records)[1])
                )
        if timer.doubt:
            _note(found, timer.doubt)
        return records

    def _read_implied(
        self,
        audience: _SensorGroup,
        implied: Implied,
        timer: TimestampResolver,
        arrival: int,
        found: Decoded,
    ) -> None:
        site = self._site
        for remark in implied.remarks:
            _note(found, remark)
        if due := {
            n for n in audience.names if implied.is_due(site.sources[n], site.stale_seconds)
        }:
            for picker, record in product(audience.pickers, implied.standing):
                values = {n: value for n, value in picker.values(record).items() if n in due}
                self._read_one(picker, record, values, timer, arrival, found)

    def _read_one(
        self,
        picker: FieldExtractor,
        record: Record,
        values: dict[str, object],
        timer: TimestampResolver,
        arrival: int,
        found: Decoded,
    ) -> None:
        if numbers := self._numbers(picker, record, values, found):
            try:
                span = timer.span(picker, record, series=False)
            except Unusable as error:
                _note(found, error.skip)
            else:
                time = span[0] if span[0] == span[1] else settle([span], arrival)[0]
                found.readings.extend([Reading(name, time, value) for name, value in numbers])

    def _read_many(
        self,
        picker: FieldExtractor,
        records: list[Record],
        timer: TimestampResolver,
        arrival: int,
        found: Decoded,
    ) -> None:
        given = [(record, values) for record in records if (values := picker.values(record))]
        # Two values of one sensor cannot both be from the moment of arrival.
        names = [name for _, values in given for name in values]
        series = len(set(names)) < len(names)
        timed: dict[str, list[tuple[Span, float]]] = {}
        for record, values in given:
            if numbers := self._numbers(picker, record, values, found):
                try:
                    span = timer.span(picker, record, series)
                except Unusable as error:
                    _note(found, error.skip)
                    continue
                for name, value in numbers:
                    timed.setdefault(name, []).append((span, value))
        for name, pairs in timed.items():
            times = settle([span for span, _ in pairs], arrival)
            found.readings.extend(Reading(name, t, p[1]) for t, p in zip(times, pairs, strict=True))

    def _numbers(
        self, picker: FieldExtractor, record: Record, values: dict[str, object], found: Decoded
    ) -> list[tuple[str, float]]:
        numbers = []
        for name, value in values.items():
            try:
                unit = record.units and picker.unit(record, name)
                if (number := self._values[name](value, unit)) is not None:
                    numbers.append((name, number))
            except Unusable as error:
                _note(found, error.skip)
        return numbers


def _note(found: Decoded, skip: Skip) -> None:
    if all(skip.reason != earlier.reason for earlier in found.skipped):
        found.skipped.append(skip)


def silence(
    pickers: Sequence[FieldExtractor], sensors: Sequence[str], records: list[Record]
) -> Skip:
    """Tell another device's message from an error value, and both from a wrong ``field``."""
    if not records:
        return Skip("no_reading", "the message holds no measurements")
    own = [(p, record) for p in pickers for record in p.spread(records) if p.selects(record)]
    if not own:
        sender = records[0].tags or records[0].body
        return Skip("other_device", f"no sensor's select fits {_keys(sender, values=True)}")
    for picker, record in own:
        for name, value in picker.values(record).items():
            return Skip("no_reading", f"{name[:60]} sent {quote(value)}, which means no value")
    detail = f"there is no value for {', '.join(sensors)[:60]} in {_keys(own[0][1].body)}"
    return Skip("no_reading", f"{detail}; if that lasts, check the sensors' field")


def _keys(body: object, values: bool = False) -> str:
    if not (isinstance(body, dict) and body):
        return quote(body)
    pairs = islice(body.items(), 12)
    text = ", ".join(quote(key) + f": {quote(value)}" * values for key, value in pairs)
    return f"{{{text}}}" if len(text) < 110 else f"{{{text[:106]}...}}"
