"""What the model remembers of a trip, and the gauges' trends that it keeps there."""

import math
from collections.abc import Iterable, Mapping, Sequence
from operator import attrgetter

from edge_estimator.models.protocol import Values
from edge_estimator.models.review import Noted, Notes

LONG_AGO = 1e9
MIN_LOAD = 10.0
"""The least solids that count as a load, in sd of the gauges."""
LONGEST_TURN = 600.0
"""Seconds without dredging after which the ship is taken to have left."""
_MOTION = 60.0
"""Seconds for which a load counts as moving after a gauge has shown it."""
_MOVED, _USUAL_TIME = 6.0, 120.0
"""A gauge has moved when it is this many sd from its average over this many seconds."""
_CLEAR_CHANGE = 8.0
"""A clear change in the solids aboard, in sd of what the gauges give for them."""
_MIN_TIMEOUT, _LONGEST_HOLD = 20.0, 60.0  # s
_NEVER_HEARD = (LONG_AGO, 0.0)


class Trip(Noted):
    """Holds a sample's notes as attributes, with the defaults of a site that has just started.

    Times are ages in seconds and solids are in t. A value is replaced and never changed in place,
    since earlier samples share it.
    """

    age = 0.0
    heard: Mapping[str, Sequence[float]] = {}
    """Each sensor's silence so far, and the time between its last two readings."""
    usual: Mapping[str, float] = {}
    """Each gauge's recent reading."""
    since_moved = 0.0
    milestone: Sequence[float] | None = None
    """The solids aboard and their sd at their last clear change."""
    since_gained = since_shed = LONG_AGO

    outage = 0.0
    """How long the inflow or its density has been unknown."""
    bridging = False
    """Whether the overflow is taken to go on through the outage."""
    recent_volume = 0.0

    doors: Mapping[str, float] = {}
    """The latest reading of each sensor of the doors."""
    dredging = overflowing = discharging = False
    dredging_doubt = overflowing_doubt = discharging_doubt = 0.0  # the timers of ``debounce``
    since_dredged = since_flowed = LONG_AGO
    overflow_age = 0.0
    closed = True
    held_density: float | None = None
    throughput = 0.0
    """The production, in kg/s, that was recently metered while dredging."""

    load_age: float | None = None
    """The time since the load's first dredging, or None between loads."""
    load_time = 0.0
    complete = True
    diverted = 0.0
    """The kg of solids that went overboard before the hopper."""
    laden: Values | None = None
    """The results that a discharge is judged against, and that then sum up the load."""
    laden_time = 0.0
    rested = False
    """Whether those results are of a load at rest."""

    head_start = 0.0
    """The solids of this load that were aboard before the site started."""
    last_aboard: float | None = None
    gain = 0.0
    """How fast dredging has recently added to the solids aboard, in t/s."""
    pays = True
    pays_doubt = 0.0
    advised = False

    def notes(self) -> Notes:
        """Return the attributes for the next sample and for the checkpoint."""
        return dict(zip(_KEYS, _read_all(self), strict=True))

    @property
    def calm(self) -> bool:
        """Whether no gauge has moved for a while."""
        return self.since_moved > _MOTION

    @property
    def at_work(self) -> bool:
        """Whether the ship is dredging or turning."""
        return self.load_age is not None and self.since_dredged < LONGEST_TURN

    def end_load(self) -> None:
        """Reset the attributes that belong to one load."""
        for name in _OF_A_LOAD:
            self.__dict__.pop(name, None)


_OF_A_LOAD = (
    *("dredging", "dredging_doubt", "overflowing", "overflowing_doubt", "held_density"),
    *("load_age", "load_time", "complete", "laden", "laden_time", "rested", "bridging"),
    *("head_start", "last_aboard", "gain", "pays", "pays_doubt", "advised", "diverted"),
)
_KEYS = (
    *_OF_A_LOAD,
    *("age", "heard", "usual", "since_moved", "milestone", "since_gained", "since_shed"),
    *("outage", "recent_volume", "discharging", "discharging_doubt", "since_dredged"),
    *("since_flowed", "closed", "throughput", "doors", "overflow_age"),
)
"""The keys in checkpoints, which must not change when an attribute is renamed."""
_read_all = attrgetter(*_KEYS)


def debounce(
    state: bool, pending: float, signal: bool, dt: float, wait: float
) -> tuple[bool, float]:
    """Return a flag that follows ``signal``, and the seconds for which the two have disagreed.

    The flag changes after ``wait`` seconds of disagreement, and never on a single sample.
    """
    if signal == state:
        return state, 0.0
    if pending and pending + dt >= wait:
        return signal, 0.0
    return state, pending + dt


def smooth(mean: float, value: float, dt: float, time_constant: float) -> float:
    """Return an exponential moving average, updated with one value."""
    return mean - math.expm1(-dt / time_constant) * (value - mean)


def track_silence(
    trip: Trip, names: Iterable[str], readings: Mapping[str, float], dt: float
) -> None:
    """Update each sensor's silence and period. A period at most doubles, to ignore outages."""
    heard = {}
    for name in names:
        silence, period = trip.heard.get(name, _NEVER_HEARD)
        silence += dt
        if name in readings:
            longest = max(2 * period, _MIN_TIMEOUT)
            silence, period = 0.0, min(silence, longest) if silence < LONG_AGO else 0.0
        heard[name] = silence, period
    trip.heard = heard


def all_silent(trip: Trip, names: Iterable[str]) -> bool:
    """Return whether none of these sensors is reporting at its usual rate."""
    for name in names:
        silence, period = trip.heard[name]
        if silence <= max(_MIN_TIMEOUT, 2 * period):
            return False
    return True


def hold_time(trip: Trip, names: Iterable[str]) -> float:
    """Return the longest time for which a reading is held, among the sensors still in use."""
    longest = 0.0
    for name in names:
        silence, period = trip.heard[name]
        longest = max(longest, period, silence if silence <= _LONGEST_HOLD else 0.0)
    return longest


def detect_motion(
    trip: Trip, noise: Mapping[str, float], readings: Mapping[str, float], dt: float
) -> None:
    """Detect that a load at rest has moved. Raw readings show it before the filter does."""
    usual = dict(trip.usual) if trip.closed else {}
    trip.since_moved += dt
    for name, sd in noise.items():
        if (reading := readings.get(name)) is None:
            continue
        mean = usual.get(name, reading)
        if abs(reading - mean) > _MOVED * sd:
            mean, trip.since_moved = reading, 0.0
        usual[name] = smooth(mean, reading, trip.heard[name][1], _USUAL_TIME)
    trip.usual = usual


def track_solids(trip: Trip, solids: float, sd: float, noise: float) -> None:
    """Record when the solids aboard have clearly risen or fallen. All three numbers are in t."""
    last, last_sd = trip.milestone or (solids, math.inf)
    if abs(solids - last) > max(_CLEAR_CHANGE * noise, 3 * math.hypot(sd, last_sd)):
        trip.milestone = solids, sd
        if solids > last:
            trip.since_gained = 0.0
        else:
            trip.since_shed = 0.0
    elif sd < last_sd / 2:
        trip.milestone = solids, sd
