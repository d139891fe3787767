"""Tracks the sessions of edge nodes and their devices, as a Sparkplug host application does."""

import re
import time
from dataclasses import dataclass, field
from typing import Any, Self

from edge_estimator.ingest.formats.base import ByException, ImpliedValues
from edge_estimator.ingest.formats.sparkplug import wire
from edge_estimator.ingest.formats.sparkplug.wire import Metric, signed
from edge_estimator.ingest.reading import Skip, Unusable, quote
from edge_estimator.ingest.records import MAX_READINGS, Record

Value = float | str | None
_MAX_DEVICES = 256

_TOPIC = re.compile(r"spBv1\.0/([^/+#]+)/[ND](BIRTH|DATA|DEATH)/([^/+#]+)(?:/([^/]+))?")
_MAX_NODES = 256
_MAX_SHOWN = 4
_FIX = "the daemon asks for one if rebirth = true; else restart the edge node"


@dataclass
class DeviceMetrics:
    """The metrics of a device, or of the node itself, by name."""

    aliases: dict[str, str] = field(default_factory=dict)
    datatypes: dict[str, int] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    standing: dict[str, Value] = field(default_factory=dict)
    """The latest values, while no message can have been missed since."""

    @classmethod
    def from_birth(cls, metrics: list[Metric]) -> Self:
        """Make a metric from its declaration in a birth message."""
        named = [metric for metric in metrics if metric.name]
        return cls(
            {str(m.alias): m.name for m in named if m.alias is not None},
            {m.name + m.member: m.datatype for m in named},
            {m.name + m.member: m.unit for m in named if m.unit},
        )

    def resolve(self, metric: Metric) -> tuple[str, Value] | None:
        """Return the name and the value, unless it takes a birth to know them."""
        if not (name := metric.name or self.aliases.get(str(metric.alias))):
            return None
        name += metric.member
        if type(metric.value) is not int:
            return name, metric.value
        datatype = metric.datatype or self.datatypes.get(name)
        return (name, signed(metric.value, datatype)) if datatype else None

    def hold(self, name: str, value: Value) -> None:
        """Note a metric's present value."""
        self.standing.pop(name, None)
        if value is not None and value == value and len(self.standing) < MAX_READINGS:
            self.standing[name] = value


@dataclass
class Node:
    """An edge node's session. Its own metrics are those of the device with no name."""

    session: Value = None
    """The ``bdSeq`` of its birth, which its death repeats."""
    seq: int | None = None
    time: int = 0
    """Of its latest present value, in milliseconds."""
    complete: bool = False
    """Whether its birth and every message since have come."""
    devices: dict[str, DeviceMetrics] = field(default_factory=dict)

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        """Return the node that ``to_json`` saved."""
        devices = {
            name: DeviceMetrics(d["aliases"], d["datatypes"], d["units"], d["standing"])
            for name, d in saved["devices"].items()
        }
        return cls(saved["session"], saved["seq"], saved["time"], saved["complete"], devices)

    def to_json(self) -> dict[str, Any]:
        """Return the node under the keys that checkpoints use."""
        devices = {
            name: {
                "aliases": device.aliases,
                "datatypes": device.datatypes,
                "units": device.units,
                "standing": device.standing,
            }
            for name, device in self.devices.items()
        }
        session = {"session": self.session, "seq": self.seq, "time": self.time}
        return session | {"complete": self.complete, "devices": devices}

    def device(self, name: str, birth: list[Metric] | None) -> DeviceMetrics:
        """Return the device that sent a message. A birth replaces what was known of it."""
        device = self.devices.pop(name, None)
        if birth is not None:
            device = DeviceMetrics.from_birth(birth)
        elif device is None:
            device, self.complete = DeviceMetrics(), False
        self.devices[name] = device
        if len(self.devices) > _MAX_DEVICES:
            del self.devices[next(iter(self.devices))]
        return device

    def advance_sequence(self, seq: int | None) -> bool:
        """Take the next sequence number; whether no message lies between."""
        before, self.seq = self.seq, seq
        if before is None or seq is None or (seq - before) % 256 <= 1:
            return True
        self.invalidate()
        return False

    def invalidate(self) -> None:
        """Any value may have changed unseen."""
        self.complete = False
        for device in self.devices.values():
            device.standing.clear()


