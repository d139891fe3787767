"""What bridge and workers must agree on: a site's partition, and a message as bytes."""

import hashlib
import struct

from edge_estimator.ingest.messages import Message

_HEAD = struct.Struct(">q?I")
"""Arrival, the retained flag and the topic's length. A NATS header would not keep every topic."""


def partition_of(site: str, partitions: int) -> int:
    """The same in every process and version."""
    return int.from_bytes(hashlib.sha256(site.encode()).digest()[:8]) % partitions


def pack(message: Message) -> bytes:
    """With its time of arrival, so that every worker that reads it gives the same estimates."""
    topic = message.topic.encode()
    return _HEAD.pack(message.arrival, message.retained, len(topic)) + topic + message.payload


def unpack(data: bytes) -> Message | None:
    """None for what no bridge wrote."""
    try:
        arrival, retained, length = _HEAD.unpack_from(data)
        topic, payload = data[_HEAD.size : _HEAD.size + length], data[_HEAD.size + length :]
        return Message(topic.decode(), payload, arrival, retained) if len(topic) == length else None
    except (struct.error, UnicodeDecodeError):
        return None
