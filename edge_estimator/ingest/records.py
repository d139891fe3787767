"""Finding each sensor's value and time stamp in the records that a format gives."""

import json
import re
from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import zip_longest
from typing import Any, NamedTuple

import jmespath

from edge_estimator.ingest.reading import Unusable
from edge_estimator.ingest.stated_units import understood, unit_in_name
from edge_estimator.models.terms import Role
from edge_estimator.settings.sensor import ResolvedSensor

MAX_PAYLOAD = 1 << 20
"""Bytes in a message or in a line of a file."""
MAX_READINGS = 20_000
"""Records in a message, times the sensors that read it."""

_TIME_KEYS = [
    *(form for key in ("time", "timestamp", "ts") for form in (key, key.capitalize(), key.upper())),
    "last_seen",
]

_UNIT_KEYS = ("unit", "units", "unit_of_measurement")
UTC_NAME = re.compile(r"(?:utc|gmt)(?![-+ _.]*\d)|zulu", re.IGNORECASE)
"""A name that says that its times are in UTC, and gives no offset from it."""
_NO_ZONE = re.compile(r".*\d:\d\d(?:[.,]\d+)?(?: ?[ap]m)?|(?:19|20)\d{10}(?:\d\d)?", re.IGNORECASE)
_OFFSET = re.compile(r":\d\d(?:[.,]\d+)? ?[-+]\d\d?:\d\d$")

Getter = Callable[[object], object]


class Record(NamedTuple):
    """What was sent for one time: ``body`` is what ``field`` and ``time_field`` look into."""

    body: object
    stamp: object = None
    """The time stamp that the format itself gives, if any."""
    tags: Mapping[str, object] | None = None
    """What the envelope says about the sender, for ``select``."""
    units: Mapping[str, str] | None = None
    """The units that the message states, by field."""
    delay: int | None = None
    """For a record that is timed from the message's arrival: how long before, in microseconds."""


def check_count(count: int) -> None:
    """Refuse a message of too many records or readings, before the work is done."""
    if count > MAX_READINGS:
        raise Unusable("too_large", f"there are over {MAX_READINGS} readings; send it in parts")


def find_stamp(body: Mapping[str, object]) -> object:
    """Return the time stamp under one of the usual keys, or None."""
    for key in _TIME_KEYS:
        if (stamp := body.get(key)) is not None:
            return stamp
    return None


def in_utc(stamp: object) -> object:
    """Return a stamp with UTC added, if it is a time of day with no zone."""
    naive = isinstance(stamp, str) and len(stamp) < 40 and _NO_ZONE.fullmatch(stamp.strip())
    return f"{stamp} UTC" if naive and not _OFFSET.search(str(stamp)) else stamp


class FieldExtractor:
    """Picks values for sensors that share their device, their records and their time."""

    def __init__(self, sources: Sequence[ResolvedSensor]) -> None:
        given = sources[0].settings
        self.time_field, self.by_arrival = given.time_field, given.clock == "arrival"
        self.forecasts = sources[0].quantity.role is Role.FORECAST
        self._stamp = _getter(given.time_field) if given.time_field else None
        self._inner = partial(search, jmespath.compile(given.records)) if given.records else None
        self._select = [(key, key.split("."), wanted.casefold()) for key, wanted in given.select]
        paths = {s.sensor.name: field_path(s) for s in sources}
        self._getters = [(name, _getter(path)) for name, path in paths.items()]
        self._units = {s.sensor.name: _unit_places(s, paths[s.sensor.name]) for s in sources}
        places = self._units.values()
        self._named = {name: own.named for name, own in self._units.items() if own.named}
        self._unit_keys = {key for own in places for key in own.outer[:1] or own.beside}
        """The keys of a record's body that can hold a unit, or an object with one."""
        self._in_utc = bool(given.time_field and UTC_NAME.search(given.time_field))

    def expand(self, records: list[Record]) -> list[Record]:
        """These records, and after each those that the sensors' ``records`` finds in it."""
        if self._inner is None:
            return records
        expanded = []
        for record in records:
            expanded.append(record)
            found, given = self._inner(record.body), dict(record.tags or {})
            outer = record.body if isinstance(record.body, dict) else {}
            for item in _rows(found):
                if isinstance(item, dict):
                    expanded.append(Record(item, find_stamp(item), ChainMap(given, item, outer)))
        return expanded

    def selects(self, record: Record) -> bool:
        """Return whether the record is from the sensors' device."""
        for key, path, wanted in self._select:
            tags = record.tags or {}
            found = tags[key] if key in tags else _descend(path, record.body)
            if isinstance(found, float) and found.is_integer():
                found = int(found)
            if not isinstance(found, str | int) or str(found).casefold() != wanted:
                return False
        return True

    def stamp(self, record: Record) -> object:
        """Return the record's time stamp as it was sent, or None."""
        stamp = self._stamp(record.body) if self._stamp else record.stamp
        return in_utc(stamp) if self._in_utc else stamp

    def values(self, record: Record) -> dict[str, object]:
        """Return what the record holds for each sensor that it mentions."""
        if self._select and not self.selects(record):
            return {}
        body = record.body
        return {name: value for name, get in self._getters if (value := get(body)) is not None}

    def units(self, record: Record, sensors: Iterable[str]) -> Mapping[str, object]:
        """Return the units that a record states: apart, beside a field, or in its name."""
        body = record.body
        if not record.units and isinstance(body, dict) and self._unit_keys.isdisjoint(body):
            return self._named
        return {sensor: self._unit(record, sensor) for sensor in sensors}

    def _unit(self, record: Record, sensor: str) -> object:
        path, outer, beside, named, target = self._units[sensor]
        if record.units and (unit := record.units.get(path)):
            return unit
        body = _descend(outer, record.body) if outer else record.body
        if isinstance(body, dict):
            for key in beside:
                # A unit that names no field may be that of another.
                unit = str(body.get(key) or "")[:40]
                if unit and (key not in _UNIT_KEYS or understood(unit, target)):
                    return unit
        return named


