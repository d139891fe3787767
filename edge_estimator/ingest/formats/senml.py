"""``format = "senml"``: a JSON pack as in RFC 8428."""

import re
from typing import Any

from edge_estimator.ingest.formats.base import Format
from edge_estimator.ingest.formats.plain import as_objects, decode_text, load_json
from edge_estimator.ingest.reading import SECOND, Unusable, quote
from edge_estimator.ingest.records import Record

_FIRST_ABSOLUTE_TIME = 2**28
_MAX_NAME_LENGTH = 256
_UNITS = {"/": "dimensionless", "%": "dimensionless", "/100": "%"}
"""The standard's % is a ratio from 0 to 1."""


class SenML(Format):
    """A value goes by its whole name, and by the last part of it."""

    def decode(self, topic: str, payload: bytes) -> list[Record]:
        if not isinstance(pack := load_json(decode_text(payload)), list):
            raise Unusable("unreadable", "a SenML pack is a JSON list; check the sensors' format")
        base: dict[str, Any] = {}
        records = []
        for item in as_objects(pack):
            if mandatory := next((key for key in item if key.endswith("_")), None):
                raise Unusable(
                    "unreadable", f"the SenML field {quote(mandatory)} is unknown; omit it"
                )
            base.update((key, item[key]) for key in ("bn", "bt", "bu", "bv", "bs") if key in item)
            if (value := _value(base, item)) is not None:
                records.append(_record(base, item, value))
        return records


def _value(base: dict[str, Any], item: dict[str, Any]) -> object:
    for key in ("v", "s"):
        if (value := item.get(key)) is not None:
            shift = base.get(f"b{key}")
            return value if shift is None else _number(shift) + _number(value)
    return item.get("vs")


def _record(base: dict[str, Any], item: dict[str, Any], value: object) -> Record:
    prefix, own = _text(base.get("bn")), _text(item.get("n"))
    name = prefix + own
    short = re.split("[:/]", own or prefix)[-1]
    body, tags = {name: value, short: value}, {"bn": name.removesuffix(short)}
    unit = _text(item.get("u") or base.get("bu"))
    units = dict.fromkeys(body, _UNITS.get(unit, unit))
    time = _number(base.get("bt") or 0) + _number(item.get("t") or 0)
    if time >= _FIRST_ABSOLUTE_TIME:
        return Record(body, round(time, 6), tags, units)
    return Record(body, None, tags, units, round(-time * SECOND))


def _number(given: object) -> float:
    if isinstance(given, int | float) and not isinstance(given, bool) and abs(given) < 1e30:
        return given
    raise Unusable("unreadable", f"SenML needs a number in place of {quote(given)}; mend it")


def _text(given: object) -> str:
    if given is None or (isinstance(given, str) and len(given) <= _MAX_NAME_LENGTH):
        return given or ""
    raise Unusable("unreadable", f"SenML needs short text in place of {quote(given)}; mend it")
