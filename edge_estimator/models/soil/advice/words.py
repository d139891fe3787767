"""Puts the advice in words."""

from edge_estimator.models.protocol import Answer, Conditions, Values

_WEEK = 168.0  # h


def answer(values: Values, conditions: Conditions) -> Answer:
    """Return when and how much to irrigate. Times are rounded down, to err early."""
    known = {name: result["value"] for name, result in values.items()}
    # An estimate that an earlier release stored has only the need and the hours to stress.
    dose = known.get("irrigation_dose", known["irrigation_need"])
    hours = known.get("hours_to_irrigation", known["hours_to_stress"])
    detail = f"The root zone holds {known['available_fraction']:.0%} of its available water."
    if conditions.get("wait_for_rain"):
        return Answer("Wait for the rain that is forecast", detail)
    if dose < 0.5 or hours >= _WEEK:
        return Answer("No irrigation needed" + (" this week" if hours >= _WEEK else ""), detail)
    if "run_time" in known:
        detail = "Run for {} h {:02} min. ".format(*divmod(round(known["run_time"]), 60)) + detail
    if "irrigation_volume" in known:
        detail = f"That is {known['irrigation_volume']:,.0f} L. {detail}"
    if hours < 1:
        return Answer(f"Irrigate {dose:.0f} mm now", detail, urgent=True)
    when = f"{int(hours)} h" if hours < 48 else f"{int(hours / 24)} days"
    return Answer(f"Irrigate {dose:.0f} mm within {when}", detail, urgent=hours < 24)
