"""Keeping each site's checkpoint in a key-value bucket, written by compare-and-set."""

import asyncio
import base64
import struct
from functools import partial
from typing import NamedTuple

from nats.js.errors import KeyNotFoundError, KeyWrongLastSequenceError
from nats.js.kv import KeyValue

from edge_estimator.service.fleet.nats_client import NatsClient

_HEAD = struct.Struct(">32sQ")
"""The stream's identity, and the last of its messages that the checkpoint covers."""
_AT_ONCE = 64


class StoredCheckpoint(NamedTuple):
    """A site's entry in the bucket."""

    revision: int = 0
    position: int = 0
    checkpoint: bytes | None = None


class CheckpointBucket:
    """Loads and saves checkpoints. Calls that are gathered take about one round trip in all."""

    def __init__(self, nats: NatsClient, bucket: KeyValue) -> None:
        self._nats, self._bucket = nats, bucket
        self._slots = asyncio.Semaphore(_AT_ONCE)

    async def load(self, site: str, stream: str) -> StoredCheckpoint:
        """Return a site's entry. If it is from an earlier stream, its position is reset to 0."""
        async with self._slots:
            entry = await self._nats.retry("read a checkpoint", partial(self._get, site))
        if entry is None or len(value := entry.value or b"") <= _HEAD.size:
            return StoredCheckpoint((entry.revision or 0) if entry else 0)
        identity, position = _HEAD.unpack_from(value)
        position = position if identity == stream.encode() else 0
        return StoredCheckpoint(entry.revision or 0, position, value[_HEAD.size :])

    async def save(self, site: str, stream: str, new: StoredCheckpoint) -> int | None:
        """Write an entry and return its revision, or None if it is past ``new.revision``."""
        value = _HEAD.pack(stream.encode(), new.position) + (new.checkpoint or b"")
        async with self._slots:
            update = partial(self._update, site, value, new.revision)
            return await self._nats.retry("write a checkpoint", update)

    async def set_aside(self, site: str, checkpoint: bytes) -> None:
        """Keep a checkpoint that cannot be read, under a key of its own."""
        put = partial(self._bucket.put, f"{_key(site)}.unreadable", checkpoint)
        await self._nats.retry("keep a checkpoint", put)

    async def _get(self, site: str) -> KeyValue.Entry | None:
        try:
            return await self._bucket.get(_key(site))
        except KeyNotFoundError as error:
            deleted: KeyValue.Entry | None = error.entry  # it still has a revision
            return deleted

    async def _update(self, site: str, value: bytes, revision: int) -> int | None:
        try:
            return await self._bucket.update(_key(site), value, revision)
        except KeyWrongLastSequenceError:
            return None


def _key(site: str) -> str:
    """Encode a site's name, since keys allow only a few kinds of character."""
    return base64.urlsafe_b64encode(site.encode()).decode()
