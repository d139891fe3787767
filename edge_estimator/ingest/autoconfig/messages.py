"""Collects the fields of MQTT messages for a draft, recognising formats, senders and devices."""

import json
import re
import tomllib
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from typing import Any

import jmespath

from edge_estimator.ingest.autoconfig.fields import Field, Sampler, leaves, number_in
from edge_estimator.ingest.formats import format_class
from edge_estimator.ingest.formats.base import ByException, Format
from edge_estimator.ingest.formats.plain import as_object
from edge_estimator.ingest.reading import Unusable, quote
from edge_estimator.ingest.records import MAX_PAYLOAD, Record, find_stamp, search
from edge_estimator.settings.devices import devices
from edge_estimator.settings.errors import missing_extra

_MAX_FIELDS, _MAX_NOTES = 2000, 10
_NO_BIRTH = "only a birth names its metrics; restart the edge node while listening"

_FORMATS = {
    "ttn": rb'"end_device_ids"',
    "chirpstack": rb'"deviceInfo"',
    "campbell": rb'"observationNames"|"vals"\s*:',
    "signalk": rb'"updates"\s*:\s*\[',
    "senml": rb'\A\s*\[\s*\{(?=[^}]*"b?n"\s*:\s*")(?=.*"(v|vs|s)"\s*:)',
    "influx": rb"\A\w(?:\\.|[^\\ ])*+ (?:\\.|[^\\ =])++=",
}
_NOT_READINGS = re.compile(
    r"(^|/)(config|configuration|settings|discover|discovery|announce|cmnd|\$[^/]*)(/|$)"
    r"|/(set|command)$|/bridge/(info|devices|definitions|groups|health|request|response)\b",
    re.IGNORECASE,
)
"""The topics on which Home Assistant, Tasmota, Homie, Zigbee2MQTT and others set devices up."""
_PROFILE = re.compile(r"soil_(moisture|temperature)_at_depth_(\d)")
_PROFILED = {"moisture": "water_content", "temperature": "soil_temperature"}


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
        return [field._replace(values=sampler.values) for field, sampler in self._found.values()]

    def add(self, topic: str | None, payload: bytes) -> None:
        """Take any message. Those that announce or configure a device are passed over."""
        if len(payload) > MAX_PAYLOAD or _NOT_READINGS.search(topic or ""):
            return
        format_name = _detect_payload_format(topic or "", payload)
        records = self._records(format_name, topic or "", payload)
        if format_name == "sparkplug":
            topic = re.sub(r"^([^/]*/[^/]*/[ND])BIRTH/", r"\1DATA/", topic or "")
        for record in records:
            select = _sender_select(format_name, record, bool(topic))
            origin = {
                "topic": topic,
                "format": format_name != "json" and format_name,
                "select": select,
            }
            origin = {key: value for key, value in origin.items() if value}
            for name, keys, value, unit in self._values(format_name, origin, record):
                if (number := number_in(value)) is not None:
                    self._keep(Field(name, (), {**origin, **keys}, [unit] if unit else ()), number)

    def _records(self, format_name: str, topic: str, payload: bytes) -> list[Record]:
        try:
            if format_name not in self._formats:
                self._formats[format_name] = format_class(format_name)()
        except ValueError:
            self._note(format_name, str(missing_extra(format_name, f"reading {quote(topic)}")))
            return []
        reader = self._formats[format_name]
        try:
            records = reader.decode(topic, payload)
        except Unusable as error:
            if format_name != "json":  # which is all that has no other look
                self._note(topic, f"{quote(topic)}: {error}")
            return []
        if not isinstance(reader, ByException):
            return records
        if any(remark.reason == "no_birth" for remark in reader.implied.remarks):
            self._note(topic, f"{quote(topic)}: {_NO_BIRTH}")
        return [*records, *(reader.implied.standing if reader.implied.since is None else ())]

    def _values(
        self, format_name: str, origin: dict[str, Any], record: Record
    ) -> Iterator[tuple[str, dict[str, Any], object, str | None]]:
        """Yield each value with its name, its sensor's keys and its stated unit."""
        body, tags, units = record.body, record.tags or {}, record.units or {}
        if format_name in ("ttn", "chirpstack"):
            # Not every uplink of a device has its signs: some hold only the battery.
            if (device := _detect_device(body)) and len(self._devices) < _MAX_FIELDS:
                self._devices[repr(origin)] = device
            if device := self._devices.get(repr(origin)):
                if not (values := list(_device_values(device, body))):
                    sender = quote(tags.get("device_id"))
                    self._note(sender, f"{sender}, a {device}, sent an uplink with no usual field")
                for keys, value in values:
                    name = f"{keys.get('field') or tags.get('device_id')} {keys['quantity']}"
                    yield name, keys, value, None
                return
        if isinstance(body, str):
            yield origin.get("topic", ""), {}, body, None
        found = list(_plain_values(body))
        for keys, value in found[-1:] if format_name == "senml" else found:  # its short name
            if (path := keys["field"]) not in origin.get("select", ()):
                plain = (
                    json.loads(path) if re.fullmatch(r'"[^"\\]*(\\u\w{4}[^"\\]*)*"', path) else path
                )
                yield plain, keys, value, units.get(plain)

    def _keep(self, field: Field, number: float) -> None:
        if (key := repr(field.keys)) in self._found or len(self._found) < _MAX_FIELDS:
            self._found.setdefault(key, (field, Sampler()))[1].add(number)
        else:
            self.notes[""] = f"only the first {_MAX_FIELDS} fields were looked at"

    def _note(self, subject: str, note: str) -> None:
        if len(self.notes) < _MAX_NOTES:
            self.notes.setdefault(subject, note)


