"""What the network servers' formats share."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC
from typing import Any

from edge_estimator.ingest.formats.base import Format
from edge_estimator.ingest.reading import SECOND, Unusable
from edge_estimator.ingest.records import Record
from edge_estimator.ingest.times import instants

_REPEAT_WITHIN = 300 * SECOND
_MOST_DEVICES = 256


class Uplinks(Format):
    """Gives a frame that comes twice the time of its first coming, so that it counts once."""

    def __init__(self) -> None:
        self._frames: dict[str, list[int]] = {}
        """The counter and the time of each device's latest frame."""

    def save(self) -> Any:
        return [[device, *frame] for device, frame in self._frames.items()]

    def restore(self, state: Any) -> None:
        self._frames = {device: frame for device, *frame in state}

    def uplink(
        self, body: object, tags: Mapping[str, object], counter: object, stamps: list[object]
    ) -> Record:
        """The record of a frame, timed by the first of the stamps that can be right."""
        for stamp in stamps:
            with suppress(Unusable):
                time = instants(stamp, UTC, None)[0]
                return Record(body, self._first(tags.get("dev_eui"), counter, time), tags)
        return Record(body, next(filter(None, stamps), None), tags)

    def _first(self, device: object, counter: object, time: int) -> int:
        # A device that restarts for every reading always counts zero.
        if not (isinstance(device, str) and len(device) == 16 and type(counter) is int and counter):
            return time
        before = self._frames.pop(device, None)
        if before and before[0] == counter and abs(time - before[1]) <= _REPEAT_WITHIN:
            time = before[1]
        self._frames[device] = [counter, time]
        if len(self._frames) > _MOST_DEVICES:
            del self._frames[next(iter(self._frames))]
        return time
