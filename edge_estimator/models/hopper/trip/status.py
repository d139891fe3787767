"""What is published of a trip beside the numbers."""

from edge_estimator.models.hopper.sensors.gauges import Gauges
from edge_estimator.models.hopper.trip.gauge_trends import silent
from edge_estimator.models.hopper.trip.state import Trip

_FIRST_LOOK = 60.0
"""Seconds that a site needs before it can tell that nothing overflows."""
_LOST = ("solids_lost", "loss_share", "cycle_production")


def conditions(trip: Trip, advising: bool) -> dict[str, str | bool]:
    advice = {"loading_pays": trip.pays} if advising else {}
    return {"phase": _phase(trip), "totals_complete": trip.complete, **advice}


def _phase(trip: Trip) -> str:
    if trip.discharging:
        return "discharging"
    if trip.overflowing:
        return "overflowing"
    if trip.age < _FIRST_LOOK or (trip.outage and not trip.dredging):
        return "unknown"
    if trip.dredging:
        return "loading"
    return "paused" if trip.at_work else "sailing"


def unobserved(trip: Trip, gauges: Gauges, flow_is_known: bool) -> set[str]:
    """The results that no reading bears on for now."""
    names = set() if trip.overflowing else {"overflow_density"}
    if trip.load_age is None:
        names.update(("loss_share", "cycle_production"))
    if not flow_is_known or (trip.closed and not trip.calm and not trip.discharging):
        names.update(("overflow_rate", "loss_rate"))
    if trip.outage or not flow_is_known:
        names.update(("overflow_density", "loss_rate", "production_rate"))
    if not trip.complete or (trip.outage and trip.dredging):
        names.update(("solids_pumped", *_LOST))
    for kind, own in (
        (gauges.weighing, ["hopper_mass"]),
        (gauges.sounding, ["hopper_volume", "overflow_rate"]),
    ):
        if silent(trip, kind):
            names.update(own, ("solids_aboard", "overflow_density", "loss_rate"))
            names.update(_LOST if trip.dredging else ())
    return names
