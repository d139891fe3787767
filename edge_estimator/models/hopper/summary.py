"""What the ship is doing and what it loses, in words."""

from edge_estimator.models.protocol import Answer, Conditions, Values

_AT_WORK = ("loading", "overflowing", "paused")


def answer(values: Values, conditions: Conditions) -> Answer:
    """No figure is given that the readings say nothing of."""
    known = {name: v["value"] for name, v in values.items() if v.get("observed", True)}
    phase, facts = str(conditions.get("phase", "unknown")), []
    if "solids_aboard" in known:
        facts.append(f"{max(round(known['solids_aboard']), 0):,} t of solids aboard.")
    if "loss_share" in known and phase != "discharging":
        facts.append(f"This load has lost {known['loss_share']:.0f}% so far.")
    detail = " ".join(facts)
    if phase in _AT_WORK and conditions.get("loading_pays") is False:
        return Answer("Stop loading and sail", detail, urgent=True)
    if phase == "overflowing" and "loss_rate" in known and known.get("production_rate", 0) > 0:
        share = min(max(known["loss_rate"] / known["production_rate"], 0.0), 1.0)
        return Answer(f"Losing {share:.0%} of solids", detail)
    return Answer("Phase unknown" if phase == "unknown" else phase.capitalize(), detail)
