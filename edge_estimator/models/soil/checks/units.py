"""A probe that sends a fraction where per cent is configured looks like the driest of soils."""

from collections.abc import Mapping, Sequence

from edge_estimator.models.review import Event
from edge_estimator.models.terms import Sensor

_DRIEST = 0.006
"""m3/m3: the wettest soil over a hundred, and less than most air-dry soil holds."""


def check_scale(
    probes: Sequence[Sensor], readings: Mapping[str, float], checked: Sequence[str]
) -> tuple[list[Event], Sequence[str]]:
    """Warn of each moisture probe whose first reading is that low. Also returns those checked."""
    new = [p for p in probes if p.name not in checked and p.name in readings]
    events = [
        Event(
            "sensor_doubted",
            f"{p.name} reads {readings[p.name]:g} m3/m3, drier than nearly any soil; check its "
            "unit, and that it is in the ground",
            p.name,
        )
        for p in new
        if p.quantity == "water_content" and readings[p.name] < _DRIEST
    ]
    return events, [*checked, *(p.name for p in new)] if new else checked
