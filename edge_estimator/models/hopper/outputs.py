"""What the hopper publishes: its outputs, the trip's conditions, and a summary in words."""

import math

from edge_estimator.models.hopper.options import HopperOptions
from edge_estimator.models.hopper.sensors.gauges import Gauges
from edge_estimator.models.hopper.trip.state import Trip, all_silent
from edge_estimator.models.protocol import Answer, Conditions, Values
from edge_estimator.models.terms import Output

_WARM_UP = 60.0
"""The seconds that a site must run before it can tell that nothing overflows."""
_LOST = ("solids_lost", "solids_overflowed", "loss_share", "cycle_production")
_DIVERTED = 0.5
"""The relative sd of the solids in lean mixture, which mostly pass as the valve switches."""
AT_WORK = ("loading", "overflowing", "paused")


def describe_outputs(options: HopperOptions) -> dict[str, Output]:
    """Return the outputs. What is possible is several times what the largest ships do."""

    def amount(unit: str, most: float) -> Output:
        # Noise on plain water takes an estimate below zero, and a wrong tare a good deal further.
        return Output(unit, limits=(0.0, math.inf), possible=(-most / 10, most))

    return {
        "overflow_rate": amount("m3/s", 200.0),
        "overflow_density": Output("kg/m3"),
        "solids_lost": amount("t", 1e7),
        "solids_aboard": amount("t", 3e5),
        "solids_pumped": amount("t", 1e7),
        "loss_share": Output("%", limits=(0.0, math.inf)),
        "production_rate": amount("t/h", 2e6),
        "loss_rate": amount("t/h", 2e6),
        "hopper_volume": amount("m3", 1e5),
        "hopper_mass": amount("kg", 3e8),
        **({"cycle_production": amount("t/h", 2e6)} if options.sailing_time else {}),
        "solids_overflowed": amount("t", 1e7),
        "solids_diverted": amount("t", 1e7),
    }


def calibration_errors(
    options: HopperOptions,
    values: Values,
    relative: float,
    unchecked: float,
    water: float,
    ship: float,
) -> dict[str, float]:
    """Return the sd that the calibration adds to each of some ``values``.

    Its own sd are of the metered solids, as a share and in kg of those that the gauges could not
    check; of the water's density, in kg/m3; and of the empty ship, in kg.
    """
    if not values:
        return {}
    now = {name: result["value"] for name, result in values.items()}
    per_kg = 1e-3 / options.buoyancy
    by_water = (
        per_kg * water * (now["hopper_volume"] - 1e3 * now["solids_aboard"] / options.grain_density)
    )
    by_ship, pumped = per_kg * ship, now["solids_pumped"]
    gained = math.hypot(by_water, by_ship / 2) if pumped else 0.0
    diverted = _DIVERTED * now.get("solids_diverted", 0.0)
    overflowed = math.hypot(unchecked / 1e3, by_ship) if unchecked else 0.0
    lost, metered = math.hypot(overflowed, diverted), relative * now["production_rate"]
    return {
        "overflow_density": water,
        "solids_lost": lost,
        "solids_aboard": math.hypot(by_water, by_ship),
        "solids_pumped": math.hypot(lost, gained),
        "loss_share": (100 - now["loss_share"]) * lost / max(pumped, lost, 1.0),
        "production_rate": metered,
        "loss_rate": metered * (now["overflow_rate"] > options.overflow_rate_drift),
        "hopper_mass": ship,
        "cycle_production": now.get("cycle_production", 0.0)
        * gained
        / max(pumped - now["solids_lost"], gained, 1.0),
        "solids_overflowed": overflowed,
        "solids_diverted": diverted,
    }


def trip_conditions(
    trip: Trip, options: HopperOptions, sound: bool | None
) -> dict[str, str | bool]:
    """Return the ``conditions``. ``sound`` is whether the meters, if any, are in tolerance."""
    advice = {"loading_pays": trip.pays} if options.sailing_time else {}
    meters = {} if sound is None else {"meters_in_tolerance": sound}
    return {"phase": _phase(trip), "totals_complete": trip.complete, **advice, **meters}


def _phase(trip: Trip) -> str:
    if trip.discharging:
        return "discharging"
    if trip.overflowing:
        return "overflowing"
    if trip.age < _WARM_UP or (trip.outage and not trip.dredging):
        return "unknown"
    if trip.dredging:
        return "loading"
    return "paused" if trip.at_work else "sailing"


def unobserved_outputs(trip: Trip, gauges: Gauges, flow_is_known: bool) -> set[str]:
    """Return the outputs about which the readings currently say nothing."""
    names = set() if trip.overflowing else {"overflow_density"}
    if trip.load_age is None:
        names.update(("loss_share", "cycle_production"))
    if not flow_is_known or (trip.closed and not trip.calm and not trip.discharging):
        names.update(("overflow_rate", "loss_rate"))
    if trip.outage or not flow_is_known:
        names.update(("overflow_density", "loss_rate", "production_rate"))
    if not trip.complete or (trip.outage and trip.dredging):
        names.update(("solids_pumped", "solids_diverted", *_LOST))
    for kind, own in (
        (gauges.weighing, ["hopper_mass"]),
        (gauges.sounding, ["hopper_volume", "overflow_rate"]),
    ):
        if all_silent(trip, kind):
            names.update(own, ("solids_aboard", "overflow_density", "loss_rate"))
            names.update(_LOST if trip.dredging else ())
    return names


def should_sail(conditions: Conditions) -> bool:
    """Return whether the ship is still loading, although that no longer pays."""
    return conditions.get("phase") in AT_WORK and conditions.get("loading_pays") is False


def share_lost_now(values: Values, conditions: Conditions) -> float | None:
    """Return the share of the incoming solids that overflows at this moment, if that is seen."""
    lost, pumped = values["loss_rate"], values["production_rate"]
    seen = lost.get("observed", True) and pumped.get("observed", True) and pumped["value"] > 0
    if not (seen and conditions.get("phase") == "overflowing"):
        return None
    return min(max(float(lost["value"] / pumped["value"]), 0.0), 1.0)


def answer(values: Values, conditions: Conditions) -> Answer:
    """Return whether to sail, and what this load holds and loses. Unseen figures are left out."""
    known = {name: v["value"] for name, v in values.items() if v.get("observed", True)}
    phase, facts = str(conditions.get("phase", "unknown")), []
    if "solids_aboard" in known:
        facts.append(f"{max(round(known['solids_aboard']), 0):,} t of solids aboard.")
    if (now := share_lost_now(values, conditions)) is not None:
        facts.append(f"Of the solids coming in now, {now:.0%} go overboard.")
    if "loss_share" in known and phase != "discharging":
        facts.append(f"Of all pumped since this load began, {known['loss_share']:.0f}% were lost.")
    if conditions.get("meters_in_tolerance") is False:
        facts.append("A pipe meter needs calibrating.")
    detail = " ".join(facts)
    if should_sail(conditions):
        return Answer("Stop loading and sail", detail, urgent=True)
    if phase in AT_WORK and conditions.get("loading_pays"):
        return Answer("Keep loading", detail)
    return Answer("Phase unknown" if phase == "unknown" else phase.capitalize(), detail)
