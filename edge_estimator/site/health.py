"""Which sensors can be believed."""

from collections.abc import Mapping
from typing import NamedTuple

from edge_estimator.ingest.reading import SECOND
from edge_estimator.models.review import Event
from edge_estimator.settings.site import SiteSettings


class Condition(NamedTuple):
    """A sensor's status, when it was last heard or first expected, and the samples since."""

    status: str
    heard: int
    missed: int = 0


Health = Mapping[str, Condition]


def examine(
    settings: SiteSettings, health: Health, time: int, readings: Mapping[str, float]
) -> tuple[Health, list[Event]]:
    """Every sensor's condition at a sample, and an event for each that changed."""
    conditions, events = {}, []
    for name, source in settings.sources.items():
        was = health.get(name) or Condition("ok", time)
        lower, upper = source.quantity.limits
        if name in readings:
            now = Condition("ok" if lower <= readings[name] <= upper else "out_of_range", time)
        else:
            # After a gap the sensors come back one by one, so each gets its turn first.
            overdue = time - was.heard > settings.patience * SECOND and was.missed >= len(health)
            now = Condition("silent" if overdue else was.status, was.heard, was.missed + 1)
        conditions[name] = now
        if now.status == was.status:
            continue
        if now.status == "ok":
            events.append(Event("sensor_recovered", f"{name} reads normally again", name))
        elif now.status == "silent":
            events.append(Event("sensor_fault", f"{name} is silent; check it and its topic", name))
        else:
            message = (
                f"{name} reads {readings[name]:g} {source.quantity.unit}, outside {lower:g} to "
                f"{upper:g}, and is left out; check the sensor and its unit"
            )
            events.append(Event("sensor_fault", message, name))
    return conditions, events
