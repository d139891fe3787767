"""Following a trip: the phase that the ship is in, and what that means for the balances."""

from edge_estimator.models.hopper.options import HopperOptions
from edge_estimator.models.hopper.sensors.gauges import Gauges
from edge_estimator.models.hopper.sensors.pipes import Inflow, Pipes
from edge_estimator.models.hopper.step_mode import StepMode
from edge_estimator.models.hopper.trip import gauge_trends as signs
from edge_estimator.models.hopper.trip import loads, status
from edge_estimator.models.hopper.trip.state import (
    A_LOAD,
    LONGEST_TURN,
    Trip,
    Values,
    debounce,
    smooth,
)
from edge_estimator.models.hopper.trip.stop_loading import advise
from edge_estimator.models.review import Event, Evidence, Review

MIXTURE = 40.0
"""kg/m3 above the water's density at which a pump is dredging."""
_STARTS, _STOPS = 10.0, 25.0
"""Seconds for which the signs must agree that dredging or overflowing has begun, or ended."""
_SETTLES = 30.0
"""Seconds with no flow in or out after which the hopper is at rest."""
_STILL_GAINING = 180.0
"""Without the pipes, a ship is dredging for this many seconds after a clear gain in solids."""
_LONGEST_BRIDGE = 900.0
"""Seconds of an outage in the pipes through which an overflow is carried on."""
_PUMPS_STOPPED, _LEVEL_TIME = 0.015, 120.0
"""A volume this share below its average over this many seconds has lost its head."""
_UNDER_WAY = 60.0
"""A load that is found within this many seconds of the site's start began before it."""
_NO_IDEA = 1000.0
"""An sd of the volume, in m3, that only a first guess or a long outage has."""


class PhaseTracker:
    """The hopper's ``review``. It judges by this sample's readings and the last one's results."""

    def __init__(self, options: HopperOptions, gauges: Gauges, pipes: Pipes, memory: float) -> None:
        self._options, self._gauges, self._pipes, self._memory = options, gauges, pipes, memory
        self._names = [*gauges.sounding, *gauges.weighing, *pipes.keys]
        self._noise = gauges.solids_noise / 1e3
        self._results = {"loss_share", *(["cycle_production"] if options.sailing_time else [])}

    def __call__(self, evidence: Evidence) -> Review:
        step, readings, notes, values = evidence
        trip, dt, events = Trip(notes), step.dt, []
        inflow = self._pipes.over_a_step(step.inputs, readings)
        if dt > self._memory or not self._results <= values.keys():
            # The totals are gone, or were never there: follow the trip as if from a first sample.
            if trip.load_age is not None and (last := values or trip.laden):
                complete = trip.complete and not trip.at_work
                events.append(loads.summary(last, trip.load_time, complete))
            trip, values = Trip({}), {}
        signs.listen(trip, self._names, readings, dt)
        if not values:
            return self._review(trip, StepMode(closed=True, moving=True), events)
        trip.age += dt
        trip.since_gained, trip.since_shed = trip.since_gained + dt, trip.since_shed + dt
        signs.feel_motion(trip, self._gauges.sensors, readings, dt)
        aboard = values["solids_aboard"]
        signs.follow_solids(trip, aboard["value"], aboard["sd"], self._noise)
        self._follow_outage(trip, inflow, values, dt)
        self._follow_dredging(trip, inflow, dt)
        spilling = self._follow_overflow(trip, inflow, values, dt)
        events += self._follow_load(trip, values, dt)
        return self._review(trip, self._regime(trip, inflow, evidence, spilling), events)

    def _review(self, trip: Trip, regime: StepMode, events: list[Event]) -> Review:
        inputs = {
            k: float(v) for k, v in zip(StepMode._fields, regime, strict=True) if v is not None
        }
        conditions = status.conditions(trip, bool(self._options.sailing_time))
        unobserved = status.unobserved(trip, self._gauges, regime.inflow is not None)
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
            sign = False  # pumping ashore may pass the same meters
        elif trip.outage:
            goes_on = trip.dredging and (trip.bridging or inflow.flow is not None)
            sign = goes_on or trip.since_gained < _STILL_GAINING
        else:
            sign = (inflow.density or 0.0) > self._options.water_density + MIXTURE
        wait = _STOPS if trip.dredging else _STARTS
        trip.dredging, trip.dredging_doubt = debounce(
            trip.dredging, trip.dredging_doubt, sign, dt, wait
        )
        trip.since_dredged = 0.0 if trip.dredging and sign else trip.since_dredged + dt

    def _follow_overflow(self, trip: Trip, inflow: Inflow, values: Values, dt: float) -> bool:
        """Whether the last estimate shows an overflow, which may yet turn out to be noise."""
        rate, sd = values["overflow_rate"]["value"], values["overflow_rate"]["sd"]
        if trip.overflowing:
            sign = rate > 0.75 * self._options.overflow_rate_drift
        else:
            sign = rate > max(3 * sd, 0.1 * (inflow.flow or 0.0))
        wait = _STOPS if trip.overflowing else _STARTS
        trip.overflowing, trip.overflowing_doubt = debounce(
            trip.overflowing, trip.overflowing_doubt, sign, dt, wait
        )
        if trip.overflowing and sign:
            trip.held_density = values["overflow_density"]["value"]
        trip.since_flowed = 0.0 if inflow.flow or trip.overflowing else trip.since_flowed + dt
        return bool(sign)

    def _follow_load(self, trip: Trip, values: Values, dt: float) -> list[Event]:
        aboard, pumped = values["solids_aboard"], values["solids_pumped"]["value"]
        if loads.discharge_begins(trip, values, self._noise, dt):
            finished = loads.summary(trip.laden or values, trip.laden_time, trip.complete)
            events = [] if trip.load_age is None else [finished]
            trip.end_load()
            return events
        if trip.load_age is None:
            if not trip.dredging:
                return []
            trip.load_age, trip.complete = max(dt, _STARTS - dt), not trip.outage
            before = aboard["value"] - pumped
            if trip.age < max(_UNDER_WAY, 3 * dt) and before > A_LOAD * self._noise:
                trip.complete, trip.head_start = False, before
        elif not pumped and not trip.outage:  # the estimator was started afresh
            trip.complete = False
        trip.load_age += dt
        if not trip.since_dredged:
            trip.load_time = trip.load_age
        elif not trip.at_work and pumped < A_LOAD * self._noise:
            trip.end_load()  # a touch of the draghead, or a meter's hiccup
        sailing_time = self._options.sailing_time
        return advise(trip, values, sailing_time, dt) if sailing_time else []

    def _regime(self, trip: Trip, inflow: Inflow, evidence: Evidence, spilling: bool) -> StepMode:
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
        ungauged = not trip.overflowing and signs.silent(trip, gauges.sounding)
        vague = values["overflow_rate"]["sd"] > 2 * self._options.overflow_rate_drift
        # With no density coming in for long, any going out would fit.
        free = not (closed or given_up) and (trip.overflowing or spilling or vague)
        mixture = inflow.density is not None and inflow.density > water + MIXTURE / 2
        first_volume = None
        if gauges.table and values["hopper_volume"]["sd"] > _NO_IDEA:
            first_volume = gauges.contents(evidence.readings)[0]
        return StepMode(
            *inflow,
            pipe_period=signs.staleness(trip, self._pipes.keys),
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
