"""Decodes uplinks from LoRaWAN network servers: the formats ``ttn`` and ``chirpstack``."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC
from typing import Any

from edge_estimator.ingest.formats.base import Format
from edge_estimator.ingest.formats.plain import as_object, as_objects, parse_envelope
from edge_estimator.ingest.reading import SECOND, Unusable
from edge_estimator.ingest.records import Record
from edge_estimator.ingest.times import instants

_REPEAT_WITHIN = 300 * SECOND
_MAX_DEVICES = 256


class UplinkFormat(Format):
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
        """Return the record of a frame, timed by the first of the stamps that can be right."""
        for stamp in stamps:
            with suppress(Unusable):
                time = instants(stamp, UTC, None)[0]
                return Record(body, self._first_time(tags.get("dev_eui"), counter, time), tags)
        return Record(body, next(filter(None, stamps), None), tags)

    def _first_time(self, device: object, counter: object, time: int) -> int:
        # A device that restarts for every reading always counts zero.
        if not (isinstance(device, str) and len(device) == 16 and type(counter) is int and counter):
            return time
        before = self._frames.pop(device, None)
        if before and before[0] == counter and abs(time - before[1]) <= _REPEAT_WITHIN:
            time = before[1]
        self._frames[device] = [counter, time]
        if len(self._frames) > _MAX_DEVICES:
            del self._frames[next(iter(self._frames))]
        return time


class ThingsStack(UplinkFormat):
    """Fields are those of ``decoded_payload`` and of ``normalized_payload``."""

    def decode(self, topic: str, payload: bytes) -> list[Record]:
        document = parse_envelope(payload, "ttn", "end_device_ids", "uplink_message")
        if document.get("simulated") is True:
            raise Unusable("no_reading", "the uplink is simulated; wait for a real one")
        uplink, ids = (
            as_object(document.get("uplink_message")),
            as_object(document.get("end_device_ids")),
        )
        decoded, normalized = uplink.get("decoded_payload"), uplink.get("normalized_payload")
        if decoded is None and normalized is None:
            if uplink.get("frm_payload"):
                raise Unusable("no_reading", "there is no decoded_payload; add a payload formatter")
            return []
        tags = {
            "device_id": ids.get("device_id"),
            "dev_eui": ids.get("dev_eui"),
            "f_port": uplink.get("f_port"),
        }
        stamps = [uplink.get("received_at"), document.get("received_at")]
        frame = self.uplink(decoded, tags, uplink.get("f_cnt"), stamps)
        others = (
            Record(item, item.get("time") or frame.stamp, tags) for item in as_objects(normalized)
        )
        return [frame, *(record for record in others if record != frame)]


class ChirpStack(UplinkFormat):
    """Fields are those of ``object``."""

    def decode(self, topic: str, payload: bytes) -> list[Record]:
        event = parse_envelope(payload, "chirpstack", "deviceInfo", "object")
        if (body := event.get("object")) is None:
            if event.get("data"):
                raise Unusable("no_reading", "there is no object; give the device profile a codec")
            return []
        device = as_object(event.get("deviceInfo"))
        tags = {
            **as_object(device.get("tags")),
            "device_id": device.get("deviceName"),
            "dev_eui": device.get("devEui"),
            "f_port": event.get("fPort"),
        }
        stamps = [
            event.get("time"),
            *(rx.get("nsTime") for rx in as_objects(event.get("rxInfo"))[:8]),
        ]
        return [self.uplink(body, tags, event.get("fCnt"), stamps)]
