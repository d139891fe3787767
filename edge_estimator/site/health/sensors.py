"""Each sensor's condition from sample to sample, and the events that report it."""

from collections.abc import Mapping
from typing import NamedTuple

from edge_estimator.ingest.reading import SECOND
from edge_estimator.models.review import Event
from edge_estimator.models.terms import Step
from edge_estimator.settings.site import ResolvedSensor, SiteSettings
from edge_estimator.site.health.spikes import SpikeState, follow
from edge_estimator.site.health.stuck import StuckState, extend

_QUIET = 86400.0
"""Seconds without a spike after which the next one is news again."""
_WORKING = ("ok", "spike")
"""A jump is no fault while it may yet prove real."""


class SensorHealth(NamedTuple):
    """A sensor's status, when it was last heard or first expected, and the samples since."""

    status: str
    heard: int
    missed: int = 0
    poured: float = 0.0
    """How much of the inputs that raise its quantity has come since then."""
    muted: float = 0.0
    """Seconds for which another spike is not reported."""
    level: SpikeState | None = None
    run: StuckState | None = None


Health = Mapping[str, SensorHealth]


def check_sensors(
    settings: SiteSettings, health: Health, time: int, step: Step, readings: Mapping[str, float]
) -> tuple[Health, list[Event]]:
    """Every sensor's condition at a sample, and the events that its changes call for."""
    conditions = {}
    events: list[Event] = []
    for name, source in settings.sources.items():
        was = health.get(name) or SensorHealth("ok", time)
        poured = was.poured
        if habits := source.quantity.habits:
            for key in habits.raised_by:
                poured += step.inputs.get(key, 0.0) * step.dt
        if name in readings:
            now = _read(source, was, time, readings[name], poured, events)
        else:
            # After a gap the sensors come back one by one, so each gets its turn first.
            overdue = time - was.heard > settings.stale_seconds * SECOND and was.missed >= len(
                health
            )
            status = "silent" if overdue else was.status
            now = SensorHealth(
                status, was.heard, was.missed + 1, poured, was.muted, was.level, was.run
            )
        conditions[name] = now
        if now.status != was.status and not (now.status in _WORKING and was.status in _WORKING):
            events.append(_describe(source, now.status, readings.get(name)))
    return conditions, events


def _read(
    source: ResolvedSensor,
    was: SensorHealth,
    time: int,
    value: float,
    poured: float,
    events: list[Event],
) -> SensorHealth:
    sensor, habits, (lower, upper) = source.sensor, source.quantity.habits, source.quantity.limits
    if not lower <= value <= upper:
        return was._replace(status="out_of_range", heard=time, missed=0, poured=0.0)
    if habits is None:
        return SensorHealth("ok", time)
    if was.level is None or was.run is None:
        return SensorHealth("ok", time, level=SpikeState(value), run=StuckState(value))
    elapsed = (time - was.heard) / SECOND
    run = extend(was.run, value, elapsed, poured, habits, sensor.depth or 0.0)
    # What a sensor read while it was stuck says nothing of what it should read now.
    last = SpikeState(value) if was.run.stuck else was.level
    level, refuted = follow(last, value, elapsed, poured > 0, habits, sensor.noise)
    muted = max(was.muted - elapsed, 0.0)
    if refuted and not muted:
        message = f"{sensor.name} gave a spike, which was left out; if it recurs, check the wiring"
        events.append(Event("sensor_spike", message, sensor.name))
    status = "stuck" if run.stuck else "spike" if level.doubts else "ok"
    return SensorHealth(status, time, 0, 0.0, _QUIET if refuted else muted, level, run)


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
