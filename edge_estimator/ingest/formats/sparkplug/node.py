"""What is known of an edge node and its devices."""

from dataclasses import dataclass, field
from typing import Any, Self

from edge_estimator.ingest.formats.sparkplug.wire import Metric, signed
from edge_estimator.ingest.records import MAX_READINGS

Value = float | str | None
_MOST_DEVICES = 256


@dataclass
class Device:
    """The metrics of a device, or of the node itself, by name."""

    aliases: dict[str, str] = field(default_factory=dict)
    datatypes: dict[str, int] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    standing: dict[str, Value] = field(default_factory=dict)
    """The latest values, while no message can have been missed since."""

    @classmethod
    def born(cls, metrics: list[Metric]) -> Self:
        """As a birth declares it."""
        named = [metric for metric in metrics if metric.name]
        return cls(
            {str(m.alias): m.name for m in named if m.alias is not None},
            {m.name + m.member: m.datatype for m in named},
            {m.name + m.member: m.unit for m in named if m.unit},
        )

    def resolve(self, metric: Metric) -> tuple[str, Value] | None:
        """The name and the value, unless it takes a birth to know them."""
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
    devices: dict[str, Device] = field(default_factory=dict)

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        """Return the node that ``to_json`` saved."""
        devices = {
            name: Device(d["aliases"], d["datatypes"], d["units"], d["standing"])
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

    def device(self, name: str, birth: list[Metric] | None) -> Device:
        """The device that has sent a message; a birth replaces what was known of it."""
        device = self.devices.pop(name, None)
        if birth is not None:
            device = Device.born(birth)
        elif device is None:
            device, self.complete = Device(), False
        self.devices[name] = device
        if len(self.devices) > _MOST_DEVICES:
            del self.devices[next(iter(self.devices))]
        return device

    def follows(self, seq: int | None) -> bool:
        """Take the next sequence number; whether no message lies between."""
        before, self.seq = self.seq, seq
        if before is None or seq is None or (seq - before) % 256 <= 1:
            return True
        self.lose_track()
        return False

    def lose_track(self) -> None:
        """Any value may have changed unseen."""
        self.complete = False
        for device in self.devices.values():
            device.standing.clear()
