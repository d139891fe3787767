"""What the gauges show by themselves, whatever the pipes say."""

import math
from collections.abc import Iterable, Mapping, Sequence

from edge_estimator.models.hopper.trip.state import LONG_AGO, Trip, smooth
from edge_estimator.models.terms import Sensor

_MOVED, _USUAL_TIME = 6.0, 120.0
"""A gauge has moved when it is this many sd from its average over this many seconds."""
_CLEAR_CHANGE = 8.0
"""In sd of the solids aboard, as the gauges give them."""
_PATIENCE = 20.0
_LONGEST_HOLD = 60.0
_NEVER_HEARD = (LONG_AGO, 0.0)


def listen(trip: Trip, names: Iterable[str], readings: Mapping[str, float], dt: float) -> None:
    """Time each sensor's silence. A period at most doubles, so an outage is not taken for one."""
    heard = {}
    for name in names:
        silence, period = trip.heard.get(name, _NEVER_HEARD)
        silence += dt
        if name in readings:
            longest = max(2 * period, _PATIENCE)
            silence, period = 0.0, min(silence, longest) if silence < LONG_AGO else 0.0
        heard[name] = silence, period
    trip.heard = heard


def silent(trip: Trip, names: Iterable[str]) -> bool:
    """Whether none of some sensors reports at its usual pace."""
    for name in names:
        silence, period = trip.heard[name]
        if silence <= max(_PATIENCE, 2 * period):
            return False
    return True


def staleness(trip: Trip, names: Iterable[str]) -> float:
    """For how many seconds the slowest of some sensors' readings is held, of those still in use."""
    longest = 0.0
    for name in names:
        silence, period = trip.heard[name]
        longest = max(longest, period, silence if silence <= _LONGEST_HOLD else 0.0)
    return longest


def feel_motion(
    trip: Trip, gauges: Sequence[Sensor], readings: Mapping[str, float], dt: float
) -> None:
    """Notice, in the raw readings and so before the filter does, that a load at rest moves."""
    usual = dict(trip.usual) if trip.closed else {}
    trip.since_moved += dt
    for gauge in gauges:
        if (reading := readings.get(gauge.name)) is None:
            continue
        mean = usual.get(gauge.name, reading)
        if abs(reading - mean) > _MOVED * gauge.noise:
            mean, trip.since_moved = reading, 0.0
        usual[gauge.name] = smooth(mean, reading, trip.heard[gauge.name][1], _USUAL_TIME)
    trip.usual = usual


def follow_solids(trip: Trip, solids: float, sd: float, noise: float) -> None:
    """Note when the solids aboard have clearly risen or fallen. All three are in t."""
    last, last_sd = trip.milestone or (solids, math.inf)
    if abs(solids - last) > max(_CLEAR_CHANGE * noise, 3 * math.hypot(sd, last_sd)):
        trip.milestone = solids, sd
        if solids > last:
            trip.since_gained = 0.0
        else:
            trip.since_shed = 0.0
    elif sd < last_sd / 2:
        trip.milestone = solids, sd
