"""Turns MQTT messages into readings, and explains why a message gave none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice, product
from operator import itemgetter
from typing import Any, NamedTuple

from edge_estimator.ingest.formats import format_class
from edge_estimator.ingest.formats.base import ByException, ImpliedValues
from edge_estimator.ingest.reading import SECOND, Reading, Skip, Unusable, quote
from edge_estimator.ingest.records import (
    MAX_PAYLOAD,
    MAX_READINGS,
    FieldExtractor,
    Record,
    check_count,
    make_extractors,
)
from edge_estimator.ingest.times import Span, TimestampResolver
from edge_estimator.ingest.topics import TopicMatcher
from edge_estimator.ingest.values import ValueReader
from edge_estimator.models.terms import DAY, lead_key
from edge_estimator.settings.sensor import FormatName, ResolvedSensor
from edge_estimator.settings.site import SiteSettings

__all__ = ["MAX_PAYLOAD", "MAX_READINGS", "Decoded", "Message", "MessageReader", "Skip"]

_FORECAST_REACH = 10 * DAY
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

    def add_skip(self, skip: Skip) -> None:
        """Keep a skip, unless there already is one with its reason."""
        if all(skip.reason != earlier.reason for earlier in self.skipped):
            self.skipped.append(skip)


class _SensorGroup:
    """The sensors that read a topic in one format."""

    def __init__(self, format_name: FormatName, sources: Sequence[ResolvedSensor]) -> None:
        if issubclass(reader := format_class(format_name), ByException):
            sources = [reader.with_sender_select(source) for source in sources]
        self.format = format_name
        self.names = [source.sensor.name for source in sources]
        self.extractors = make_extractors(sources)
        self.takes_bare = len(sources) == 1 and sources[0].settings.field is None


class MessageReader:
    """Reads messages for one site. The result depends on its messages alone."""

    def __init__(self, site: SiteSettings) -> None:
        self._site = site
        self._values = {
            name: ValueReader(source, site.decimal, points=True)
            for name, source in site.sources.items()
        }
        subscribed = [(s, s.settings.topic) for s in site.sources.values() if s.settings.topic]
        self._formats = {
            s.settings.format: format_class(s.settings.format).for_site(site) for s, _ in subscribed
        }
        self._filters = TopicMatcher(
            (wanted, source.sensor.name)
            for source, topic in subscribed
            for wanted in self._formats[source.settings.format].filters(topic)
        )
        self._groups = lru_cache(maxsize=128)(self._find_groups)

    def read(self, message: Message) -> Decoded:
        """Return a message's readings and skips. This never raises, whatever the payload."""
        if len(message.payload) > MAX_PAYLOAD:
            detail = f"the payload is over {MAX_PAYLOAD} bytes; send it in parts"
            return Decoded([], [Skip("too_large", detail)])
        found, groups = Decoded([], []), self._groups(message.topic)
        for group in groups:
            try:
                last = group, self._read_group(group, message, found)
            except Unusable as error:
                found.add_skip(error.skip)
        if not groups:
            detail = f"no sensor reads {quote(message.topic)}; check the sensors' topic"
            found.add_skip(Skip("no_reading", detail))
        elif not (found.readings or found.skipped):
            found.add_skip(explain_empty(*last))
        found.readings.sort(key=_ORDER)
        return found

    def sensors(self, topic: str) -> list[str]:
        """Return the sensors that read a topic."""
        return [name for group in self._groups(topic) for name in group.names]

    def save(self) -> dict[str, Any]:
        """Return what the formats remember of earlier messages, as JSON data."""
        return {name: state for name, decoder in self._formats.items() if (state := decoder.save())}

    def restore(self, states: Mapping[str, Any]) -> None:
        """Go on from what ``save`` gave."""
        for name, decoder in self._formats.items():
            if name in states:
                decoder.restore(states[name])

    def requests(self) -> list[tuple[str, bytes]]:
        """Return the new messages that formats want published, where a sensor allows them."""
        return [
            (topic, payload)
            for decoder in self._formats.values()
            for topic, payload in decoder.requests()
            if any(self._site.sensors[name].rebirth for name in self.sensors(topic))
        ]

    def _find_groups(self, topic: str) -> list[_SensorGroup]:
        by_format: dict[FormatName, list[ResolvedSensor]] = {}
        for name in sorted(set(self._filters.match(topic))):
            source = self._site.sources[name]
            by_format.setdefault(source.settings.format, []).append(source)
        return [_SensorGroup(format_name, sources) for format_name, sources in by_format.items()]

    def _read_group(self, group: _SensorGroup, message: Message, found: Decoded) -> list[Record]:
        """Add one group's readings and skips to ``found``, and return the message's records."""
        decoder = self._formats[group.format]
        records = decoder.decode(message.topic, message.payload)
        if group.takes_bare and records and isinstance(records[0].body, str):
            records = [Record({group.names[0]: records[0].body})]
        resolver = TimestampResolver(self._site, message.arrival, message.retained)
        collector = _Collector(self._values, resolver, found)
        for extractor in group.extractors:
            expanded = extractor.expand(records)
            check_count(len(expanded) * len(group.names))
            if extractor.forecasts and records:
                collector.add_forecast(extractor, expanded)
            elif len(expanded) == 1:
                collector.add_one(extractor, expanded[0], extractor.values(expanded[0]))
            else:
                collector.add_many(extractor, expanded)
        if isinstance(decoder, ByException):
            implied = decoder.implied
            collector.add_implied(group, implied, self._site)
            if implied.since is None:
                records = [*records, *implied.standing]
            elif not (found.readings or found.skipped):
                found.add_skip(Skip("unchanged", explain_empty(group, records).detail))
        if resolver.warning:
            found.add_skip(resolver.warning)
        return records


