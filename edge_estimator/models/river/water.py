"""The effect of fresh water's temperature on its oxygen saturation and reaction rates."""

import math

REFERENCE_TEMPERATURE = 20.0
"""The temperature, in degC, at which rates are given."""

_BENSON_KRAUSE = -139.34411, 1.575701e5, -6.642308e7, 1.2438e10, -8.621949e11


def saturation(temperature: float, pressure: float) -> float:
    """Return the mg/L of oxygen in equilibrium with air. The arguments are in degC and kPa."""
    kelvin = temperature + 273.15
    at_sea_level = math.exp(sum(c / kelvin**power for power, c in enumerate(_BENSON_KRAUSE)))
    return at_sea_level * pressure / 101.325


def decay_factor(temperature: float) -> float:
    """Return how much faster organic matter decays than at 20 degC."""
    return math.pow(1.047, temperature - REFERENCE_TEMPERATURE)


def reaeration_factor(temperature: float) -> float:
    """Return how much faster oxygen crosses the surface than at 20 degC."""
    return math.pow(1.024, temperature - REFERENCE_TEMPERATURE)
