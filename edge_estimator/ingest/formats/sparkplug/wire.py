"""Sparkplug B payloads, as far as they hold readings.

The Sparkplug libraries bring an MQTT client of their own, so protobuf is used directly.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from edge_estimator.ingest.reading import Unusable
from edge_estimator.ingest.records import check_count

# Text is declared as bytes, so that a name in another encoding does not spoil its message.
_SCHEMA = {
    "Payload": {1: "uint64 timestamp", 2: "Metric[] metrics", 3: "uint64 seq", 4: "bytes uuid"},
    "Metric": {
        1: "bytes name",
        2: "uint64 alias",
        3: "uint64 timestamp",
        4: "uint32 datatype",
        5: "bool is_historical",
        7: "bool is_null",
        9: "Properties properties",
        10: "uint32 int_value",
        11: "uint64 long_value",
        12: "float float_value",
        13: "double double_value",
        14: "bool boolean_value",
        15: "bytes string_value",
        18: "Template template_value",
    },
    "Template": {2: "Metric[] metrics", 5: "bool is_definition"},
    "Properties": {1: "bytes[] keys", 2: "Property[] values"},
    "Property": {3: "uint32 int_value", 8: "bytes string_value"},
}
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_BOOLEAN, _GOOD = 11, 192
_MAX_TEXT_LENGTH = 256


class Metric(NamedTuple):
    """A metric as it was sent. ``value`` is None if it is null, of bad quality or no scalar."""

    alias: int | None
    name: str
    member: str
    """Its path inside a template, from a slash; ``alias`` and ``name`` are then the template's."""
    time: int | None
    datatype: int
    historical: bool
    value: float | str | None
    unit: str


class Payload(NamedTuple):
    """Times are in milliseconds."""

    time: int | None
    seq: int | None
    metrics: list[Metric]


def _payload_class() -> Any:
    file, kinds = descriptor_pb2.FileDescriptorProto(name="b"), descriptor_pb2.FieldDescriptorProto
    for message, fields in _SCHEMA.items():
        described = file.message_type.add(name=message)
        for number, declaration in fields.items():
            kind, name = declaration.split()
            label = kinds.LABEL_REPEATED if kind.endswith("[]") else kinds.LABEL_OPTIONAL
            field = described.field.add(name=name, number=number, label=label)
            if (kind := kind.removesuffix("[]")) in _SCHEMA:
                field.type, field.type_name = kinds.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = kinds.Type.Value(f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


_Payload = _payload_class()


def parse(data: bytes) -> Payload:
    """Decode a payload. Raises Unusable."""
    try:
        payload = _Payload.FromString(data)
    except DecodeError:
        fix = "check format, and pass the payload on with no added newline"
        raise Unusable("unreadable", f"the payload is not Sparkplug B; {fix}") from None
    if payload.uuid == b"SPBV1.0_COMPRESSED":
        raise Unusable("unreadable", "the payload is compressed; turn that off on the edge node")
    metrics = []
    for sent in payload.metrics:
        time = payload.timestamp or None
        whole = Metric(_given(sent, "alias"), _text(sent.name), "", time, 0, False, None, "")
        for metric in _flatten(sent, whole):
            metrics.append(metric)
            check_count(len(metrics))
    return Payload(payload.timestamp or None, _given(payload, "seq"), metrics)


def signed(value: int, datatype: int) -> int:
    """Senders fill the unsigned field's spare bits with either zeros or the sign."""
    if bits := _SIGNED_BITS.get(datatype):
        half = 1 << (bits - 1)
        return (value + half) % (2 * half) - half
    return value


def rebirth_request(time: int) -> bytes:
    """Return the command that has an edge node send its births again."""
    metric = {"name": b"Node Control/Rebirth", "datatype": _BOOLEAN, "boolean_value": True}
    return bytes(
        _Payload(timestamp=time, metrics=[{**metric, "timestamp": time}]).SerializeToString()
    )


def _flatten(sent: Any, parent: Metric) -> Iterator[Metric]:
    metric = parent._replace(
        time=sent.timestamp or parent.time, historical=sent.is_historical or parent.historical
    )
    if not sent.HasField("template_value"):
        properties = dict(zip(sent.properties.keys, sent.properties.values, strict=False))
        good = b"Quality" not in properties or properties[b"Quality"].int_value == _GOOD
        unit = _text(properties[b"engUnit"].string_value) if b"engUnit" in properties else ""
        value = _value(sent) if good and not sent.is_null else None
        yield metric._replace(datatype=sent.datatype, value=value, unit=unit)
    elif not sent.template_value.is_definition:
        for member in sent.template_value.metrics:
            path = f"{metric.member}/{_text(member.name)}"[:_MAX_TEXT_LENGTH]
            yield from _flatten(member, metric._replace(member=path))


def _value(sent: Any) -> float | str | None:
    if sent.HasField("float_value"):
        # By way of its shortest text, so that an error code like -999.9 is still itself.
        return float(str(np.float32(sent.float_value)))
    if sent.HasField("string_value"):
        return _text(sent.string_value)
    fields = "double_value", "int_value", "long_value", "boolean_value"
    return next((getattr(sent, field) for field in fields if sent.HasField(field)), None)


def _given(message: Any, field: str) -> int | None:
    return getattr(message, field) if message.HasField(field) else None


def _text(data: bytes) -> str:
    return data[:_MAX_TEXT_LENGTH].decode(errors="replace")
