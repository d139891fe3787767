"""When and how much to irrigate, in words."""

from edge_estimator.models.protocol import Answer, Values

_WEEK = 168.0


def answer(values: Values) -> Answer:
    """Times are rounded down, so that who follows the advice is early."""
    need, hours, left = (
        values[name]["value"]
        for name in ("irrigation_need", "hours_to_stress", "available_fraction")
    )
    detail = f"The root zone holds {left:.0%} of its available water."
    if need < 1 or hours >= _WEEK:
        return Answer("No irrigation needed" + (" this week" if hours >= _WEEK else ""), detail)
    if hours < 1:
        return Answer(f"Irrigate {need:.0f} mm now", detail, urgent=True)
    when = f"{int(hours)} h" if hours < 48 else f"{int(hours / 24)} days"
    return Answer(f"Irrigate {need:.0f} mm within {when}", detail, urgent=hours < 24)
