"""MQTT messages in, readings out."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from edge_estimator.ingest.formats import format_class
from edge_estimator.ingest.reading import Reading
from edge_estimator.ingest.records import MAX_PAYLOAD, MAX_READINGS, Picker, Record, pickers
from edge_estimator.ingest.skip import Skip, Unusable, quote
from edge_estimator.ingest.times import PLAUSIBLE, NoSuchTime, instants
from edge_estimator.ingest.values import ValueReader
from edge_estimator.settings.sensor import FormatName, Source
from edge_estimator.settings.site import SiteSettings

__all__ = ["MAX_PAYLOAD", "MAX_READINGS", "Decoded", "Message", "MessageReader", "Skip"]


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


class _Audience:
    """The sensors that read a topic in one format."""

    def __init__(self, form: FormatName, sources: Sequence[Source]) -> None:
        self.format = form
        self.names = [source.sensor.name for source in sources]
        self.pickers = list(pickers(sources))
        self.takes_bare = len(sources) == 1 and sources[0].settings.field is None
        self.fields = ", ".join(s.settings.field or s.sensor.name for s in sources)[:120]


class MessageReader:
    """Reads messages for one site. The result depends on its messages alone."""

    def __init__(self, site: SiteSettings) -> None:
        self._site = site
        self._values = {name: ValueReader(s, site.decimal) for name, s in site.sources.items()}
        heard = [(s, s.settings.topic) for s in site.sources.values() if s.settings.topic]
        self._formats = {s.settings.format: format_class(s.settings.format)() for s, _ in heard}
        self._filters = [
            (_pattern(wanted), source)
            for source, topic in heard
            for wanted in self._formats[source.settings.format].filters(topic)
        ]
        self._audiences = lru_cache(maxsize=128)(self._find_audiences)

    def read(self, message: Message) -> Decoded:
        """Never raises, whatever the payload."""
        if len(message.payload) > MAX_PAYLOAD:
            detail = f"the payload is over {MAX_PAYLOAD} bytes; send it in parts"
            return Decoded([], [Skip("too_large", detail)])
        found, audiences = Decoded([], []), self._audiences(message.topic)
        for audience in audiences:
            try:
                self._read_for(audience, message, found)
            except Unusable as error:
                _note(found, error.skip)
        if not (found.readings or found.skipped):
            fields = ", ".join(audience.fields for audience in audiences)
            detail = f"there is no value for {fields}; if that lasts, check the sensors' field"
            unheard = f"no sensor reads {quote(message.topic)}; check the sensors' topic"
            _note(found, Skip("no_reading", detail if audiences else unheard))
        found.readings.sort(key=lambda reading: (reading.time, reading))
        return found

    def save(self) -> dict[str, Any]:
        """What the formats remember of earlier messages, as JSON data."""
        return {name: state for name, form in self._formats.items() if (state := form.save())}

    def restore(self, states: Mapping[str, Any]) -> None:
        """Go on from what ``save`` gave."""
        for name, form in self._formats.items():
            if name in states:
                form.restore(states[name])

    def requests(self) -> list[tuple[str, bytes]]:
        """The topics and payloads that formats have wanted published since the last call."""
        return [request for form in self._formats.values() for request in form.requests()]

    def _find_audiences(self, topic: str) -> list[_Audience]:
        by_format: dict[FormatName, dict[str, Source]] = {}
        for pattern, source in self._filters:
            if pattern.fullmatch(topic):
                by_format.setdefault(source.settings.format, {})[source.sensor.name] = source
        return [_Audience(form, list(sources.values())) for form, sources in by_format.items()]

    def _read_for(self, audience: _Audience, message: Message, found: Decoded) -> None:
        records = self._formats[audience.format].decode(message.topic, message.payload)
        if len(records) * len(audience.names) > MAX_READINGS:
            raise Unusable("too_large", f"there are over {MAX_READINGS} readings; send it in parts")
        if audience.takes_bare and records and isinstance(records[0].body, str):
            records = [Record({audience.names[0]: records[0].body})]
        for picker in audience.pickers:
            given = [(record, values) for record in records if (values := picker.values(record))]
            # Two values of one sensor cannot both be from the moment of arrival.
            names = [name for _, values in given for name in values]
            series = len(set(names)) < len(names)
            for record, values in given:
                if numbers := self._numbers(values, found):
                    try:
                        time = self._time(picker, record, message, series)
                    except Unusable as error:
                        _note(found, error.skip)
                    else:
                        found.readings.extend(Reading(n, time, v) for n, v in numbers.items())

    def _numbers(self, values: dict[str, object], found: Decoded) -> dict[str, float]:
        numbers = {}
        for name, value in values.items():
            try:
                if (number := self._values[name](value)) is not None:
                    numbers[name] = number
            except Unusable as error:
                _note(found, error.skip)
        return numbers

    def _time(self, picker: Picker, record: Record, message: Message, series: bool) -> int:
        if not picker.by_arrival and (stamp := picker.stamp(record)) is not None:
            try:
                early, late = instants(stamp, self._site.timezone, self._site.date_order)
            except NoSuchTime:
                raise
            except Unusable as error:
                raise Unusable("bad_time", f'{error}, or set clock = "arrival"') from None
            return early if 2 * message.arrival <= early + late else late
        if picker.time_field and not picker.by_arrival:
            raise Unusable("bad_time", f"there is no {picker.time_field}; check time_field")
        if series:
            raise Unusable("bad_time", "each record of a list needs its own time; set time_field")
        if message.retained:
            raise Unusable("retained", "a retained message of unknown age; send a time stamp")
        if message.arrival not in PLAUSIBLE:
            raise Unusable("bad_time", "the gateway's clock is not set; set it, or send a stamp")
        return message.arrival


def _note(found: Decoded, skip: Skip) -> None:
    if all(skip.reason != earlier.reason for earlier in found.skipped):
        found.skipped.append(skip)


def _pattern(topic_filter: str) -> re.Pattern[str]:
    """``a/#`` also matches ``a``, and a first wildcard does not match the broker's $ topics."""
    levels = ("[^/]*" if level == "+" else re.escape(level) for level in topic_filter.split("/"))
    pattern = "/".join(levels).replace(r"/\#", "(/.*)?").replace(r"\#", ".*")
    return re.compile(r"(?!\$)" * (topic_filter[0] in "+#") + pattern, re.DOTALL)
