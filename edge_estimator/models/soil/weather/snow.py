"""Delays snow until it melts, since a heated or weighing gauge reports it as it falls."""

from edge_estimator.models.terms import Step

_SNOWS_BELOW = 0.0  # degC
_MELT = 4.0 / 86400  # mm/s for each degree above that


def through_snow(step: Step, pack: float) -> tuple[dict[str, float], float]:
    """Return the rain input that reaches the soil, if it differs, and the mm of snow left."""
    rain, air = step.inputs.get("rain"), step.inputs.get("air_temperature")
    if rain is None or air is None or not step.dt:
        return {}, pack
    if air < _SNOWS_BELOW:
        return {"rain": 0.0}, pack + rain * step.dt
    melt = min(_MELT * (air - _SNOWS_BELOW) * step.dt, pack)
    return {"rain": rain + melt / step.dt}, pack - melt
