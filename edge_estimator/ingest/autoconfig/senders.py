"""Recognising the format of a message, its sender on a shared topic, and a known device."""

import re
import tomllib
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from typing import Any

import jmespath

from edge_estimator.ingest.autoconfig.fields import leaves
from edge_estimator.ingest.formats.plain import table
from edge_estimator.ingest.records import Record, stamp_of
from edge_estimator.settings.devices import devices

_FORMATS = {
    "ttn": rb'"end_device_ids"',
    "chirpstack": rb'"deviceInfo"',
    "campbell": rb'"observationNames"|"vals"\s*:',
    "signalk": rb'"updates"\s*:\s*\[',
    "senml": rb'\A\s*\[\s*\{(?=[^}]*"b?n"\s*:\s*")(?=.*"(v|vs|s)"\s*:)',
    "influx": rb"\A\w(?:\\.|[^\\ ])*+ (?:\\.|[^\\ =])++=",
}
_PROFILE = re.compile(r"soil_(moisture|temperature)_at_depth_(\d)")
_PROFILED = {"moisture": "water_content", "temperature": "soil_temperature"}


def format_of(topic: str, payload: bytes) -> str:
    """The format that a message looks like."""
    if topic.startswith("spBv1.0/"):
        return "sparkplug"
    return next((name for name, sign in _FORMATS.items() if re.search(sign, payload, re.S)), "json")


def selection(form: str, record: Record, has_topic: bool) -> dict[str, str | int]:
    """The ``select`` that tells a record's sender from others on its topic."""
    tags, body, found = record.tags or {}, table(record.body), {}
    if form in ("influx", "senml"):
        found = dict(tags)
    elif form == "signalk":
        found = {"context": tags["context"]}
    elif form != "json":
        found = {} if has_topic else {"device_id": tags.get("device_id")}
    elif "fields" in body:  # Telegraf
        found = {"name": body.get("name")}
        found |= {f"tags.{key}": value for key, value in table(body.get("tags")).items()}
    elif "model" in body:  # rtl_433
        found = {key: body.get(key) for key in ("model", "id", "channel")}
    return {k: v for k, v in found.items() if isinstance(v, str | int) and v != ""}


def device_of(body: object) -> str | None:
    """The known device that a decoded uplink is from."""
    return next((name for name, sign in _signs().items() if _search(sign, body)), None)


def device_values(device: str, body: object) -> Iterator[tuple[dict[str, Any], object]]:
    """The keys of each sensor that a device's uplink has a value for, and that value."""
    presets = devices()[device]
    # A running total comes first, since it survives a lost uplink.
    wanted: list[tuple[str, str, dict[str, str]]]
    wanted = [(q, p["field"], {}) for q, p in presets.items() if "field" in p]
    wanted.sort(key=lambda item: not item[0].endswith("_total"))
    for key in table(body):
        if (level := _PROFILE.fullmatch(key)) and _PROFILED[level[1]] in presets:
            wanted.append((_PROFILED[level[1]], key, {"field": key}))
    for quantity, path, keys in wanted:
        preset, value = presets[quantity], _search(path, body)
        value = value[0] if isinstance(value, list) and value else value
        value = value.get("value") if isinstance(value, dict) else value
        if value is not None and value not in preset.get("missing", ()):
            unit = {"unit": preset["unit"]} if "unit" in preset else {}
            yield {"device": device, "quantity": quantity, **unit, **keys}, value


def plain_values(body: object) -> Iterator[tuple[dict[str, Any], object]]:
    """Likewise for any other message. A list of timed records is one sensor's backfill."""
    found = {path: ({"field": path}, value) for path, value in leaves(body)}
    for key, items in table(body).items():
        if isinstance(items, list) and items and all(stamp_of(table(item)) for item in items):
            for path, value in leaves({key: items[:1]}):
                records, _, inner = path.partition("[0].")
                found = {p: item for p, item in found.items() if not p.startswith(f"{records}[")}
                found[inner] = {"records": records, "field": inner}, value
    for path, (keys, value) in found.items():
        is_counter = path in ("rain_mm", "rain_in") and "model" in table(body)  # rtl_433
        yield {**keys, "quantity": "rain_total"} if is_counter else keys, value


@cache
def _signs() -> dict[str, str]:
    return tomllib.loads(files(__package__).joinpath("device_signatures.toml").read_text("utf-8"))


def _search(path: str, body: object) -> object:
    try:
        return jmespath.search(path, body)
    except (ValueError, TypeError, ArithmeticError):
        return None
