"""Puts the advice in words."""

from edge_estimator.models.protocol import Answer, Conditions, Values
from edge_estimator.models.soil.advice.schedule import LEAST_DOSE

_WEEK = 168.0  # h
OUT_OF_SEASON = "If it is growing, check planted and stage_days."


def duration(minutes: float) -> str:
    """Return a run time in hours and minutes, or in seconds if it is very short."""
    if minutes < 2:
        return f"{60 * minutes:.0f} s"
    hours, rest = divmod(round(minutes), 60)
    return " ".join([f"{hours} h"] * bool(hours) + [f"{rest} min"] * bool(rest))


def litres(volume: float) -> str:
    """Return a volume to three digits, which is more than is known of it."""
    return f"{float(f'{volume:.3g}'):,.{int(volume < 10)}f} L"


def answer(values: Values, conditions: Conditions) -> Answer:
    """Return when and how much to irrigate. Times are rounded down, to err early."""
    known = {name: result["value"] for name, result in values.items()}
    # An estimate that an earlier release stored has only the need and the hours to stress.
    dose = known.get("irrigation_dose", known["irrigation_need"])
    hours = known.get("hours_to_irrigation", known["hours_to_stress"])
    left, doubt = known["available_fraction"], 1.96 * values["available_fraction"]["sd"]
    detail = f"The root zone holds {left:.0%} of its available water, give or take {doubt:.0%}."
    if conditions.get("in_season") is False:
        return Answer("No advice: the crop is out of season", f"{OUT_OF_SEASON} {detail}")
    if conditions.get("wait_for_rain"):
        return Answer("Wait for the rain that is forecast", detail)
    if dose < LEAST_DOSE or hours >= _WEEK:
        return Answer("No irrigation needed" + (" this week" if hours >= _WEEK else ""), detail)
    if "run_time" in known:
        detail = f"Run for {duration(known['run_time'])}. {detail}"
    if "irrigation_volume" in known:
        detail = f"That is {litres(known['irrigation_volume'])}. {detail}"
    if hours < 1:
        return Answer(f"Irrigate {dose:.0f} mm now", detail, urgent=True)
    when = f"{int(hours)} h" if hours < 48 else f"{int(hours / 24)} days"
    return Answer(f"Irrigate {dose:.0f} mm within {when}", detail, urgent=hours < 24)
