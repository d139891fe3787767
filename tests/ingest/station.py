"""Sites with quantities enough to try ingest on, and no physics to wait for."""

from datetime import datetime
from typing import ClassVar

from hypothesis import HealthCheck, settings

from edge_estimator.models.terms import Quantity
from edge_estimator.settings.site import SiteSettings
from tests.support.toys import Tank

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)


class Station(Tank):
    quantities: ClassVar = {
        **Tank.quantities,
        "water_content": Quantity("m3/m3", noise=0.01, limits=(0, 1)),
    }


def site(sensors=None, **keys):
    """Sensors are levels in mm on the topic "t" unless they say otherwise."""
    sensors = {
        name: {"quantity": "level", "topic": "t", **given}
        for name, given in (sensors or {"level": {}}).items()
    }
    return SiteSettings(model=f"{__name__}:Station", estimator="ekf", sensors=sensors, **keys)


def at(text):
    """A UTC time in microseconds."""
    moment = datetime.fromisoformat(text + "Z")
    return int(moment.replace(microsecond=0).timestamp()) * 10**6 + moment.microsecond
