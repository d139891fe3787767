"""Follows each sensor's health from sample to sample, and reports changes as events."""

from collections.abc import Mapping
from typing import NamedTuple

from edge_estimator.ingest.reading import SECOND
from edge_estimator.models.review import Event
from edge_estimator.models.terms import Step
from edge_estimator.settings.site import ResolvedSensor, SiteSettings
from edge_estimator.site.health.spikes import SpikeState, follow
from edge_estimator.site.health.stuck import StuckState, extend

_QUIET = 86400.0
"""A spike is reported only if there was none in this many seconds before it."""
_WORKING = ("ok", "spike")
"""These statuses are not faults, since a jump may still prove real."""


class SensorHealth(NamedTuple):
    """A sensor's status, when it was last heard or first expected, and the samples since."""

    status: str
    heard: int
    missed: int = 0
    input_total: float = 0.0
    """How much of the inputs that raise its quantity has come since then."""
    muted: float = 0.0
    """Seconds for which another spike is not reported."""
    spike: SpikeState | None = None
    stuck: StuckState | None = None


Health = Mapping[str, SensorHealth]


def check_sensors(
    settings: SiteSettings, health: Health, time: int, step: Step, readings: Mapping[str, float]
) -> tuple[Health, list[Event]]:
    """Return every sensor's health at a sample, and an event for each change."""
    updated = {}
    events: list[Event] = []
    for name, source in settings.sources.items():
        was = health.get(name) or SensorHealth("ok", time)
        input_total = was.input_total
        if habits := source.quantity.habits:
            for key in habits.raised_by:
                input_total += step.inputs.get(key, 0.0) * step.dt
        if name in readings:
            now = _read(source, was, time, readings[name], input_total, events)
        else:
            # After a gap the sensors come back one by one, so each gets its turn first.
            overdue = time - was.heard > settings.stale_seconds * SECOND
            status = "silent" if overdue and was.missed >= len(health) else was.status
            now = was._replace(status=status, missed=was.missed + 1, input_total=input_total)
        updated[name] = now
        if now.status != was.status and not (now.status in _WORKING and was.status in _WORKING):
            events.append(_describe(source, now.status, readings.get(name)))
    return updated, events


def _read(
    source: ResolvedSensor,
    was: SensorHealth,
    time: int,
    value: float,
    input_total: float,
    events: list[Event],
) -> SensorHealth:
    sensor, habits, (lower, upper) = source.sensor, source.quantity.habits, source.quantity.limits
    if not lower <= value <= upper:
        return was._replace(status="out_of_range", heard=time, missed=0, input_total=0.0)
    if habits is None:
        return SensorHealth("ok", time)
    if was.spike is None or was.stuck is None:
        return SensorHealth("ok", time, spike=SpikeState(value), stuck=StuckState(value))
    elapsed = (time - was.heard) / SECOND
    stuck = extend(was.stuck, value, elapsed, input_total, habits, sensor.depth or 0.0)
    # What a sensor read while it was stuck says nothing of what it should read now.
    last = SpikeState(value) if was.stuck.stuck else was.spike
    spike, refuted = follow(last, value, elapsed, input_total > 0, habits, sensor.noise)
    muted = max(was.muted - elapsed, 0.0)
    if refuted and not muted:
        message = f"{sensor.name} gave a spike, which was left out; if it recurs, check the wiring"
        events.append(Event("sensor_spike", message, sensor.name))
    status = "stuck" if stuck.stuck else "spike" if spike.doubts else "ok"
    return SensorHealth(status, time, 0, 0.0, _QUIET if refuted else muted, spike, stuck)


def _describe(source: ResolvedSensor, status: str, value: float | None) -> Event:
    name, (lower, upper) = source.sensor.name, source.quantity.limits
    if status in _WORKING:
        return Event("sensor_recovered", f"{name} reads normally again", name)
    if status == "silent":
        fix = "check it and its topic, or raise stale_after if it reports seldom"
        return Event("sensor_fault", f"{name} is silent; {fix}", name)
    reads = f"{name} reads {value:g} {source.quantity.unit}"
    if status == "stuck":
        message = f"{reads} without the least change, and is left out; check it and its logger"
    else:
        message = (
            f"{reads}, outside {lower:g} to {upper:g}, and is left out; "
            "check the sensor and its unit"
        )
    return Event("sensor_fault", message, name)
