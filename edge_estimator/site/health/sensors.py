"""Follows each sensor's health from sample to sample, and reports changes as events."""

from collections.abc import Mapping
from typing import NamedTuple

from edge_estimator.ingest.reading import SECOND
from edge_estimator.models.review import Event, Finding
from edge_estimator.models.terms import ACCUMULATING, Role, Step
from edge_estimator.settings.site import ResolvedSensor, SiteSettings
from edge_estimator.site.health.rhythm import Rhythm
from edge_estimator.site.health.spikes import SpikeState, follow
from edge_estimator.site.health.stuck import StuckState, extend

_QUIET = 86400.0
"""A spike is reported only if there was none in this many seconds before it."""
IN_USE = ("ok", "spike")
"""A sensor with one of these statuses still measures the site, since a jump may prove real."""
WORKING = (*IN_USE, "waiting")
"""These statuses are not faults."""
FINE, _SPIKE = Finding(), Finding("spike")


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
    rhythm: Rhythm = Rhythm()
    spiking: float = 0.0
    """For how many seconds before ``heard`` it gave nothing but spikes."""

    def is_current(self, time: int, least: float) -> bool:
        """Return whether it has given a usable reading lately, for its rhythm or ``least`` s."""
        unheard = (time - self.heard) / SECOND + self.spiking
        return self.status in IN_USE and unheard <= self.rhythm.patience(least)


Health = Mapping[str, SensorHealth]


def check_sensors(
    settings: SiteSettings, health: Health, time: int, step: Step, readings: Mapping[str, float]
) -> tuple[Health, list[Event]]:
    """Return every sensor's health at a sample, and an event for each change."""
    updated, least = {}, settings.stale_seconds
    events: list[Event] = []
    for name, source in settings.sources.items():
        was = health.get(name) or SensorHealth("waiting", time)
        input_total = was.input_total
        if habits := source.quantity.habits:
            for key in habits.raised_by:
                input_total += step.inputs.get(key, 0.0) * step.dt
        if name in readings:
            now = _read(source, was, time, readings[name], input_total, least, events)
        else:
            overdue = time - was.heard > was.rhythm.patience(least) * SECOND
            # After a gap the sensors come back one by one, so each gets its turn first.
            silent = overdue and was.missed >= len(health) and not _may_rest(source, was.rhythm)
            status = "silent" if silent else was.status
            now = was._replace(status=status, missed=was.missed + 1, input_total=input_total)
        updated[name] = now
        if now.status != was.status and not (now.status in WORKING and was.status in WORKING):
            events.append(_describe(source, now))
    return updated, events


def finding_of(source: ResolvedSensor, health: SensorHealth) -> Finding:
    """Return a sensor's health in the form that a model's own tests have."""
    name, status = source.sensor.name, health.status
    run, habits = health.stuck, source.quantity.habits
    if status == "ok" and run and habits and run.is_early_sign(habits, source.sensor.depth or 0.0):
        message = f"{name} should have changed, and may be stuck" if run.doubted else ""
        return Finding(message=message, suspect=True, doubted=run.doubted)
    if status in IN_USE:
        return FINE if status == "ok" else _SPIKE
    if status == "waiting":
        return Finding(status, f"{name} has not reported yet")
    if status == "silent":
        fix = "check it and its topic, or raise stale_after if it reports seldom"
        why = "it has no topic, so only files have it" if source.sensor.files_only else fix
        return Finding(status, f"{name} is silent; {why}")
    value, (lower, upper) = health.rhythm.value, source.quantity.limits
    reads = f"{name} reads" if value is None else f"{name} reads {value:g} {source.quantity.unit}"
    if status == "stuck":
        why = " without the least change, and is left out; check it and its logger"
    else:
        why = f", outside {lower:g} to {upper:g}, and is left out; check the sensor and its unit"
    return Finding(status, reads + why)


def _may_rest(source: ResolvedSensor, rhythm: Rhythm) -> bool:
    """Return whether silence is no fault, as with a meter that reports only while water flows."""
    role = source.quantity.role
    if role is Role.FORECAST or (source.sensor.files_only and source.quantity.drives):
        return True  # the model says when a forecast is too old, and a file simply ends
    return not rhythm.idles and (role in ACCUMULATING or (role is Role.HELD and rhythm.value == 0))


def _read(
    source: ResolvedSensor,
    was: SensorHealth,
    time: int,
    value: float,
    input_total: float,
    least: float,
    events: list[Event],
) -> SensorHealth:
    sensor, quantity, elapsed = source.sensor, source.quantity, (time - was.heard) / SECOND
    habits, (lower, upper) = quantity.habits, quantity.limits
    rhythm = was.rhythm.after(value, elapsed, sensor.noise, least, quantity.role is Role.COUNTER)
    if not lower <= value <= upper:
        return SensorHealth("out_of_range", time, 0, 0.0, was.muted, was.spike, was.stuck, rhythm)
    if habits is None:
        return SensorHealth("ok", time, rhythm=rhythm)
    if was.spike is None or was.stuck is None:
        return SensorHealth("ok", time, 0, 0.0, 0.0, SpikeState(value), StuckState(value), rhythm)
    stuck = extend(was.stuck, value, elapsed, input_total, habits, sensor.depth or 0.0)
    # What a sensor read while it was stuck says nothing of what it should read now.
    last = SpikeState(value) if was.stuck.stuck else was.spike
    spike, outcome = follow(last, value, elapsed, input_total > 0, habits, sensor.noise)
    believed, refuted = outcome != "doubted", outcome == "near" and was.status == "spike"
    muted = max(was.muted - elapsed, 0.0)
    if refuted and not muted:
        message = f"{sensor.name} gave a spike, which was left out; if it recurs, check the wiring"
        events.append(Event("sensor_spike", message, sensor.name))
    status = "stuck" if stuck.stuck else "ok" if believed else "spike"
    muted, spiking = _QUIET if refuted else muted, 0.0 if believed else was.spiking + elapsed
    return SensorHealth(status, time, 0, 0.0, muted, spike, stuck, rhythm, spiking)


def _describe(source: ResolvedSensor, health: SensorHealth) -> Event:
    name = source.sensor.name
    if health.status in WORKING:
        return Event("sensor_recovered", f"{name} reads normally again", name)
    return Event("sensor_fault", finding_of(source, health).message, name)
