"""Sparkplug B payloads, written byte by byte without the protobuf library."""

import struct

INT8, INT16, INT32, INT64, UINT32, FLOAT, DOUBLE, BOOLEAN, TEMPLATE = 1, 2, 3, 4, 7, 9, 10, 11, 19
THEN_MS = 1_778_740_200_000  # 2026-05-14T06:30:00Z


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def field(number, value):
    if value is None:
        return b""
    if isinstance(value, int):
        return varint(number << 3) + varint(value)
    data = value.encode() if isinstance(value, str) else value
    return varint(number << 3 | 2) + varint(len(data)) + data


def metric(key, value, datatype=None, *, alias=None, second=None, old=None, single=False, **notes):
    """``key`` is a name or an alias, a list is a template's members, and notes are properties."""
    name, alias = (key, alias) if isinstance(key, str) else (None, key)
    data = field(1, name) + field(2, alias) + field(3, stamp(second)) + field(4, datatype)
    data += field(5, old) + field(7, value is None or None)
    if notes:
        values = (field(8 if isinstance(note, str) else 3, note) for note in notes.values())
        data += field(9, b"".join([*(field(1, k) for k in notes), *(field(2, v) for v in values)]))
    if isinstance(value, float):
        data += b"\x65" + struct.pack("<f", value) if single else b"\x69" + struct.pack("<d", value)
    elif isinstance(value, list):
        data += field(18, b"".join(value))
    elif isinstance(value, int):
        data += field(14, value) if isinstance(value, bool) else field(10, value % 2**32)
    return field(2, data)


def stamp(second):
    return None if second is None else THEN_MS + 1000 * second


def payload(second, seq, *metrics):
    return field(1, stamp(second)) + b"".join(metrics) + field(3, seq)


def topic(kind, device=None, node="ship"):
    return "/".join(filter(None, ["spBv1.0/fleet", kind, node, device]))
