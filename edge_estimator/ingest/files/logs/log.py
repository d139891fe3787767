"""A log of MQTT messages, read by the same code as the daemon reads them with."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import tzinfo
from itertools import islice

from edge_estimator.ingest.files.logs.entries import Entries, Entry, first_topics
from edge_estimator.ingest.files.logs.jsonl import field_place
from edge_estimator.ingest.files.sheet import BadRow, Place, Ready
from edge_estimator.ingest.files.text import TextFile
from edge_estimator.ingest.messages import Decoded, Message, MessageReader
from edge_estimator.ingest.reading import Unusable, quote
from edge_estimator.ingest.times import instants
from edge_estimator.settings.sensor import ResolvedSensor
from edge_estimator.settings.site import SiteSettings

_DEVICE = re.compile(r"/devices?/([^/+#]+)/")
_NO_TOPIC = "file"
_TRIAL = 500
_ANY_TIME = 1_000_000_000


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
        self._site = _with_topics(site, self._topics)
        self._enveloped = {n for n, s in site.sources.items() if s.settings.format != "json"}
        self._heard: dict[str, Place] | None = None

    def is_one(self) -> bool:
        """Whether a first line gives a reading that takes a topic or an envelope to find."""
        return any(topic or name in self._enveloped for name, topic in self._sensors(_TRIAL))

    def find(self, source: ResolvedSensor) -> list[Place]:
        if self._heard is None:
            self._heard = {}
            for name, topic in self._sensors():
                told_apart = topic or _DEVICE.search(self._topics[name])
                sender = self._topics[name] if told_apart else None
                self._heard[name] = field_place(self._site.sources[name], sender)
                if len(self._heard) == len(self._topics):
                    break
        return [place for name, place in self._heard.items() if name == source.sensor.name]

    def rows(self, chosen: Mapping[str, Place]) -> Iterator[Ready | BadRow]:
        reader = MessageReader(self._site)
        for entry in self._entries():
            if isinstance(entry, BadRow):
                yield entry
                continue
            readings, skipped = self._read(reader, entry)
            for reason, detail in skipped:
                if "gateway's clock" in detail:
                    detail = "the message has no time; log it with mosquitto_sub -F %j"
                kind = f"messages ({reason.replace('_', ' ')})"
                yield BadRow(entry.line, kind, detail, bool(readings) or reason != "bad_time")
            if readings:
                yield Ready(entry.line, readings)
            elif not skipped:
                yield BadRow(entry.line, "messages of other devices", "no topic names it", True)

    def _sensors(self, lines: int | None = None) -> Iterator[tuple[str, str | None]]:
        """The sensor and the topic of each reading, whether or not it has a time."""
        reader = MessageReader(self._site)
        for entry in islice(self._entries(), lines):
            if isinstance(entry, Entry):
                found = self._read(reader, entry._replace(arrival=_ANY_TIME))
                yield from ((reading.sensor, entry.topic) for reading in found.readings)

    def _read(self, reader: MessageReader, entry: Entry) -> Decoded:
        arrival, payload = 0, entry.payload.encode(errors="replace")
        with suppress(Unusable):
            stamp = re.sub(r"Z(?=[-+])", "", str(entry.arrival))  # mosquitto 2.0 writes both
            arrival = instants(stamp, self._site.timezone, self._site.date_order)[0]
        if entry.topic:
            return reader.read(Message(entry.topic, payload, arrival, entry.retained))
        found = Decoded([], [])
        for topic in self._likely_topics(entry.payload):
            readings, skipped = reader.read(Message(re.sub("[+#]", "-", topic), payload, arrival))
            found.readings.extend(r for r in readings if self._topics[r.sensor] == topic)
            found.skipped.extend(skipped)
        return Decoded(found.readings, [] if found.readings else found.skipped[:1])

    def _likely_topics(self, payload: str) -> Iterator[str]:
        """A LoRaWAN server's topic names the device, and so does its envelope."""
        for topic in dict.fromkeys(self._topics.values()):
            device = _DEVICE.search(topic)
            if not device or f'"{device[1].lower()}"' in payload.lower():
                yield topic


def _with_topics(site: SiteSettings, topics: Mapping[str, str]) -> SiteSettings:
    """Built anew, since a copy would keep what the site has cached."""
    sensors = {n: s.model_copy(update={"topic": topics[n]}) for n, s in site.sensors.items()}
    given = {key: getattr(site, key) for key in site.model_fields_set}
    return site.model_construct(**{**given, "sensors": sensors})
