"""Sites that take the real models' quantities in any combination, and messages to them."""

import json
from typing import ClassVar

from edge_estimator.ingest.messages import Message, MessageReader
from edge_estimator.models.hopper.sensors.quantities import QUANTITIES as HOPPER
from edge_estimator.models.soil.quantities import QUANTITIES as SOIL
from edge_estimator.models.terms import Quantity
from edge_estimator.settings.site import SiteSettings
from tests.ingest.station import at
from tests.support.toys import Tank

NOW, THEN = at("2026-06-20 12:00"), at("2026-05-14 06:30")
STAMP = "2026-05-14T06:30:00Z"


class Anything(Tank):
    quantities: ClassVar = {**SOIL, **HOPPER, "number": Quantity("dimensionless", noise=1)}


def site(sensors, **keys):
    """Sensors are plain numbers on the topic "t" unless they say otherwise."""
    usual = {"quantity": "number", "topic": "t", "depth": 0.1}
    sensors = {name: {**usual, **given} for name, given in sensors.items()}
    return SiteSettings(model=f"{__name__}:Anything", estimator="ekf", sensors=sensors, **keys)


def reader(form, **sensors):
    return MessageReader(site({name: {"format": form, **keys} for name, keys in sensors.items()}))


def send(reader, payload, topic="t", retained=False):
    """The readings, and the reasons for what was skipped."""
    payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    readings, skipped = reader.read(Message(topic, payload, NOW, retained))
    return readings, [skip.reason for skip in skipped]


def uplink(decoded, **more):
    """A message of The Things Stack."""
    return {
        "end_device_ids": {"device_id": "east", "dev_eui": "A84041000000BEEF"},
        "received_at": "2026-05-14T06:30:01Z",
        "uplink_message": {"decoded_payload": decoded, "received_at": STAMP, **more},
    }
