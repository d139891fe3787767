"""``format = "xml"``: records as elements, whose children and attributes are their fields."""

import re
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from edge_estimator.ingest.formats.base import Format
from edge_estimator.ingest.formats.plain import decode_text
from edge_estimator.ingest.reading import Unusable, quote
from edge_estimator.ingest.records import Record, check_count, find_stamp

_DEEPEST = 50
_DECLARATION = re.compile(r"<\?xml\s[^>]{0,200}>")
_DEFINITION = re.compile(r"<!(DOCTYPE|ENTITY)", re.IGNORECASE)
_FRAMING = str.maketrans("", "", "\x02\x03")


@dataclass
class _Element:
    parent: "_Element | None"
    fields: dict[str, Any]
    text: list[str] = field(default_factory=list)
    depth: int = 0


class Xml(Format):
    """Every element with children or attributes is a record, timed as the one around it."""

    def decode(self, topic: str, payload: bytes) -> list[Record]:
        text = decode_text(payload).translate(_FRAMING)
        if _DEFINITION.search(text):
            raise Unusable("unreadable", "XML with a DTD or entities is refused; send it without")
        check_count(text.count("<") // 2)
        if not text.startswith("<"):
            raise Unusable("unreadable", f"{quote(text)} is not XML; check the format")
        stamps: dict[int, object] = {}
        tags: dict[int, dict[str, object]] = {}
        records = []
        for element in _parse(_DECLARATION.sub("", text)):
            if element.fields:
                stamp = stamps[id(element)] = _stamp(element.fields) or stamps.get(
                    id(element.parent)
                )
                outer = tags.get(id(element.parent), {})
                own = {
                    key: value for key, value in element.fields.items() if isinstance(value, str)
                }
                tags[id(element)] = outer | dict(list(own.items())[: _DEEPEST - len(outer)])
                records.append(Record(element.fields, stamp, outer | own))
        return records


def _stamp(fields: dict[str, Any]) -> object:
    spelt = (value for key, value in fields.items() if key.lower().replace("_", "") == "datetime")
    stamp = find_stamp(fields) or next(spelt, None)
    return stamp.get("value") if isinstance(stamp, dict) else stamp


def _parse(text: str) -> list[_Element]:
    """Return the elements of one or more documents, each before those inside it."""
    elements = [_Element(None, {})]
    current = elements[0]

    def start(_: str, attributes: dict[str, str]) -> None:
        nonlocal current
        if current.depth > _DEEPEST:
            raise Unusable("too_large", "the XML is nested too deeply; send it flatter")
        named = {_local(key): value for key, value in attributes.items() if key[:5] != "xmlns"}
        elements.append(current := _Element(current, named, depth=current.depth + 1))

    def end(name: str) -> None:
        nonlocal current
        content, fields = "".join(current.text).strip(), current.fields
        if fields and content:
            fields["value"] = content
        assert current.parent
        current, name, value = current.parent, _local(name), fields or content
        if (earlier := current.fields.setdefault(name, value)) is not value:
            current.fields[name] = earlier if isinstance(earlier, list) else [earlier]
            current.fields[name].append(value)

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda data: current.text.append(data)
    try:
        parser.Parse(f"<all>{text}</all>", True)
    except expat.ExpatError as error:
        problem = expat.ErrorString(error.code)
        raise Unusable("unreadable", f"{quote(text)} is not XML ({problem}); mend it") from None
    return elements[2:]  # without the two that hold the documents


def _local(name: str) -> str:
    return name.rpartition(":")[2]
