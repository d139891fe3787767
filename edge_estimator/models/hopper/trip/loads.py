"""The end of a load: advising when to stop, detecting the discharge, and summing the load up."""

import math

from edge_estimator.models.hopper.trip.state import LONGEST_TURN, Trip, debounce, smooth
from edge_estimator.models.protocol import Values
from edge_estimator.models.review import Event

TOTALS = (
    *("solids_aboard", "solids_pumped", "solids_lost", "loss_share", "cycle_production"),
    *("solids_overflowed", "solids_diverted"),
)
_DISCHARGE_WAIT = 15.0
"""Seconds for which the load must be down, so that no spike or swell ends it."""
_DISCHARGE_LULL = 120.0
"""Seconds without a clear fall in the solids, after which a discharge is over."""
_VAGUE = 10.0
"""Solids with this many times the gauges' sd are known by one kind of gauge only."""
_GAIN_TIME = 120.0
"""Seconds over which the gain is averaged. Longer advises later; shorter reacts to a lean patch."""
_ADVICE_WAIT, _WORTH_RESUMING = 60.0, 1.25


def discharge_begins(trip: Trip, values: Values, noise: float, least: float, dt: float) -> bool:
    """Return whether a discharge begins now.

    ``noise`` is the gauges' sd of the solids, and ``least`` the smallest load, both in t.
    """
    sd, doors_open = values["solids_aboard"]["sd"], any(trip.doors.values())
    if trip.discharging:
        shedding = trip.since_shed < min(_DISCHARGE_LULL, trip.since_gained)
        trip.discharging = doors_open or shedding or (sd > _VAGUE * noise and not trip.calm)
        return False
    trip.rested &= trip.closed
    signal = trip.laden is not None and _is_discharging(trip, trip.laden, values, noise, least)
    trip.discharging, trip.discharging_doubt = debounce(
        False, trip.discharging_doubt, signal, dt, _DISCHARGE_WAIT
    )
    trip.discharging |= doors_open
    if trip.discharging:
        trip.since_shed = 0.0
    elif not signal and _is_better_reference(trip, values, noise):
        trip.laden, trip.laden_time, trip.rested = values, trip.load_time, trip.closed
    return trip.discharging


def _is_discharging(trip: Trip, laden: Values, values: Values, noise: float, least: float) -> bool:
    drained = _fall(laden, values, "hopper_volume")
    if max(laden["solids_aboard"]["sd"], values["solids_aboard"]["sd"]) > _VAGUE * noise and (
        trip.closed and max(drained, _fall(laden, values, "hopper_mass")) > 0.5
    ):
        return True
    shed = _fall(laden, values, "solids_aboard", least)
    # Draining the water off a load takes volume and few solids. Washing it takes solids and no
    # volume, and so does slowing down, since a ship at speed lies deeper.
    if trip.rested:
        return (shed > max(0.02, 0.75 * drained) and drained > 0.005) or shed > 0.25
    return min(shed, drained) > 0.25 or shed > 0.5


def _is_better_reference(trip: Trip, values: Values, noise: float) -> bool:
    """Return whether these values surely predate any discharge, and improve on those kept."""
    if trip.laden is None:
        return True
    aboard, before = values["solids_aboard"], trip.laden["solids_aboard"]
    # Pumping ashore past the meters looks like dredging, but follows a passage and gains nothing.
    after_a_passage = trip.load_time - trip.laden_time > LONGEST_TURN
    if trip.closed:
        just_stopped = not trip.rested and _fall(trip.laden, values, "hopper_volume") < 0.15
        sharp = aboard["sd"] < max(3 * noise, min(before["sd"], _VAGUE * noise))
        if sharp and (trip.calm or just_stopped):
            return True
    elif trip.overflowing and not (trip.since_dredged or after_a_passage):
        return bool(values["loss_rate"]["value"] < 1.5 * values["production_rate"]["value"])
    return trip.dredging and bool(aboard["value"] > before["value"] + 5 * noise)


def _fall(before: Values, now: Values, name: str, least: float = 0.0) -> float:
    """Return the share by which a value has fallen, or zero if the fall may be noise."""
    old, new = before[name], now[name]
    fall: float = old["value"] - new["value"]
    clear = fall > max(least, 3 * math.hypot(old["sd"], new["sd"]))
    return fall / max(fall, float(old["value"])) if clear else 0.0


def finished_event(
    values: Values, started: float, load_time: float, complete: bool, discharged: float | None
) -> Event:
    """Return the event for a load that ``started`` at a Unix time, from its last values."""
    totals = {name: dict(values[name]) for name in TOTALS if name in values}
    times = {"loading_started": started, "loading_ended": started + load_time}
    times |= {"discharge_started": discharged} if discharged else {}
    totals["loading_time"] = {"value": round(load_time / 60, 2), "sd": 0.0, "unit": "min"}
    aboard, lost = (
        f"{totals[name]['value']:.0f} +/- {1.96 * totals[name]['sd']:.0f} t"
        for name in ("solids_aboard", "solids_lost")
    )
    if complete:
        message = (
            f"{aboard} of dry solids aboard after {load_time / 60:.0f} min of loading; "
            f"{lost} lost, {totals['loss_share']['value']:.0f}% of what came in"
        )
    else:
        message = (
            f"{aboard} of dry solids aboard; the loading was not all seen, so nor was the loss"
        )
        for name in totals.keys() - {"solids_aboard"}:
            totals[name]["observed"] = False
    return Event("load_finished", message, values=totals, times=times)


def advise_stopping(trip: Trip, values: Values, sailing_time: float, dt: float) -> list[Event]:
    """Update ``trip.pays``, and return an event the first time that more loading does not pay.

    Loading pays while it adds solids faster than the cycle's average so far: that is where the
    derivative of S / (loading time + sailing time) changes sign. The gain is that of the solids
    aboard, so it needs no pipes, and only time spent dredging counts in it.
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
    trip.pays, trip.pays_doubt = debounce(trip.pays, trip.pays_doubt, pays, dt, _ADVICE_WAIT)
    if trip.pays or trip.advised:
        return []
    trip.advised = True
    message = (
        f"loading adds {3600 * trip.gain:.0f} t/h, less than the {3600 * average:.0f} t/h of the "
        "whole cycle; sailing now gives the most solids an hour"
    )
    totals = {name: values[name] for name in TOTALS if name in values}
    return [Event("loading_stopped_paying", message, values=totals)]
