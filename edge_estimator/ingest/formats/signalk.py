"""``format = "signalk"``: Signal K deltas, or the bare value on a path's own topic."""

from typing import Any

from edge_estimator.ingest.formats.base import Format
from edge_estimator.ingest.formats.plain import (
    as_object,
    as_objects,
    decode_text,
    parse,
    parse_envelope,
)
from edge_estimator.ingest.records import Record

_MAX_PATH_DEPTH = 32


class SignalK(Format):
    """A record an update. Paths are nested, so that a path is also its ``field``."""

    def decode(self, topic: str, payload: bytes) -> list[Record]:
        if topic.startswith("vessels/") and topic.count("/") >= 2:
            _, vessel, path = topic.split("/", 2)
            tags = {"context": f"vessels.{vessel}"}
            return [
                Record(_tree([{"path": path.replace("/", "."), "value": record.body}]), None, tags)
                for record in parse(decode_text(payload))
            ]
        delta = parse_envelope(payload, "signalk", "updates")
        context = delta.get("context") or "vessels.self"
        return [_record(context, update) for update in as_objects(delta["updates"])]


def _record(context: object, update: dict[str, Any]) -> Record:
    source = update.get("$source") or as_object(update.get("source")).get("label")
    tags = {"context": context, "source": source}
    return Record(_tree(as_objects(update.get("values"))), update.get("timestamp"), tags)


def _tree(values: list[dict[str, Any]]) -> dict[str, Any]:
    root: dict[str, Any] = {}
    for item in values:
        if isinstance(path := item.get("path"), str):
            *branches, leaf = path.split(".", _MAX_PATH_DEPTH)
            node = root
            for key in branches:
                node[key] = as_object(node.get(key))
                node = node[key]
            node[leaf] = item.get("value")
    return root