class Sparkplug(ByException):
    """Fields are the names of metrics. A record holds those of one device and one time."""

    def __init__(self) -> None:
        self._nodes: dict[str, Node] = {}
        """By the topic of their commands."""
        self._needs_rebirth: set[str] = set()

    @staticmethod
    def filters(topic: str) -> list[str]:
        """Subscribe to the whole node, since its messages are numbered across its devices."""
        levels = topic.split("/")
        if len(levels) >= 4 and levels[3] != "#":
            return [f"{levels[0]}/{levels[1]}/+/{levels[3]}/#"]
        return ["/".join([*levels[: min(len(levels) - 1, 2)], "#"])]

    @staticmethod
    def sender(topic: str) -> dict[str, str]:
        device = "".join(topic.split("/")[4:])
        if topic.endswith("#"):
            return {}
        return {"sender": "device"} if device == "+" else {"device": device}

    def decode(self, topic: str, payload: bytes) -> list[Record]:
        self.implied = ImpliedValues()
        if not (match := _TOPIC.fullmatch(topic)):
            return []  # a command, or a host's state
        group, kind, name, device = match.groups("")
        key = f"spBv1.0/{group}/NCMD/{name}"
        node = self._nodes[key] = self._nodes.pop(key, Node())
        if len(self._nodes) > _MAX_NODES:
            self._needs_rebirth.discard(oldest := next(iter(self._nodes)))
            del self._nodes[oldest]
        try:
            message = wire.parse(payload)
        except Unusable:
            node.invalidate()
            raise
        if kind == "DEATH" and not device:
            self._end_session(key, name, message)
            return []
        if kind == "BIRTH" and not device:
            node = self._nodes[key] = Node(_session(message), complete=True)
        remarks = []
        if not node.advance_sequence(message.seq):
            detail = f"messages of {quote(name)} were missed; its unchanged values are now unknown"
            remarks.append(Skip("gap", detail))
        records = []
        if kind == "DEATH":
            node.devices.pop(device, None)
            remarks.append(Skip("offline", f"{quote(name)} has lost {quote(device)}; check it"))
        else:
            tags = {"group": group, "node": name, **_device_tags(device)}
            records = self._read(node, tags, message, kind == "BIRTH", remarks)
        self.implied = self.implied._replace(remarks=remarks)
        (self._needs_rebirth.discard if node.complete else self._needs_rebirth.add)(key)
        return records

    def save(self) -> Any:
        return {key: node.to_json() for key, node in self._nodes.items()}

    def restore(self, state: Any) -> None:
        self._nodes = {key: Node.from_json(node) for key, node in state.items()}

    def requests(self) -> list[tuple[str, bytes]]:
        topics, self._needs_rebirth = sorted(self._needs_rebirth), set()
        return [(topic, wire.rebirth_request(time.time_ns() // 10**6)) for topic in topics]

    def _end_session(self, key: str, name: str, death: wire.Payload) -> None:
        # The broker can publish the will of an old connection after the birth of a new one.
        sessions = {self._nodes[key].session, _session(death)}
        if len(sessions - {None}) < 2:
            del self._nodes[key]
            self._needs_rebirth.discard(key)
            remark = Skip("offline", f"{quote(name)} has left the broker; check the edge node")
            self.implied = ImpliedValues(remarks=[remark])

    def _read(
        self,
        node: Node,
        tags: dict[str, str],
        message: wire.Payload,
        birth: bool,
        remarks: list[Skip],
    ) -> list[Record]:
        device = node.device(tags["device"], message.metrics if birth else None)
        bodies: dict[int | None, dict[str, Value]] = {}
        present: dict[str, int] = {}
        unknown, units = [], dict(device.units)
        for metric in message.metrics:
            if (resolved := device.resolve(metric)) is None:
                unknown.append(metric)
                continue
            name, value = resolved
            if metric.unit:
                units[name] = metric.unit
            if not metric.historical:
                device.hold(name, value)
                present[name] = metric.time or 0
            if metric.historical or not birth:
                bodies.setdefault(metric.time, {})[name] = value
        if unknown:
            remarks.append(_no_birth(unknown))
            device.standing.clear()
            node.complete = False
        now = max(present.values(), default=0)
        if birth:  # it states what holds now, however long ago that was measured
            now = message.time or now
            self.implied = ImpliedValues(
                [Record(dict(device.standing), now or None, tags, units)], None
            )
        elif now > node.time and message.seq is not None:
            standing = _standing(node, tags, present, now)
            self.implied = ImpliedValues(standing, node.time * 1000, now * 1000)
        node.time = now or node.time
        return [Record(body, stamp, tags, units) for stamp, body in bodies.items()]


def _standing(node: Node, tags: dict[str, str], sent: dict[str, int], now: int) -> list[Record]:
    """Return the last values of all the node's devices, which a message in sequence confirms."""
    records = []
    for name, device in node.devices.items():
        body = device.standing
        if name == tags["device"]:
            body = {metric: value for metric, value in body.items() if metric not in sent}
        records.append(Record(body, now, {**tags, **_device_tags(name)}, device.units))
    return records


def _device_tags(device: str) -> dict[str, str]:
    return {"device": device, "sender": "device" if device else "node"}


def _session(message: wire.Payload) -> Value:
    return next((metric.value for metric in message.metrics if metric.name == "bdSeq"), None)


def _no_birth(metrics: list[wire.Metric]) -> Skip:
    shown = ", ".join(
        f"{quote(m.name) if m.name else f'alias {m.alias}'} = {quote(m.value)}"
        for m in metrics[:_MAX_SHOWN]
    )
    more = ", ..." * (len(metrics) > _MAX_SHOWN)
    return Skip("no_birth", f"no birth has given the name and type of {shown}{more}; {_FIX}")
