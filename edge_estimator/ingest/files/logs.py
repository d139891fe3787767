"""Reads files of messages, JSON Lines or MQTT logs, with the code that reads live messages."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import tzinfo
from itertools import islice, starmap
from typing import NamedTuple

from edge_estimator.ingest.clocks import ANCIENT, SLOW
from edge_estimator.ingest.files import xml
from edge_estimator.ingest.files.detect import era
from edge_estimator.ingest.files.sheet import BadRow, Channel, DecodedRow, RawRow
from edge_estimator.ingest.files.tables.columns import key
from edge_estimator.ingest.files.tables.table import WideTable
from edge_estimator.ingest.files.text import TextFile
from edge_estimator.ingest.formats import plain
from edge_estimator.ingest.formats.plain import load_json
from edge_estimator.ingest.messages import Decoded, Message, MessageReader
from edge_estimator.ingest.reading import SECOND, Skip, Unusable, iso, quote
from edge_estimator.ingest.records import MAX_PAYLOAD, FieldExtractor, Record, make_extractors
from edge_estimator.ingest.times import PLAUSIBLE, instants, spelt_out
from edge_estimator.models.terms import Role, split_lead
from edge_estimator.settings.sensor import ResolvedSensor
from edge_estimator.settings.site import SiteSettings

_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|[{}]')
_OPENING = re.compile(r"\s*(\{|\[\s*(\{|$))")

_VERBOSE = re.compile(r"(?:(\d[\d:.TZ+-]{9,}) )?(/?[^\W\d][^\s{\",;]*) (.*)")
"""``mosquitto_sub -v``, or with the time in front."""

_DEVICE = re.compile(r"/devices?/([^/+#]+)/")
_NO_TOPIC = "file"
_TRIAL_LINES = 500
_ANY_TIME = 1_000_000_000


def _documents(file: TextFile) -> Iterator[tuple[int, str]]:
    """Yield each line that is not blank, or each outermost object if the JSON is indented."""
    lines = ((number, line.strip()) for number, line in enumerate(file.lines(), 1))
    if "".join(next(filter(str.strip, file.sample)).split()) not in ("[", "{", "[{"):
        yield from ((number, line.removesuffix(",")) for number, line in lines if line)
        return
    first, depth, held = 0, 0, ""
    for number, line in lines:
        start = 0
        for token in _TOKEN.finditer(line):
            if token[0] == "{" and (depth := depth + 1) == 1:
                first, start, held = number, token.start(), ""
            elif token[0] == "}" and depth and not (depth := depth - 1):
                yield first, held + line[start : token.end()]
        if depth and len(held := held + line[start:]) > MAX_PAYLOAD:
            raise file.error("this object is too large; give a list of records", first)
    if depth:
        yield first, held


def _field_channel(source: ResolvedSensor, sender: str | None = None) -> Channel:
    """Return where a sensor's value is found in a message, by sender if necessary."""
    given, label = source.settings, source.settings.field or source.sensor.name
    label = f"column {given.column}" if given.format == "delimited" else label
    return Channel(label, key=(label, sender, given.format, given.select, given.records))


class JsonLines:
    """A Sheet whose sensors are found by ``field`` and ``time_field``."""

    zone: tzinfo | None = None
    has_time_column: bool | None = None

    @staticmethod
    def recognises(file: TextFile) -> bool:
        """Return whether an early line opens an object. The very first may be cut short."""
        return any(map(_OPENING.match, [line for line in file.sample if line.strip()][:5]))

    def __init__(self, file: TextFile, site: SiteSettings) -> None:
        self.file = file
        self.decimal: str | None = "."
        self._extractors = make_extractors(site.sources.values())
        self._channels: dict[str, list[Channel]] = {}
        wanted = {name: _field_channel(source) for name, source in site.sources.items()}
        for row in self.rows(wanted):
            if isinstance(row, RawRow) and not row.values.keys() <= self._channels.keys():
                self._channels = {name: [wanted[name]] for name in (*self._channels, *row.values)}
                if len(self._channels) == len(wanted):
                    break
        first = next((text for _, text in _documents(file) if _OPENING.match(text)), "[")
        try:
            fields = [record.body for record in plain.parse(first)[:1]]
        except Unusable as error:
            if not self._channels:
                raise file.error(f"needs a JSON object for each time, but {error}") from None
            fields = []
        names = [name for body in fields if isinstance(body, dict) for name in body]
        self.contents = f"the fields {', '.join(map(quote, names[:40]))}"

    def find(self, source: ResolvedSensor) -> list[Channel]:
        return self._channels.get(source.sensor.name, [])

    def rows(self, chosen: Mapping[str, Channel]) -> Iterator[RawRow | BadRow]:
        for number, text in _documents(self.file):
            try:
                records = plain.parse(text)
            except Unusable as error:
                hint = "" if text.isascii() else ", or set the site's encoding"
                yield BadRow(number, "unreadable lines", f"{error}{hint}")
                continue
            rows: list[RawRow | BadRow] = [
                RawRow(number, _stamp(extractor, record), _with_units(extractor, record, values))
                for extractor in self._extractors
                for record in extractor.expand(records)
                if (values := {n: v for n, v in extractor.values(record).items() if n in chosen})
            ]
            yield from rows or [BadRow(number, "lines with no reading", quote(text), harmless=True)]