@dataclass(slots=True)
class _Collector:
    """Converts and times the values in one message, and adds the results to ``found``."""

    readers: Mapping[str, ValueReader]
    resolver: TimestampResolver
    found: Decoded
    timed: bool = False
    """Whether every record must have a time of its own."""

    def add_one(self, extractor: FieldExtractor, record: Record, values: dict[str, object]) -> None:
        """Add the values of a single record. This is the fast path that most messages take."""
        numbers = self._numbers(extractor, record, values)
        if numbers and (span := self._span(extractor, record, series=False)):
            time = span[0] if span[0] == span[1] else self.resolver.choose([span])[0]
            self.found.readings.extend([Reading(name, time, value) for name, value in numbers])

    def add_many(self, extractor: FieldExtractor, records: list[Record]) -> None:
        """Add several records, whose order may decide the times in a repeated hour."""
        given = [(record, values) for record in records if (values := extractor.values(record))]
        # Two values of one sensor cannot both be from the moment of arrival.
        names = [name for _, values in given for name in values]
        series = self.timed or len(set(names)) < len(names)
        timed: dict[str, list[tuple[Span, float]]] = {}
        for record, values in given:
            numbers = self._numbers(extractor, record, values)
            if numbers and (span := self._span(extractor, record, series)):
                for name, value in numbers:
                    timed.setdefault(name, []).append((span, value))
        for name, pairs in timed.items():
            times = self.resolver.choose([span for span, _ in pairs])
            for time, (_, value) in zip(times, pairs, strict=True):
                self.found.readings.append(Reading(name, time, value))

    def add_forecast(self, extractor: FieldExtractor, records: list[Record]) -> None:
        """Add the periods of a forecast as readings of the time at which it was issued.

        That is the time of the first record, if it only wraps the others, and else the arrival.
        """
        periods = Decoded([], self.found.skipped)
        replace(self, found=periods, timed=True).add_many(extractor, records)
        if not periods.readings:
            return
        issued = self.resolver.issued(None if extractor.values(records[0]) else records[0].stamp)
        first: dict[str, float] = {}
        for name, time, value in periods.readings:
            if -DAY < (lead := round((time - issued) / SECOND)) < _FORECAST_REACH:
                self.found.readings.append(Reading(lead_key(name, lead), issued, value))
                first.setdefault(name, value)
        # A reading under the sensor's own name shows that it works.
        self.found.readings.extend(Reading(name, issued, value) for name, value in first.items())
        if not first:
            detail = "the forecast is not for the coming days; check its times and the clock"
            self.found.add_skip(Skip("bad_time", detail))

    def add_implied(self, group: _SensorGroup, implied: ImpliedValues, site: SiteSettings) -> None:
        """Add the values that a device did not send again because they have not changed."""
        for remark in implied.remarks:
            self.found.add_skip(remark)
        if due := {name for name in group.names if implied.is_due(site, name)}:
            for extractor, record in product(group.extractors, implied.standing):
                values = {n: v for n, v in extractor.values(record).items() if n in due}
                self.add_one(extractor, record, values)

    def _span(self, extractor: FieldExtractor, record: Record, series: bool) -> Span | None:
        try:
            return self.resolver.span(extractor, record, series)
        except Unusable as error:
            self.found.add_skip(error.skip)
            return None

    def _numbers(
        self, extractor: FieldExtractor, record: Record, values: dict[str, object]
    ) -> list[tuple[str, float]]:
        numbers, units = [], extractor.units(record, values)
        for name, value in values.items():
            try:
                if (number := self.readers[name](value, units.get(name))) is not None:
                    numbers.append((name, number))
            except Unusable as error:
                self.found.add_skip(error.skip)
        return numbers


def explain_empty(group: _SensorGroup, records: list[Record]) -> Skip:
    """Tell another device's message from an error value, and both from a wrong ``field``."""
    if not records:
        return Skip("no_reading", "the message holds no measurements")
    own = [(e, r) for e in group.extractors for r in e.expand(records) if e.selects(r)]
    if not own:
        sender = records[0].tags or records[0].body
        return Skip("other_device", f"no sensor's select fits {_describe(sender, values=True)}")
    for extractor, record in own:
        for name, value in extractor.values(record).items():
            return Skip("no_reading", f"{name[:60]} sent {quote(value)}, which means no value")
    detail = f"there is no value for {', '.join(group.names)[:60]} in {_describe(own[0][1].body)}"
    return Skip("no_reading", f"{detail}; if that lasts, check the sensors' field")


def _describe(body: object, values: bool = False) -> str:
    if not (isinstance(body, dict) and body):
        return quote(body)
    pairs = islice(body.items(), 12)
    text = ", ".join(quote(key) + f": {quote(value)}" * values for key, value in pairs)
    return f"{{{text}}}" if len(text) < 110 else f"{{{text[:106]}...}}"
