"""What sensors can report to the soil model."""

from dataclasses import replace

from edge_estimator.models.terms import Habits, Quantity, Role

_HOUR = 3600.0
_DEEPEST_POND = 1.0
"""Metres of water on the ground. A higher head is a suction that has lost its sign."""
_CONTENT = Habits(
    jump=0.05,
    pace=0.05 / (24 * _HOUR),
    raised_by=("rain", "irrigation"),
    lag=3 * _HOUR,
    # Enough to fill the canopy, and to wet dry soil down to the probe.
    dose=10.0,
    dose_per_metre=200.0,
    patience=48 * _HOUR,
)
# Heads span decades, so in dry soil a jump is a factor.
_HEAD = replace(_CONTENT, jump=1.0, pace=2.0 / (24 * _HOUR), relative=1.0)


def _water(name: str, additive: bool, steepest: float) -> dict[str, Quantity]:
    """Water on the surface, as an amount, a counter and a rate."""
    amount = Quantity(
        "mm",
        Role.AMOUNT,
        limits=(0.0, 500.0),
        feeds=name,
        additive=additive,
        valid_for=3 * _HOUR,
        steepest=steepest,
    )
    return {
        name: amount,
        f"{name}_total": replace(amount, role=Role.COUNTER, limits=(0.0, 1e9)),
        f"{name}_rate": replace(amount, unit="mm/h", role=Role.HOURLY_RATE),
    }


def _weather(unit: str, lowest: float, highest: float) -> Quantity:
    return Quantity(unit, Role.MEAN, limits=(lowest, highest), valid_for=3 * _HOUR)


QUANTITIES = {
    "water_content": Quantity(
        "m3/m3",
        noise=0.003,
        limits=(0.0, 1.0),
        at_depth=True,
        habits=_CONTENT,
        device_class="moisture",
    ),
    "pressure_head": Quantity(
        "m", noise=0.1, limits=(-1e4, 50.0), at_depth=True, habits=_HEAD, ceiling=_DEEPEST_POND
    ),
    **_water("rain", additive=False, steepest=200.0),
    **_water("irrigation", additive=True, steepest=300.0),
    # Dew makes hourly reference ET slightly negative, as a cold sky does a pyranometer's reading.
    "reference_et": Quantity("mm", Role.STEADY_AMOUNT, limits=(-1.0, 100.0), valid_for=36 * _HOUR),
    "solar_radiation": _weather("W/m2", -30.0, 1600.0),
    "air_temperature": _weather("degC", -70.0, 65.0),
    "soil_temperature": _weather("degC", -50.0, 80.0),
    "relative_humidity": _weather("%", 0.0, 105.0),
    "wind_speed": _weather("m/s", 0.0, 100.0),
}
