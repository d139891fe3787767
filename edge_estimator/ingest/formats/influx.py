"""``format = "influx"``: InfluxDB line protocol, as Telegraf sends it."""

import re

from edge_estimator.ingest.formats.base import Format
from edge_estimator.ingest.formats.plain import decode_text
from edge_estimator.ingest.reading import Unusable, quote
from edge_estimator.ingest.records import Record, check_count

# Possessive repeats never backtrack, so the time is linear in the length of any line.
_NAME = r"(?:\\.|[^\\ ,=])++"
_TAG = re.compile(rf",({_NAME})=((?:\\.|[^\\ ,])++)")
_FIELD = re.compile(rf'({_NAME})=("(?:\\.|[^\\"])*+"|[^ ,"]++)')
_LINE = re.compile(
    rf"(?P<measurement>(?:\\.|[^\\ ,])++)(?P<tags>(?:{_TAG.pattern})*+) ++"
    rf"(?P<fields>(?:{_FIELD.pattern},?+)++)(?: ++(?P<time>-?[0-9]++))?"
)
_ESCAPE = re.compile(r"\\([ ,=])")


class LineProtocol(Format):
    """A record a line. Its tags and its ``measurement`` are for ``select``."""

    def decode(self, topic: str, payload: bytes) -> list[Record]:
        lines = [line.strip() for line in decode_text(payload).split("\n")]
        check_count(len(lines))
        return [_record(line) for line in lines if line and not line.startswith("#")]


def _record(line: str) -> Record:
    if not (match := _LINE.fullmatch(line)):
        raise Unusable("unreadable", f"{quote(line)} is not line protocol; check the format")
    tags = {_plain(key): _plain(value) for key, value in _TAG.findall(match["tags"])}
    tags["measurement"] = _plain(match["measurement"])
    fields = {_plain(key): _value(value) for key, value in _FIELD.findall(match["fields"])}
    return Record(fields, match["time"], tags)


def _plain(name: str) -> str:
    return _ESCAPE.sub(r"\1", name) if "\\" in name else name


def _value(text: str) -> object:
    """Strings and booleans stay text."""
    try:
        return float(text.rstrip("iu"))
    except ValueError:
        return text.strip('"')
