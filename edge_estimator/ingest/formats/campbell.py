"""``format = "campbell"``: the CSIJSON and GeoJSON of Campbell Scientific loggers."""

from typing import Any

from edge_estimator.ingest.formats.base import Format
from edge_estimator.ingest.formats.plain import as_object, as_objects, parse_envelope
from edge_estimator.ingest.reading import Unusable
from edge_estimator.ingest.records import Record, check_count


class Campbell(Format):
    """Fields are the names in the logger's table."""

    def decode(self, topic: str, payload: bytes) -> list[Record]:
        document = parse_envelope(payload, "campbell", "head", "properties", "Properties")
        if "head" in document:
            return _csijson(as_object(document["head"]), document.get("data"))
        return _geojson(as_object(document.get("properties") or document.get("Properties")))


def _csijson(head: dict[str, Any], data: object) -> list[Record]:
    fields, tags = as_objects(head.get("fields")), as_object(head.get("environment"))
    names = [field.get("name") for field in fields]
    units = {str(field.get("name")): str(field.get("units") or "") for field in fields}
    return [
        Record(_named(names, row.get("vals")), row.get("time"), tags, units)
        for row in as_objects(data)
    ]


def _geojson(properties: dict[str, Any]) -> list[Record]:
    names, tags = properties.get("observationNames"), {"loggerID": properties.get("loggerID")}
    rows = as_object(properties.get("observations"))
    check_count(len(rows))
    return [Record(_named(names, values), stamp, tags) for stamp, values in rows.items()]


def _named(names: object, values: object) -> dict[str, object]:
    """Values go by position, so with one too few any of them could be another's."""
    if not (isinstance(names, list) and isinstance(values, list) and len(names) == len(values)):
        raise Unusable("unreadable", "a record has not one value for each name; check the logger")
    return {name: value for name, value in zip(names, values, strict=True) if isinstance(name, str)}
