"""Whether more loading still pays."""

from edge_estimator.models.hopper.trip.state import TOTALS, Trip, Values, debounce, smooth
from edge_estimator.models.review import Event

_GAIN_TIME = 120.0
"""Seconds over which the gain is averaged. Longer signals later; shorter heeds a lean patch."""
_WAIT = 60.0
_WORTH_RESUMING = 1.25


def advise(trip: Trip, values: Values, sailing_time: float, dt: float) -> list[Event]:
    """Loading pays while it adds solids faster than the whole cycle has so far, on average.

    That is where the derivative of S / (loading time + sailing time) changes sign. The gain is
    that of the solids aboard, so it needs no pipes, and only time spent dredging counts in it.
    """
    aboard, before = values["solids_aboard"], trip.last_aboard
    trip.last_aboard = aboard["value"] if aboard.get("observed", True) else None
    if trip.since_dredged or before is None or trip.last_aboard is None or not dt:
        return []
    gained = (trip.last_aboard - before) / dt
    trip.gain = smooth(trip.gain, gained, dt, min(_GAIN_TIME, trip.load_time / 2))

    # What was loaded before the site started is taken to have come in at the present production.
    loaded = trip.head_start + values["solids_pumped"]["value"] - values["solids_lost"]["value"]
    earlier = trip.head_start / max(trip.throughput / 1e3, trip.gain, 1e-3)
    average = loaded / (earlier + trip.load_time + sailing_time)
    filling = trip.held_density is None and not trip.outage
    pays = filling or trip.gain > average * (1.0 if trip.pays else _WORTH_RESUMING)
    trip.pays, trip.pays_doubt = debounce(trip.pays, trip.pays_doubt, pays, dt, _WAIT)
    if trip.pays or trip.advised:
        return []
    trip.advised = True
    message = (
        f"loading adds {3600 * trip.gain:.0f} t/h, less than the {3600 * average:.0f} t/h of the "
        "whole cycle; sailing now gives the most solids an hour"
    )
    return [Event("loading_stopped_paying", message, values={n: values[n] for n in TOTALS})]
