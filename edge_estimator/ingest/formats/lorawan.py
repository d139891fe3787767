"""Decodes uplinks from LoRaWAN network servers: the formats ``ttn`` and ``chirpstack``."""

import re
from base64 import b64decode
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC
from typing import Any

from edge_estimator.ingest.formats.base import Format
from edge_estimator.ingest.formats.plain import as_object, as_objects, load_json, parse_envelope
from edge_estimator.ingest.reading import SECOND, Unusable
from edge_estimator.ingest.records import Record, check_count, in_utc
from edge_estimator.ingest.times import instants

_REPEAT_WITHIN = 300 * SECOND
_MAX_DEVICES = 256
_LOGGED = re.compile(r"\[([^\[\]]*+)\]")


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
        return [frame, *(record for record in others if record != frame), *_datalog(decoded, tags)]


class ChirpStack(UplinkFormat):
    """Fields are those of ``object``, or of version 3's ``objectJSON``."""

    def decode(self, topic: str, payload: bytes) -> list[Record]:
        event = parse_envelope(payload, "chirpstack", "deviceInfo", "object", "devEUI")
        body, text = event.get("object"), event.get("objectJSON")
        if body is None and text and isinstance(text, str):
            body = load_json(text)
        if body is None:
            if event.get("data"):
                raise Unusable("no_reading", "there is no object; give the device profile a codec")
            return []
        device = as_object(event.get("deviceInfo")) or event
        tags = {
            **as_object(device.get("tags")),
            "device_id": device.get("deviceName"),
            "dev_eui": device.get("devEui") or _in_hex(event.get("devEUI")),
            "f_port": event.get("fPort"),
        }
        gateways = as_objects(event.get("rxInfo"))[:8]
        stamps = [
            event.get("time"),
            event.get("publishedAt"),
            *(gateway.get(key) for key in ("nsTime", "time") for gateway in gateways),
        ]
        return [self.uplink(body, tags, event.get("fCnt"), stamps), *_datalog(body, tags)]


def _in_hex(eui: object) -> object:
    """Return a device's EUI as it is printed. ChirpStack 3 may send it in base64."""
    with suppress(ValueError):
        if isinstance(eui, str) and len(eui) == 12:
            return b64decode(eui).hex()
    return eui


def _datalog(body: object, tags: Mapping[str, object]) -> list[Record]:
    """Return the stored readings in a Dragino ``DATALOG``, each with its values as ``logged``."""
    text = as_object(body).get("DATALOG")
    rows = [row.split(",") for row in _LOGGED.findall(text)] if isinstance(text, str) else []
    check_count(len(rows))
    # A device with nothing stored sends a row of zeros.
    return [
        Record({"logged": values}, in_utc(stamp), tags)
        for *values, stamp in rows
        if not stamp.startswith("1970")
    ]