class _UnitPlaces(NamedTuple):
    """Where a field's unit may be stated."""

    path: str
    outer: list[str]
    """The path to the object that holds the field."""
    beside: list[str]
    """That object's keys for the unit."""
    named: str | None
    target: str


def _unit_places(source: ResolvedSensor, path: str) -> _UnitPlaces:
    target = source.quantity.unit
    if not (keys := _keys(path)):
        return _UnitPlaces("", [], [], None, target)
    *outer, name = keys
    # Zigbee2MQTT's temperature_unit is that of the device's display.
    own = [key for end in ("_unit", "_units", "Unit") if (key := name + end) != "temperature_unit"]
    # A sensor's own name may be no more than a label, so its own unit comes first.
    named = (
        unit_in_name(name, target) if source.settings.field or not source.settings.unit else None
    )
    return _UnitPlaces(".".join(keys), outer, own + [*_UNIT_KEYS] * (not named), named, target)


def field_path(source: ResolvedSensor) -> str:
    """Return the JMESPath expression that finds a sensor's value in a record."""
    given = source.settings
    if given.format == "delimited":
        return f'"{given.column}"'
    return given.field or json.dumps(source.sensor.name)


def make_extractors(sources: Iterable[ResolvedSensor]) -> list[FieldExtractor]:
    """Make an extractor for each way in which these sensors' records are found and timed."""
    groups: dict[object, list[ResolvedSensor]] = {}
    for source in sources:
        given = source.settings
        key = (
            given.select,
            given.records,
            given.time_field,
            given.clock,
            source.quantity.role is Role.FORECAST,
        )
        groups.setdefault(key, []).append(source)
    return [FieldExtractor(group) for group in groups.values()]


def _rows(found: object) -> Iterable[object]:
    """Return the records in a list, in an object of lists that are columns, or in one object."""
    if not (isinstance(found, dict) and found and all(type(v) is list for v in found.values())):
        return found if isinstance(found, list) else [found]
    check_count(max(map(len, found.values())))
    if find_stamp(found) is None:
        return [found]
    return [dict(zip(found, row, strict=True)) for row in zip_longest(*found.values())]


def _keys(path: str) -> list[str] | None:
    """Return the keys of a path that only descends, which needs no JMESPath interpreter."""
    tree: Any = jmespath.compile(path).parsed
    nodes = tree["children"] if tree["type"] == "subexpression" else [tree]
    return [n["value"] for n in nodes] if all(n["type"] == "field" for n in nodes) else None


def _getter(path: str) -> Getter:
    match _keys(path):
        case None:
            return partial(_search_single, jmespath.compile(path))
        case [key]:
            return lambda body: body.get(key) if isinstance(body, dict) else None
        case keys:
            return partial(_descend, keys)


def _descend(keys: list[str], body: object) -> object:
    for key in keys:
        body = body.get(key) if isinstance(body, dict) else None
    return body


def search(expression: Any, body: object) -> object:
    """Return what a compiled JMESPath expression finds in a body, or None if it fails."""
    try:
        return expression.search(body)
    except (ValueError, TypeError, ArithmeticError, RecursionError):
        return None  # a function or comparison met a message of another shape


def _search_single(expression: Any, body: object) -> object:
    found = search(expression, body)
    if isinstance(found, list) and len(found) <= 1:  # a filter gives a list of what it matched
        return found[0] if found else None
    return found
