"""What bridge and workers must agree on: a site's partition, and a message as bytes."""

import struct

from edge_estimator.ingest.messages import Message

_HEAD = struct.Struct(">q?I")
"""Arrival, the retained flag and the topic's length. A NATS header would not keep every topic."""


def pack(message: Message) -> bytes:
    """Encode a message with its time of arrival, so that any worker gives the same estimates."""
    topic = message.topic.encode()
    return _HEAD.pack(message.arrival, message.retained, len(topic)) + topic + message.payload


def unpack(data: bytes) -> Message | None:
    """Decode a message, or return None if no bridge wrote it."""
    try:
        arrival, retained, length = _HEAD.unpack_from(data)
        topic, payload = data[_HEAD.size : _HEAD.size + length], data[_HEAD.size + length :]
        return Message(topic.decode(), payload, arrival, retained) if len(topic) == length else None
    except (struct.error, UnicodeDecodeError):
        return None
