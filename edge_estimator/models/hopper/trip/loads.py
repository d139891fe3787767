"""The end of a load: telling a discharge from an overflow, and summing the load up."""

import math

from edge_estimator.models.hopper.trip.state import (
    A_LOAD,
    LONGEST_TURN,
    TOTALS,
    Trip,
    Values,
    debounce,
)
from edge_estimator.models.review import Event

_DISCHARGE_WAIT = 15.0
"""Seconds for which the load must be down, so that no spike or swell ends it."""
_DISCHARGE_LULL = 120.0
"""Seconds without a clear fall in the solids, after which a discharge is over."""
_VAGUE = 10.0
"""Solids with this many times the gauges' sd are known by one kind of gauge only."""


def discharge_begins(trip: Trip, values: Values, noise: float, dt: float) -> bool:
    """Follow a discharge. ``noise`` is the gauges' sd of the solids aboard, in t."""
    sd = values["solids_aboard"]["sd"]
    if trip.discharging:
        shedding = trip.since_shed < min(_DISCHARGE_LULL, trip.since_gained)
        trip.discharging = shedding or (sd > _VAGUE * noise and not trip.calm)
        return False
    trip.rested &= trip.closed
    sign = trip.laden is not None and _is_going(trip, trip.laden, values, noise)
    trip.discharging, trip.discharging_doubt = debounce(
        False, trip.discharging_doubt, sign, dt, _DISCHARGE_WAIT
    )
    if trip.discharging:
        trip.since_shed = 0.0
    elif not sign and _is_whole(trip, values, noise):
        trip.laden, trip.laden_time, trip.rested = values, trip.load_time, trip.closed
    return trip.discharging


def _is_going(trip: Trip, laden: Values, values: Values, noise: float) -> bool:
    drained = _fall(laden, values, "hopper_volume")
    if max(laden["solids_aboard"]["sd"], values["solids_aboard"]["sd"]) > _VAGUE * noise and (
        trip.closed and max(drained, _fall(laden, values, "hopper_mass")) > 0.5
    ):
        return True
    shed = _fall(laden, values, "solids_aboard", A_LOAD * noise)
    # Draining the water off a load takes volume and few solids. Washing it takes solids and no
    # volume, and so does slowing down, since a ship at speed lies deeper.
    if trip.rested:
        return (shed > max(0.02, 0.75 * drained) and drained > 0.005) or shed > 0.25
    return min(shed, drained) > 0.25 or shed > 0.5


def _is_whole(trip: Trip, values: Values, noise: float) -> bool:
    """Whether these results are surely from before any discharge, and better than those kept."""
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
    """The share by which a result has fallen, or zero if that may be noise."""
    old, new = before[name], now[name]
    fall: float = old["value"] - new["value"]
    clear = fall > max(least, 3 * math.hypot(old["sd"], new["sd"]))
    return fall / max(fall, float(old["value"])) if clear else 0.0


def summary(values: Values, load_time: float, complete: bool) -> Event:
    """The event for a finished load, from the last results before it began to go."""
    totals = {name: dict(values[name]) for name in TOTALS if name in values}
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
    return Event("load_finished", message, values=totals)