def _stamp(extractor: FieldExtractor, record: Record) -> object:
    """Return a record's stamp. Ten digits are a date and an hour if that is nearer the present."""
    stamp = extractor.stamp(record)
    if len(text := str(stamp)) == 10 and text.isdigit() and (spelt := spelt_out(text)):
        return spelt if int(text) * SECOND > era.now() else stamp
    return stamp


def _with_units(
    extractor: FieldExtractor, record: Record, values: dict[str, object]
) -> dict[str, object]:
    if not (units := extractor.units(record, values)):
        return values
    return {
        name: {"value": value, "unit": unit} if (unit := units.get(name)) else value
        for name, value in values.items()
    }


class Entry(NamedTuple):
    """One message, with as much as the log says of it."""

    line: int
    payload: str
    topic: str | None = None
    arrival: object = None
    retained: bool = False


Entries = Iterable[Entry | BadRow]


def line_entries(file: TextFile) -> Iterator[Entry]:
    """Lines that are ``mosquitto_sub``'s JSON, or its topic and payload, or a payload alone.

    In a file of XML, each document is a payload.
    """
    if xml.is_xml(file):
        return (Entry(line, text) for line, text in xml.documents(file.lines()))
    return starmap(_entry, _documents(file))


def first_topics(file: TextFile) -> list[str]:
    """Return the topics of a file's first lines, if each of them has one."""
    topics = [entry.topic for entry in islice(line_entries(file), 50)]
    return list(dict.fromkeys(filter(None, topics))) if all(topics[1:] or topics) else []


def table_entries(table: WideTable) -> Entries:
    """Read the rows of a table with the columns topic and payload, and of no other table."""
    names = [key(heading.name) for heading in table.headings]
    if {"topic", "payload"} <= set(names):
        topic, payload = names.index("topic"), names.index("payload")
        for item in table.cells():
            if isinstance(item, BadRow):
                yield item
            else:
                yield Entry(item[0], item[1][payload], item[1][topic], table.stamp(item[1]))


def _entry(line: int, text: str) -> Entry:
    if (found := _VERBOSE.fullmatch(text)) and ("/" in found[2] or found[3].startswith("{")):
        return Entry(line, found[3], found[2], found[1])
    if text.startswith("{") and ('"topic"' in text or text.startswith('{"result"')):
        with suppress(Unusable):
            body = load_json(text)
            if isinstance(body, dict) and isinstance(body.get("topic"), str) and "payload" in body:
                payload, stamps = body["payload"], map(body.get, ("tst", "time", "timestamp", "ts"))
                sent = payload if isinstance(payload, str) else json.dumps(payload)
                arrival = next(filter(None, stamps), None)
                return Entry(line, sent, body["topic"], arrival, bool(body.get("retain")))
            if isinstance(body, dict) and list(body) == ["result"]:  # The Things Stack's storage
                return Entry(line, json.dumps(body["result"]))
    return Entry(line, text)


