"""Tracks the phase of a trip, and chooses the mode of the balances to match."""

from edge_estimator.models.hopper.options import HopperOptions
from edge_estimator.models.hopper.outputs import trip_conditions, unobserved_outputs
from edge_estimator.models.hopper.sensors.gauges import Gauges
from edge_estimator.models.hopper.sensors.pipes import Inflow, Pipes
from edge_estimator.models.hopper.step_mode import StepMode
from edge_estimator.models.hopper.trip import loads, state
from edge_estimator.models.hopper.trip.state import LONGEST_TURN, MIN_LOAD, Trip, debounce, smooth
from edge_estimator.models.protocol import Values
from edge_estimator.models.review import Event, Evidence, Review

MIXTURE = 40.0
"""The kg/m3 above the water's density at which a pump counts as dredging."""
_STARTS, _STOPS = 10.0, 25.0
"""Seconds for which a signal must persist before dredging or overflowing begins, or ends."""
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


class PhaseTracker:
    """Implements ``Hopper.review``, from this sample's readings and the previous estimate."""

    def __init__(self, options: HopperOptions, gauges: Gauges, pipes: Pipes, memory: float) -> None:
        self._options, self._gauges, self._pipes, self._memory = options, gauges, pipes, memory
        self._names = [*gauges.sounding, *gauges.weighing, *pipes.keys]
        self._noise = gauges.solids_noise / 1e3
        self._results = {"loss_share", *(["cycle_production"] if options.sailing_time else [])}

    def __call__(self, evidence: Evidence) -> Review:
        step, readings, notes, values = evidence
        trip, dt, events = Trip(notes), step.dt, []
        inflow = self._pipes.step_mean(step.inputs, readings)
        if dt > self._memory or not self._results <= values.keys():
            # The totals are gone, or were never there: follow the trip as if from a first sample.
            if trip.load_age is not None and (last := values or trip.laden):
                complete = trip.complete and not trip.at_work
                events.append(loads.finished_event(last, trip.load_time, complete))
            trip, values = Trip({}), {}
        state.track_silence(trip, self._names, readings, dt)
        if not values:
            return self._review(trip, StepMode(closed=True, moving=True), events)
        trip.age += dt
        trip.since_gained, trip.since_shed = trip.since_gained + dt, trip.since_shed + dt
        state.detect_motion(trip, self._gauges.sensors, readings, dt)
        aboard = values["solids_aboard"]
        state.track_solids(trip, aboard["value"], aboard["sd"], self._noise)
        self._follow_outage(trip, inflow, values, dt)
        self._follow_dredging(trip, inflow, dt)
        spilling = self._follow_overflow(trip, inflow, values, dt)
        events += self._follow_load(trip, values, dt)
        return self._review(trip, self._step_mode(trip, inflow, evidence, spilling), events)

    def _review(self, trip: Trip, mode: StepMode, events: list[Event]) -> Review:
        inputs = {k: float(v) for k, v in zip(mode._fields, mode, strict=True) if v is not None}
        conditions = trip_conditions(trip, bool(self._options.sailing_time))
        unobserved = unobserved_outputs(trip, self._gauges, mode.inflow is not None)
        return Review(inputs, trip.notes(), events, conditions=conditions, unobserved=unobserved)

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

    def _follow_overflow(self, trip: Trip, inflow: Inflow, values: Values, dt: float) -> bool:
        """Update the overflow flag, and return the raw signal, which may yet prove to be noise."""
        rate, sd = values["overflow_rate"]["value"], values["overflow_rate"]["sd"]
        if trip.overflowing:
            signal = rate > 0.75 * self._options.overflow_rate_drift
        else:
            signal = rate > max(3 * sd, 0.1 * (inflow.flow or 0.0))
        wait = _STOPS if trip.overflowing else _STARTS
        trip.overflowing, trip.overflowing_doubt = debounce(
            trip.overflowing, trip.overflowing_doubt, signal, dt, wait
        )
        if trip.overflowing and signal:
            trip.held_density = values["overflow_density"]["value"]
        trip.since_flowed = 0.0 if inflow.flow or trip.overflowing else trip.since_flowed + dt
        return bool(signal)

    def _follow_load(self, trip: Trip, values: Values, dt: float) -> list[Event]:
        aboard, pumped = values["solids_aboard"], values["solids_pumped"]["value"]
        if loads.discharge_begins(trip, values, self._noise, dt):
            finished = loads.finished_event(trip.laden or values, trip.laden_time, trip.complete)
            events = [] if trip.load_age is None else [finished]
            trip.end_load()
            return events
        if trip.load_age is None:
            if not trip.dredging:
                return []
            trip.load_age, trip.complete = max(dt, _STARTS - dt), not trip.outage
            before = aboard["value"] - pumped
            if trip.age < max(_UNDER_WAY, 3 * dt) and before > MIN_LOAD * self._noise:
                trip.complete, trip.head_start = False, before
        elif not pumped and not trip.outage:  # the estimator was started afresh
            trip.complete = False
        trip.load_age += dt
        if not trip.since_dredged:
            trip.load_time = trip.load_age
        elif not trip.at_work and pumped < MIN_LOAD * self._noise:
            trip.end_load()  # a touch of the draghead, or a glitch in a meter
        sailing_time = self._options.sailing_time
        return loads.advise_stopping(trip, values, sailing_time, dt) if sailing_time else []

    def _step_mode(
        self, trip: Trip, inflow: Inflow, evidence: Evidence, spilling: bool
    ) -> StepMode:
        values, gauges, water = evidence.values, self._gauges, self._options.water_density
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
            uncounted = max(trip.throughput, gauges.solids_noise / 60) / 2
        ungauged = not trip.overflowing and state.all_silent(trip, gauges.sounding)
        vague = values["overflow_rate"]["sd"] > 2 * self._options.overflow_rate_drift
        # After long without an inflow density, the overflow density is unobservable: hold it.
        free = not (closed or given_up) and (trip.overflowing or spilling or vague)
        mixture = inflow.density is not None and inflow.density > water + MIXTURE / 2
        first_volume = None
        if gauges.table and values["hopper_volume"]["sd"] > _UNKNOWN_VOLUME_SD:
            first_volume = gauges.contents(evidence.readings)[0]
        return StepMode(
            *inflow,
            pipe_period=state.hold_time(trip, self._pipes.keys),
            closed=closed,
            moving=trip.discharging or not trip.calm or bool(uncounted),
            trickling=trip.at_work and trip.held_density is not None,
            held_density=None if free else max(trip.held_density or water, water),
            chasing=trip.overflowing or spilling,
            ungauged=ungauged,
            uncounted=uncounted,
            restart=trip.load_age is None and (trip.discharging or not mixture),
            load_time=trip.load_time,
            first_volume=first_volume,
        )
