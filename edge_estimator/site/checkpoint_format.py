"""The stored form of a checkpoint: zlib-compressed JSON with a version and explicit keys.

The compression gives it a checksum, and JSON runs no code. A released key never changes, whatever
the attribute behind it is called. A change that old checkpoints do not fit raises ``VERSION`` and
adds a step to ``unpack``.
"""

import base64
import json
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_estimator.ingest.reading import NEVER, SECOND
from edge_estimator.settings.errors import InputError
from edge_estimator.site.health import SensorHealth
from edge_estimator.site.health.innovations import Fit
from edge_estimator.site.health.rhythm import Rhythm
from edge_estimator.site.health.spikes import SpikeState
from edge_estimator.site.health.stuck import StuckState
from edge_estimator.site.inputs import CounterState, InputReading
from edge_estimator.site.learning import Progress
from edge_estimator.site.output.messages import Document, plain

VERSION = 2


def _same(*keys: str) -> dict[str, str]:
    return dict(zip(keys, keys, strict=True))


_KEYS: dict[type, dict[str, str]] = {
    InputReading: _same("time", "level", "span", "spacing", "period", "counter"),
    CounterState: _same("total", "age", "unconfirmed", "rise", "former", "resting"),
    SensorHealth: _same(
        "status", "heard", "missed", "input_total", "muted", "spike", "stuck", "rhythm", "spiking"
    ),
    Rhythm: _same("pause", "gap", "value", "idles"),
    Fit: _same("misfits", "diverged", "outvoted"),
    Progress: _same("recent", "earlier", "age", "pace", "steadied"),
    SpikeState: _same("value", "doubts", "origin", "excused"),
    StuckState: _same("value", "length", "longest", "changes", "dose", "suspect", "stuck"),
}
"""For each kind of record, its stored keys and the attribute that holds each."""
_NESTED = {
    (InputReading, "counter"): CounterState,
    (SensorHealth, "spike"): SpikeState,
    (SensorHealth, "stuck"): StuckState,
    (SensorHealth, "rhythm"): Rhythm,
}


def pack(document: Document) -> bytes:
    """Return a checkpoint's bytes. Equal documents give equal bytes."""
    text = json.dumps({**document, "version": VERSION}, sort_keys=True, default=plain)
    return zlib.compress(text.encode(), 1)


def unpack(checkpoint: bytes) -> Document:
    """Return a checkpoint's document in the current version.

    Raises zlib.error or ValueError if it is damaged, and InputError if a later release wrote it.
    """
    document: Document = json.loads(zlib.decompress(checkpoint))
    if (version := document.get("version", 1)) > VERSION:
        raise InputError(
            f"a checkpoint has version {version}, from a newer edge-estimator; upgrade this one"
        )
    return _from_version_1(document) if version == 1 else document


def dump_record(record: object) -> Document:
    """Return a record's attributes under their stored keys."""
    values = {key: getattr(record, name) for key, name in _KEYS[type(record)].items()}
    return {key: dump_record(v) if type(v) in _KEYS else v for key, v in values.items()}


def load_fields(kind: type, stored: Document) -> dict[str, Any]:
    """Return the attributes of a stored record. One that was not stored keeps its default."""
    fields = {}
    for key, value in stored.items():
        nested = value and _NESTED.get((kind, key))
        fields[_KEYS[kind][key]] = nested(**load_fields(nested, value)) if nested else value
    return fields


def dump_arrays(arrays: Mapping[str, NDArray[Any]]) -> Document:
    """Return each array as its type, its shape and its exact bytes."""
    return {
        key: (array.dtype.str, array.shape, base64.b64encode(array.tobytes()).decode())
        for key, array in arrays.items()
    }


def load_arrays(document: Document) -> dict[str, NDArray[Any]]:
    """Return the arrays that ``dump_arrays`` stored."""
    return {
        key: np.frombuffer(base64.b64decode(data), dtype).reshape(shape).copy()
        for key, (dtype, shape, data) in document.items()
    }


def _from_version_1(old: Document) -> Document:
    """Name the fields of version 1, which stored its records as lists."""

    def named(keys: str, fields: list[Any] | None, **nested: str) -> Any:
        if fields is None:
            return None
        record = dict(zip(keys.split(), fields, strict=True))
        return record | {key: named(inner, record[key]) for key, inner in nested.items()}

    counter = "total age unconfirmed rise former"
    spike, stuck = "value doubts origin excused", "value length longest changes dose suspect stuck"
    return {key: value for key, value in old.items() if key != "clock"} | {
        "marks": {
            name: named("time level span spacing period counter", fields, counter=counter)
            for name, fields in old["marks"].items()
        },
        "health": {
            name: named(
                "status heard missed input_total muted spike stuck",
                fields,
                spike=spike,
                stuck=stuck,
            )
            for name, fields in old["health"].items()
        },
        "samples": [named("time readings", sample) for sample in old["samples"]],
        "clocks": _clocks_from_version_1(old),
        # With any notes, a soil does not take its probes for new, and hold what it has learnt.
        "notes": old["notes"] or ({"upgraded": True} if old["identity"]["model"] == "soil" else {}),
    }


def _clocks_from_version_1(old: Document) -> Document:
    """Give the readings that a site's one clock held from the future to their own sensors."""
    lead, held, since, ahead = old["clock"]
    devices: Document = {}
    for reading in held if ahead else ():
        device = devices.setdefault(reading[0], {"doubt": "ahead", "held": []})
        device["held"].append([[reading], since, 0])
        device |= {"arrival": since, "stamped": True, "due": since + 3600 * SECOND}
    newest = max([old["time"], *(time for time, _ in old["samples"])])
    return {"arrival": NEVER, "newest": newest, "lead": lead, "devices": devices}
