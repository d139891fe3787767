"""``format = "json"``: an object, a list of timed objects, or a bare value."""

import re

from pydantic_core import from_json

from edge_estimator.ingest.formats.base import Format
from edge_estimator.ingest.records import MAX_READINGS, Record
from edge_estimator.ingest.skip import Unusable, quote

_TIME_KEYS = [
    spelling
    for key in ("time", "timestamp", "ts")
    for spelling in (key, key.capitalize(), key.upper())
]
_LONGEST_BARE_VALUE = 64
_PADDING = "\ufeff\0 \t\r\n"
_MENDS = {
    re.compile(r"(?<=[:,\[]) ?(-?nan|None)(?=\s{0,9}[,}\]])"): "null",
    re.compile(r"(?<=[:,\[]) ?-?inf(?=\s{0,9}[,}\]])"): "Infinity",
    re.compile(r",(?=\s{0,9}[}\]])"): "",
}
"""Firmware that builds its JSON with printf sends nan for a failed reading, and a last comma."""


class Plain(Format):
    """JSON with no envelope."""

    def decode(self, topic: str, payload: bytes) -> list[Record]:
        return parse(text_of(payload))


def text_of(payload: bytes) -> str:
    """A payload as text, without the marks and padding that small firmware adds."""
    wide = payload.startswith((b"\xff\xfe", b"\xfe\xff"))
    return payload.decode("utf-16" if wide else "utf-8", "replace").strip(_PADDING)


def parse(text: str) -> list[Record]:
    """The records in a payload, or in a line of a file."""
    text = text.strip(_PADDING)
    if not text.startswith(("{", "[")):
        if not (text and text.isprintable() and len(text) <= _LONGEST_BARE_VALUE):
            raise Unusable("unreadable", f"{quote(text)} is no JSON or number; check the topic")
        return [Record(text.strip('"'))]
    document = load(text)
    if isinstance(document, list) and len(document) > MAX_READINGS:
        raise Unusable("too_large", f"there are over {MAX_READINGS} records; send it in parts")
    if isinstance(document, list) and any(isinstance(item, dict) for item in document):
        return [_record(item) for item in document if isinstance(item, dict)]
    return [_record(document)]


def load(text: str) -> object:
    """Parse JSON. The parser refuses more than 200 levels of nesting."""
    try:
        return from_json(text)
    except ValueError as error:
        problem = str(error)
    if "recursion limit" in problem:
        raise Unusable("too_large", "the JSON is nested too deeply; send it flatter")
    mended = text
    for pattern, replacement in _MENDS.items():
        mended = pattern.sub(replacement, mended)
    try:
        return from_json(mended)
    except ValueError:
        raise Unusable("unreadable", f"{quote(text)} is not JSON ({problem}); mend it") from None


def _record(body: object) -> Record:
    if isinstance(body, dict):
        for key in _TIME_KEYS:
            if (stamp := body.get(key)) is not None:
                return Record(body, stamp)
    return Record(body)
