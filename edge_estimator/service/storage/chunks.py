"""The rows of the history table, which is append-only and drops its oldest rows first."""

import json
import zlib
from collections.abc import Sequence
from typing import NamedTuple

Line = tuple[int, bytes]
"""A time, and a JSON document on one line."""

InputTotals = tuple[int, dict[str, float]]
"""A sample's time, and how much of each input such as rain came since the sample before."""


class Chunk(NamedTuple):
    """Some of a site's documents of one kind, oldest first.

    A chunk of estimates replaces whatever earlier chunks hold from ``since`` on. So neither a
    rewind nor a replay of the journal has to change a row.
    """

    topic: str
    """The site and the kind, as in ``north/estimate``."""
    since: int
    lines: Sequence[Line]
    inputs: Sequence[InputTotals] = ()


def pack(chunk: Chunk) -> tuple[str, int, int, str, bytes]:
    """Return the columns topic, since, until, water (the input totals) and payload."""
    payload = zlib.compress(b"\n".join(b"%d %b" % line for line in chunk.lines), 1)
    return chunk.topic, chunk.since, chunk.lines[-1][0], json.dumps(chunk.inputs), payload


def unpack(payload: bytes) -> list[Line]:
    """Return a row's lines, or raise zlib.error if the checksum fails."""
    parts = (line.partition(b" ") for line in zlib.decompress(payload).split(b"\n"))
    return [(int(time), document) for time, _, document in parts]