class MessageLog:
    """A Sheet whose sensors are found by ``topic``, ``format`` and ``field``."""

    zone: tzinfo | None = None
    decimal: str | None = None
    has_time_column: bool | None = None

    def __init__(self, file: TextFile, site: SiteSettings, read: Callable[[], Entries]) -> None:
        self.file, self._entries = file, read
        topics = ", ".join(map(quote, first_topics(file)))
        self.contents = f"messages on the topics {topics}" if topics else "messages"
        self._topics = {name: s.settings.topic or _NO_TOPIC for name, s in site.sources.items()}
        sensors = {
            n: s.model_copy(update={"topic": self._topics[n]}) for n, s in site.sensors.items()
        }
        self._site = site.rebuilt(sensors=sensors)
        self._enveloped = {
            n
            for n, s in site.sources.items()
            if s.settings.format != "json" or s.quantity.role is Role.FORECAST
        }
        self._found: dict[str, Channel] | None = None

    def is_message_log(self) -> bool:
        """Return whether a first line gives a reading that takes a topic or an envelope to find."""
        return any(topic or name in self._enveloped for name, topic in self._sensors(_TRIAL_LINES))

    def find(self, source: ResolvedSensor) -> list[Channel]:
        if self._found is None:
            self._found = {}
            for name, topic in self._sensors():
                told_apart = topic or _DEVICE.search(self._topics[name])
                sender = self._topics[name] if told_apart else None
                self._found[name] = _field_channel(self._site.sources[name], sender)
                if len(self._found) == len(self._topics):
                    break
        return [channel for name, channel in self._found.items() if name == source.sensor.name]

    def rows(self, chosen: Mapping[str, Channel]) -> Iterator[DecodedRow | BadRow]:
        reader, backlogs = MessageReader(self._site), self._backlogs()
        for entry in self._entries():
            if isinstance(entry, BadRow):
                yield entry
                continue
            readings, skipped = found = self._read(reader, entry)
            if readings and entry.topic not in backlogs:
                readings, skipped = _retimed(found, self._arrival(entry), entry.retained)
            for reason, detail in skipped:
                if "gateway's clock" in detail:
                    detail = "the message has no time; log it with mosquitto_sub -F %j"
                kind = f"messages ({reason.replace('_', ' ')})"
                yield BadRow(entry.line, kind, detail, bool(readings) or reason != "bad_time")
            if readings:
                yield DecodedRow(entry.line, readings)
            elif not skipped:
                yield BadRow(entry.line, "messages of other devices", "no topic names it", True)

    def _sensors(self, lines: int | None = None) -> Iterator[tuple[str, str | None]]:
        """Yield the sensor and the topic of each reading, whether or not it has a time."""
        reader = MessageReader(self._site)
        for entry in islice(self._entries(), lines):
            if isinstance(entry, Entry):
                found = self._read(reader, entry._replace(arrival=_ANY_TIME))
                yield from ((split_lead(r.sensor)[0], entry.topic) for r in found.readings)

    def _backlogs(self) -> set[str | None]:
        """Return the topics on which old readings were sent faster than they were measured."""
        reader, times = MessageReader(self._site), dict[str | None, list[tuple[int, int]]]()
        for entry in islice(self._entries(), _TRIAL_LINES):
            if isinstance(entry, Entry) and (arrival := self._arrival(entry)):
                old = [
                    r.time for r in self._read(reader, entry).readings if r.time < arrival - ANCIENT
                ]
                times.setdefault(entry.topic, []).extend((time, arrival) for time in old)
        spans = {
            t: [max(c) - min(c) for c in zip(*pairs, strict=True)] for t, pairs in times.items()
        }
        return {
            topic
            for topic, span in spans.items()
            if span and span[0] > 2 * span[1] and span[1] < SLOW * (len(times[topic]) - 1)
        }

    def _arrival(self, entry: Entry) -> int:
        with suppress(Unusable):
            if entry.arrival is not None:
                stamp = re.sub(r"Z(?=[-+])", "", str(entry.arrival))  # mosquitto 2.0 writes both
                return instants(stamp, self._site.timezone, self._site.date_order)[0]
        return 0

    def _read(self, reader: MessageReader, entry: Entry) -> Decoded:
        arrival, payload = self._arrival(entry), entry.payload.encode(errors="replace")
        if entry.topic:
            return reader.read(Message(entry.topic, payload, arrival, entry.retained))
        found, misses = Decoded([], []), list[Skip]()
        for topic in self._likely_topics(entry.payload):
            readings, skipped = reader.read(Message(re.sub("[+#]", "-", topic), payload, arrival))
            own = [r for r in readings if self._topics[split_lead(r.sensor)[0]] == topic]
            found.readings.extend(own)
            # A topic that gives nothing is only a wrong guess, unless none gives anything.
            (found.skipped if own else misses).extend(skipped)
        return found if found.readings else Decoded([], misses[:1])

    def _likely_topics(self, payload: str) -> Iterator[str]:
        """Work out a LoRaWAN uplink's topics from the device that its envelope names."""
        for topic in dict.fromkeys(self._topics.values()):
            device = _DEVICE.search(topic)
            if not device or f'"{device[1].lower()}"' in payload.lower():
                yield topic


def _retimed(found: Decoded, arrival: int, retained: bool) -> Decoded:
    """Return a message's readings without stamps that are years from its arrival.

    If that is their only time, they are timed by the arrival instead.
    """
    earliest, latest = (arrival - ANCIENT, arrival) if arrival else (PLAUSIBLE.start, era.now())
    sound = [r for r in found.readings if earliest <= r.time <= latest + ANCIENT]
    if not (wrong := {reading.time for reading in found.readings} - {r.time for r in sound}):
        return found
    detail = f"{iso(min(wrong))} is years from the time of the log; set the device's clock"
    if arrival and len(wrong) == 1 and not (sound or retained):
        sound = [reading._replace(time=arrival) for reading in found.readings]
        detail = f"the arrival time is used, as {detail}"
    return Decoded(sound, [*found.skipped, Skip("bad_time", detail)])
