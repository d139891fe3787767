"""The ways in which MQTT messages are logged to a file."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice, starmap
from typing import NamedTuple

from edge_estimator.ingest.files.logs.jsonl import documents
from edge_estimator.ingest.files.sheet import BadRow
from edge_estimator.ingest.files.tables.columns import key
from edge_estimator.ingest.files.tables.table import Table
from edge_estimator.ingest.files.text import TextFile
from edge_estimator.ingest.formats.plain import load
from edge_estimator.ingest.reading import Unusable

_VERBOSE = re.compile(r"(?:(\d[\d:.TZ+-]{9,}) )?(/?[^\W\d][^\s{\",;]*) (.*)")
"""``mosquitto_sub -v``, or with the time in front."""


class Entry(NamedTuple):
    """One message, with as much as the log says of it."""

    line: int
    payload: str
    topic: str | None = None
    arrival: object = None
    retained: bool = False


Entries = Iterable[Entry | BadRow]


def line_entries(file: TextFile) -> Iterator[Entry]:
    """Lines that are ``mosquitto_sub``'s JSON, or its topic and payload, or a payload alone."""
    return starmap(_entry, documents(file))


def first_topics(file: TextFile) -> list[str]:
    """The topics of a file's first lines, if each of them has one."""
    topics = [entry.topic for entry in islice(line_entries(file), 50)]
    return list(dict.fromkeys(filter(None, topics))) if all(topics[1:] or topics) else []


def table_entries(table: Table) -> Entries:
    """The rows of a table with the columns topic and payload; none for any other table."""
    names = [key(heading.name) for heading in table.headings]
    if {"topic", "payload"} <= set(names):
        topic, payload = names.index("topic"), names.index("payload")
        for item in table.cells():
            if isinstance(item, BadRow):
                yield item
            else:
                yield Entry(item[0], item[1][payload], item[1][topic], table.stamp(item[1]))


def _entry(line: int, text: str) -> Entry:
    if (found := _VERBOSE.fullmatch(text)) and ("/" in found[2] or found[3].startswith("{")):
        return Entry(line, found[3], found[2], found[1])
    if text.startswith("{") and ('"topic"' in text or text.startswith('{"result"')):
        with suppress(Unusable):
            body = load(text)
            if isinstance(body, dict) and isinstance(body.get("topic"), str) and "payload" in body:
                payload, stamps = body["payload"], map(body.get, ("tst", "time", "timestamp", "ts"))
                sent = payload if isinstance(payload, str) else json.dumps(payload)
                arrival = next(filter(None, stamps), None)
                return Entry(line, sent, body["topic"], arrival, bool(body.get("retain")))
            if isinstance(body, dict) and list(body) == ["result"]:  # The Things Stack's storage
                return Entry(line, json.dumps(body["result"]))
    return Entry(line, text)
