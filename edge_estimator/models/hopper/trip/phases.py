"""Tracks the phase of a trip, and chooses the mode of the balances to match."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from edge_estimator.models.hopper.calibration.suction import Intake
from edge_estimator.models.hopper.options import HopperOptions
from edge_estimator.models.hopper.sensors.gauges import Gauges, Scatter
from edge_estimator.models.hopper.sensors.pipes import Inflow, Pipes
from edge_estimator.models.hopper.step_mode import StepMode
from edge_estimator.models.hopper.trip import loads, state
from edge_estimator.models.hopper.trip.state import (
    LONG_AGO,
    LONGEST_TURN,
    MIN_LOAD,
    Trip,
    debounce,
    smooth,
)
from edge_estimator.models.protocol import Values
from edge_estimator.models.review import Event, Notes, widened
from edge_estimator.models.terms import Step

MIXTURE = 40.0
"""The kg/m3 above the water's density at which a pump counts as dredging."""
_STARTS, _STOPS = 10.0, 25.0
"""Seconds for which a signal must persist before dredging or overflowing begins, or ends."""
_SURELY_SEEN = 60.0
"""Seconds after which a real overflow shows in the mean readings too."""
_SETTLES = 30.0
"""Seconds with no flow in or out after which the hopper is at rest."""
_STILL_GAINING = 180.0
"""Without the pipes, a ship is dredging for this many seconds after a clear gain in solids."""
_LONGEST_BRIDGE = 900.0
"""The longest outage of the pipes, in seconds, through which an overflow is assumed to go on."""
_PUMPS_STOPPED, _LEVEL_TIME = 0.015, 120.0
"""The pumps have stopped if the volume is this share below its average over this many seconds."""
_UNDER_WAY = 60.0
"""A load that is found within this many seconds of the site's start began before it."""
_UNKNOWN_VOLUME_SD = 1000.0
"""An sd of the volume, in m3, that only a first guess or a long outage has."""


class Observed(NamedTuple):
    """A sample after its corrections."""

    readings: Mapping[str, float]
    ignored: Collection[str]
    """The weighing gauges, while they show only squat."""
    noise: Mapping[str, float]
    scatter: Scatter
    intake: Intake
    water_change: float
    errors: Mapping[str, float]
    """The sd that the calibration adds to the previous estimate's values."""


