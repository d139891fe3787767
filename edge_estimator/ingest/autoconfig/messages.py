"""The fields of some MQTT messages, to draft a site from."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from edge_estimator.ingest.autoconfig.fields import Field, Sampler, number_in
from edge_estimator.ingest.autoconfig.senders import (
    device_of,
    device_values,
    format_of,
    plain_values,
    selection,
)
from edge_estimator.ingest.formats import format_class
from edge_estimator.ingest.formats.base import Format
from edge_estimator.ingest.formats.by_exception import ByException
from edge_estimator.ingest.reading import Unusable, quote
from edge_estimator.ingest.records import MAX_PAYLOAD, Record
from edge_estimator.settings.errors import missing_extra

_MOST_FIELDS, _MOST_NOTES = 2000, 10
_NO_BIRTH = "only a birth names its metrics; restart the edge node while listening"


def message_fields(messages: Iterable[tuple[str | None, bytes]]) -> list[Field]:
    """Each number in some topics and payloads. A log may lack the topics."""
    survey = MessageSurvey()
    for topic, payload in messages:
        survey.add(topic, payload)
    return survey.fields


class MessageSurvey:
    """Collects fields, and notes on what it could not see."""

    def __init__(self) -> None:
        self._formats: dict[str, Format] = {}
        self._found: dict[str, tuple[Field, Sampler]] = {}
        self._devices: dict[str, str] = {}
        self.notes: dict[str, str] = {}
        """By topic or subject."""

    @property
    def fields(self) -> list[Field]:
        """In the order in which they were first seen."""
        return [seen._replace(values=sampler.values) for seen, sampler in self._found.values()]

    def add(self, topic: str | None, payload: bytes) -> None:
        """Take any message."""
        if len(payload) > MAX_PAYLOAD:
            return
        form = format_of(topic or "", payload)
        records = self._records(form, topic or "", payload)
        if form == "sparkplug":
            topic = re.sub(r"^([^/]*/[^/]*/[ND])BIRTH/", r"\1DATA/", topic or "")
        for record in records:
            select = selection(form, record, bool(topic))
            place = {"topic": topic, "format": form != "json" and form, "select": select}
            place = {key: value for key, value in place.items() if value}
            for name, keys, value, unit in self._values(form, place, record):
                if (number := number_in(value)) is not None:
                    self._keep(Field(name, (), {**place, **keys}, [unit] if unit else ()), number)

    def _records(self, form: str, topic: str, payload: bytes) -> list[Record]:
        try:
            if form not in self._formats:
                self._formats[form] = format_class(form)()
        except ValueError:
            self._note(form, str(missing_extra(form, f"reading {quote(topic)}")))
            return []
        reader = self._formats[form]
        try:
            records = reader.decode(topic, payload)
        except Unusable as error:
            if form != "json":  # which is all that has no other look
                self._note(topic, f"{quote(topic)}: {error}")
            return []
        if not isinstance(reader, ByException):
            return records
        if any(remark.reason == "no_birth" for remark in reader.implied.remarks):
            self._note(topic, f"{quote(topic)}: {_NO_BIRTH}")
        return [*records, *(reader.implied.standing if reader.implied.since is None else ())]

    def _values(
        self, form: str, place: dict[str, Any], record: Record
    ) -> Iterator[tuple[str, dict[str, Any], object, str | None]]:
        """A name to guess from, the sensor's own keys, the value and its stated unit."""
        body, tags, units = record.body, record.tags or {}, record.units or {}
        if form in ("ttn", "chirpstack"):
            # Not every uplink of a device has its signs: some hold only the battery.
            if (device := device_of(body)) and len(self._devices) < _MOST_FIELDS:
                self._devices[repr(place)] = device
            if device := self._devices.get(repr(place)):
                if not (values := list(device_values(device, body))):
                    sender = quote(tags.get("device_id"))
                    self._note(sender, f"{sender}, a {device}, sent an uplink with no usual field")
                for keys, value in values:
                    name = f"{keys.get('field') or tags.get('device_id')} {keys['quantity']}"
                    yield name, keys, value, None
                return
        if isinstance(body, str):
            yield place.get("topic", ""), {}, body, None
        found = list(plain_values(body))
        for keys, value in found[-1:] if form == "senml" else found:  # its short name
            if (path := keys["field"]) not in place.get("select", ()):
                plain = (
                    json.loads(path) if re.fullmatch(r'"[^"\\]*(\\u\w{4}[^"\\]*)*"', path) else path
                )
                yield plain, keys, value, units.get(plain)

    def _keep(self, seen: Field, number: float) -> None:
        if (key := repr(seen.keys)) in self._found or len(self._found) < _MOST_FIELDS:
            self._found.setdefault(key, (seen, Sampler()))[1].add(number)
        else:
            self.notes[""] = f"only the first {_MOST_FIELDS} fields were looked at"

    def _note(self, subject: str, note: str) -> None:
        if len(self.notes) < _MOST_NOTES:
            self.notes.setdefault(subject, note)
