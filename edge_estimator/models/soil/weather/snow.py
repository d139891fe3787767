"""A heated or weighing gauge reports snow as it falls, but the soil gets it when it melts."""

from edge_estimator.models.terms import Step

_SNOWS_BELOW = 0.0  # degC
_MELT = 4.0 / 86400  # mm/s for each degree above that


def through_snow(step: Step, pack: float) -> tuple[dict[str, float], float]:
    """The step's rain as it reaches the soil, if that differs, and the mm left lying."""
    rain, air = step.inputs.get("rain"), step.inputs.get("air_temperature")
    if rain is None or air is None or not step.dt:
        return {}, pack
    if air < _SNOWS_BELOW:
        return {"rain": 0.0}, pack + rain * step.dt
    melt = min(_MELT * (air - _SNOWS_BELOW) * step.dt, pack)
    return {"rain": rain + melt / step.dt}, pack - melt
