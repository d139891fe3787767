"""``format = "json"``: an object, a list of timed objects, a web form, or a bare value."""

import re
from typing import Any
from urllib.parse import parse_qsl

from pydantic_core import from_json

from edge_estimator.ingest.formats.base import Format
from edge_estimator.ingest.reading import Unusable, quote
from edge_estimator.ingest.records import Record, check_count, find_stamp, in_utc

_MAX_BARE_LENGTH = 64
_PADDING = "\ufeff\0 \t\r\n"
_FORM = re.compile(r"[\w.%-]++=[^&=\n]*+(?:&[\w.%-]++=[^&=\n]*+)*+&?")
_REGISTER = re.compile(r"\[ ?-?[\d.]{1,30} ?\]")
_REPAIRS = {
    re.compile(r"(?<=[:,\[]) ?(-?nan|None)(?=\s{0,9}[,}\]])"): "null",
    re.compile(r"(?<=[:,\[]) ?-?inf(?=\s{0,9}[,}\]])"): "Infinity",
    re.compile(r",(?=\s{0,9}[}\]])"): "",
}
"""Firmware that builds its JSON with printf sends nan for a failed reading, and a last comma."""


class Plain(Format):
    """JSON with no envelope."""

    def decode(self, topic: str, payload: bytes) -> list[Record]:
        return parse(decode_text(payload))


def decode_text(payload: bytes) -> str:
    """Return a payload as text, without the marks and padding that small firmware adds."""
    wide = payload.startswith((b"\xff\xfe", b"\xfe\xff"))
    return payload.decode("utf-16" if wide else "utf-8", "replace").strip(_PADDING)


def parse(text: str) -> list[Record]:
    """Return the records in a payload, or in a line of a file."""
    text = text.strip(_PADDING)
    if _FORM.fullmatch(text):
        check_count(text.count("&"))
        fields = dict(parse_qsl(text, keep_blank_values=True))
        sent = None if fields.get("dateutc") == "now" else fields.get("dateutc")
        return [Record(fields, find_stamp(fields) or in_utc(sent))]
    if _REGISTER.fullmatch(text):
        return [Record(text)]
    if not text.startswith(("{", "[")):
        if not (text and text.isprintable() and len(text) <= _MAX_BARE_LENGTH):
            raise Unusable("unreadable", f"{quote(text)} is no JSON or number; check the topic")
        return [Record(text.strip('"'))]
    document = load_json(text)
    if isinstance(document, dict):
        # Telegraf wraps a batch in {"metrics": [...]}.
        if len(document) > 1 or not isinstance(document.get("metrics"), list):
            return [Record(document, find_stamp(document))]
        if not any("fields" in item for item in as_objects(document["metrics"])):
            return [Record(document)]
        document = document["metrics"]
    return [Record(item, find_stamp(item)) for item in as_objects(document)] or [Record(document)]


def load_json(text: str) -> object:
    """Parse JSON. The parser refuses more than 200 levels of nesting."""
    try:
        return from_json(text)
    except ValueError as error:
        problem = str(error)
    if "recursion limit" in problem:
        raise Unusable("too_large", "the JSON is nested too deeply; send it flatter")
    repaired = text
    for pattern, replacement in _REPAIRS.items():
        repaired = pattern.sub(replacement, repaired)
    try:
        return from_json(repaired)
    except ValueError:
        raise Unusable("unreadable", f"{quote(text)} is not JSON ({problem}); mend it") from None


def parse_envelope(payload: bytes, name: str, *keys: str) -> dict[str, Any]:
    """Return the JSON object of a format, which is known by any one of its keys."""
    document = as_object(load_json(decode_text(payload)))
    if document.keys().isdisjoint(keys):
        raise Unusable("unreadable", f'there is no {keys[0]}, so it is not format = "{name}"')
    return document


def as_object(part: object) -> dict[str, Any]:
    """Return a part of a document if it is an object, or else an empty one."""
    return part if isinstance(part, dict) else {}


def as_objects(part: object) -> list[dict[str, Any]]:
    """Return the objects in a part of a document that should be a list of them."""
    if not isinstance(part, list):
        return []
    check_count(len(part))
    return [item for item in part if isinstance(item, dict)]