def _detect_payload_format(topic: str, payload: bytes) -> str:
    """Return the format that a message looks like."""
    if topic.startswith("spBv1.0/"):
        return "sparkplug"
    return next(
        (name for name, signature in _FORMATS.items() if re.search(signature, payload, re.S)),
        "json",
    )


def _sender_select(format_name: str, record: Record, has_topic: bool) -> dict[str, str | int]:
    """Return the ``select`` that tells a record's sender from others on its topic."""
    tags, body, found = record.tags or {}, as_object(record.body), {}
    if format_name in ("influx", "senml"):
        found = dict(tags)
    elif format_name == "signalk":
        found = {"context": tags["context"]}
    elif format_name != "json":
        found = {} if has_topic else {"device_id": tags.get("device_id")}
    elif "fields" in body:  # Telegraf
        found = {"name": body.get("name")}
        found |= {f"tags.{key}": value for key, value in as_object(body.get("tags")).items()}
    elif "model" in body:  # rtl_433
        found = {key: body.get(key) for key in ("model", "id", "channel")}
    return {k: v for k, v in found.items() if isinstance(v, str | int) and v != ""}


def _detect_device(body: object) -> str | None:
    """Return the known device that a decoded uplink is from."""
    return next(
        (
            name
            for name, signature in _signatures().items()
            if search(jmespath.compile(signature), body)
        ),
        None,
    )


def _device_values(device: str, body: object) -> Iterator[tuple[dict[str, Any], object]]:
    """Yield the keys and the value of each sensor in a device's uplink."""
    presets = devices()[device]
    # A running total comes first, since it survives a lost uplink.
    wanted: list[tuple[str, str, dict[str, str]]]
    wanted = [(q, p["field"], {}) for q, p in presets.items() if "field" in p]
    wanted.sort(key=lambda item: not item[0].endswith("_total"))
    for key in as_object(body):
        if (level := _PROFILE.fullmatch(key)) and _PROFILED[level[1]] in presets:
            wanted.append((_PROFILED[level[1]], key, {"field": key}))
    for quantity, path, keys in wanted:
        preset, value = presets[quantity], search(jmespath.compile(path), body)
        value = value[0] if isinstance(value, list) and value else value
        value = value.get("value") if isinstance(value, dict) else value
        if value is not None and value not in preset.get("missing", ()):
            unit = {"unit": preset["unit"]} if "unit" in preset else {}
            yield {"device": device, "quantity": quantity, **unit, **keys}, value


def _plain_values(body: object) -> Iterator[tuple[dict[str, Any], object]]:
    """Likewise for any other message. A list of timed records is one sensor's backfill."""
    found = {path: ({"field": path}, value) for path, value in leaves(body)}
    for key, items in as_object(body).items():
        if isinstance(items, list) and items and all(find_stamp(as_object(item)) for item in items):
            for path, value in leaves({key: items[:1]}):
                records, _, inner = path.partition("[0].")
                found = {p: item for p, item in found.items() if not p.startswith(f"{records}[")}
                found[inner] = {"records": records, "field": inner}, value
    for path, (keys, value) in found.items():
        is_counter = path in ("rain_mm", "rain_in") and "model" in as_object(body)  # rtl_433
        yield {**keys, "quantity": "rain_total"} if is_counter else keys, value


@cache
def _signatures() -> dict[str, str]:
    return tomllib.loads(files(__package__).joinpath("device_signatures.toml").read_text("utf-8"))