class PhaseTracker:
    """Follows a trip from this sample's readings and the previous estimate."""

    def __init__(self, options: HopperOptions, gauges: Gauges, pipes: Pipes, memory: float) -> None:
        self._options, self._gauges, self._pipes, self._memory = options, gauges, pipes, memory
        self._names = [*gauges.sounding, *gauges.weighing, *pipes.names]
        self._least = MIN_LOAD * gauges.calm.solids / 1e3
        self._results = {"loss_share", *(["cycle_production"] if options.sailing_time else [])}

    def resume(
        self, notes: Notes, values: Values, errors: Mapping[str, float], step: Step
    ) -> tuple[Trip, Values, list[Event]]:
        """Return the trip and the values to go on from, which are none if the totals are gone."""
        trip, events = Trip(notes), []
        if step.dt <= self._memory and self._results <= values.keys():
            return trip, values, []
        if trip.load_age is not None and (last := values or trip.laden):
            started, complete = (
                step.time - step.dt - trip.load_age,
                trip.complete and not trip.at_work,
            )
            last = widened(last, errors)
            events.append(loads.finished_event(last, started, trip.load_time, complete, None))
        return Trip({}), {}, events

    def follow(
        self, trip: Trip, seen: Observed, values: Values, step: Step, events: list[Event]
    ) -> StepMode:
        """Update the trip and add its events. Return the mode in which to take the step."""
        dt, metered = step.dt, seen.intake.metered
        state.track_silence(trip, self._names, seen.readings, dt)
        if not values:
            return StepMode(closed=True, moving=True, water_change=seen.water_change)
        trip.age += dt
        trip.since_gained, trip.since_shed = trip.since_gained + dt, trip.since_shed + dt
        heeded = {name: sd for name, sd in seen.noise.items() if name not in seen.ignored}
        state.detect_motion(trip, heeded, seen.readings, dt)
        aboard = values["solids_aboard"]
        state.track_solids(trip, aboard["value"], aboard["sd"], seen.scatter.solids / 1e3)
        self._follow_outage(trip, metered, values, dt)
        self._follow_dredging(trip, metered, dt)
        spilling = self._follow_overflow(trip, seen, values, dt)
        events += self._follow_load(trip, seen, values, step)
        return self._step_mode(trip, seen, values, spilling, dt)

    def _follow_outage(self, trip: Trip, inflow: Inflow, values: Values, dt: float) -> None:
        volume = values["hopper_volume"]["value"]
        if inflow.flow == 0 or inflow.density is not None:
            trip.outage, trip.bridging, trip.recent_volume = 0.0, trip.overflowing, volume
            if trip.dredging:
                production = values["production_rate"]["value"] / 3.6
                span = min(max(trip.load_time / 2, _STARTS), LONGEST_TURN)
                trip.throughput = smooth(trip.throughput, production, dt, span)
            return
        trip.outage += dt
        trip.recent_volume = smooth(trip.recent_volume, volume, dt, _LEVEL_TIME)
        if trip.outage > _LONGEST_BRIDGE or volume < (1 - _PUMPS_STOPPED) * trip.recent_volume:
            trip.bridging = False

    def _follow_dredging(self, trip: Trip, inflow: Inflow, dt: float) -> None:
        if trip.discharging:
            signal = False  # pumping ashore may pass the same meters
        elif trip.outage:
            goes_on = trip.dredging and (trip.bridging or inflow.flow is not None)
            signal = goes_on or trip.since_gained < _STILL_GAINING
        else:
            signal = (inflow.density or 0.0) > self._options.water_density + MIXTURE
        wait = _STOPS if trip.dredging else _STARTS
        trip.dredging, trip.dredging_doubt = debounce(
            trip.dredging, trip.dredging_doubt, signal, dt, wait
        )
        trip.since_dredged = 0.0 if trip.dredging and signal else trip.since_dredged + dt

    def _follow_overflow(self, trip: Trip, seen: Observed, values: Values, dt: float) -> bool:
        """Update the overflow flag, and return the raw signal, which may yet prove to be noise."""
        rate, sd = values["overflow_rate"]["value"], values["overflow_rate"]["sd"]
        inflow = seen.intake.kept
        trip.overflow_age = trip.overflow_age + dt if trip.overflowing else 0.0
        bypassed = trip.load_age is None and inflow.flow == 0 and seen.intake.metered.flow
        if bypassed or (seen.intake.filling and trip.overflow_age > _SURELY_SEEN):
            # What the filter took for an overflow was lean mixture that never came in, or swell.
            if values["solids_lost"]["value"] < self._least:
                trip.held_density = None
            trip.overflowing, trip.overflowing_doubt = False, 0.0
            trip.since_flowed = LONG_AGO if bypassed else 0.0
            return False
        if trip.overflowing:
            signal = rate > 0.75 * self._options.overflow_rate_drift
        else:
            signal = rate > max(3 * sd, 0.1 * (inflow.flow or 0.0))
        wait = _STOPS if trip.overflowing else _STARTS
        trip.overflowing, trip.overflowing_doubt = debounce(
            trip.overflowing, trip.overflowing_doubt, signal, dt, wait
        )
        if trip.overflowing and signal:
            trip.held_density = values["overflow_density"]["value"] - seen.water_change
        trip.since_flowed = 0.0 if inflow.flow or trip.overflowing else trip.since_flowed + dt
        return bool(signal)

    def _follow_load(self, trip: Trip, seen: Observed, values: Values, step: Step) -> list[Event]:
        aboard, pumped, dt = values["solids_aboard"], values["solids_pumped"]["value"], step.dt
        if loads.discharge_begins(trip, values, seen.scatter.solids / 1e3, self._least, dt):
            events = []
            if trip.load_age is not None:
                last = widened(trip.laden or values, seen.errors)
                started, times = step.time - dt - trip.load_age, (trip.laden_time, trip.complete)
                events.append(loads.finished_event(last, started, *times, step.time))
            trip.end_load()
            return events
        if trip.load_age is None:
            if not trip.dredging:
                return []
            trip.load_age, trip.complete = max(dt, _STARTS - dt), not trip.outage
            before = aboard["value"] - pumped
            if trip.age < max(_UNDER_WAY, 3 * dt) and before > self._least:
                trip.complete, trip.head_start = False, before
        elif not pumped and not trip.outage:  # the estimator was started afresh
            trip.complete = False
        trip.load_age += dt
        if not trip.since_dredged:
            trip.load_time = trip.load_age
        elif not trip.at_work and pumped < self._least:
            trip.end_load()  # a touch of the draghead, or a glitch in a meter
        sailing_time = self._options.sailing_time
        if not sailing_time:
            return []
        advice = loads.advise_stopping(trip, values, sailing_time, dt)
        return [event._replace(values=widened(event.values, seen.errors)) for event in advice]

    def _step_mode(
        self, trip: Trip, seen: Observed, values: Values, spilling: bool, dt: float
    ) -> StepMode:
        gauges, water = self._gauges, self._options.water_density
        metered, inflow, diverting, *_ = seen.intake
        unmetered = inflow.flow is None and not trip.bridging
        idle = inflow.flow == 0 and trip.since_flowed > _SETTLES
        trip.closed = closed = trip.discharging or unmetered or idle
        if closed:
            trip.overflowing = False
        given_up = trip.outage > _LONGEST_BRIDGE
        may_overflow = trip.held_density is not None or given_up
        if trip.outage and not trip.bridging and trip.dredging and may_overflow:
            trip.complete = False
        uncounted = 0.0
        if trip.at_work and (unmetered or given_up):
            uncounted = max(trip.throughput, gauges.calm.solids / 60) / 2
        ungauged = not trip.overflowing and state.all_silent(trip, gauges.sounding)
        vague = values["overflow_rate"]["sd"] > 2 * self._options.overflow_rate_drift
        # After long without an inflow density, the overflow density is unobservable: hold it.
        free = not (closed or given_up) and (trip.overflowing or spilling or vague)
        mixture = (metered.density or 0.0) > water + MIXTURE / 2
        restart = trip.load_age is None and (trip.discharging or not mixture)
        trip.diverted = 0.0 if restart else trip.diverted + dt * diverting
        first_volume = None
        if gauges.by_level and values["hopper_volume"]["sd"] > _UNKNOWN_VOLUME_SD:
            first_volume = gauges.contents(seen.readings)[0]
        return StepMode(
            *inflow,
            pipe_period=state.hold_time(trip, self._pipes.names),
            closed=closed,
            moving=trip.discharging or not trip.calm or bool(uncounted),
            trickling=trip.at_work and trip.held_density is not None,
            held_density=None if free else max(trip.held_density or water, water),
            chasing=trip.overflowing or spilling,
            ungauged=ungauged,
            uncounted=uncounted,
            restart=restart,
            load_time=trip.load_time,
            first_volume=first_volume,
            clearing=not mixture and not trip.outage,
            swell=seen.scatter.solids / gauges.calm.solids,
            steady=bool(seen.ignored),
            water_change=seen.water_change,
            diverted=trip.diverted,
            diverting=diverting,
        )
