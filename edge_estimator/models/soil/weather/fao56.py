"""Formulas for reference evapotranspiration. Equation numbers are those of FAO-56.

Rates are in m/s, radiation in W/m2, temperatures in degC and pressures in kPa.
"""

import math

from edge_estimator.models.soil.weather.sun import DAY

_LATENT_HEAT = 2.45e9  # J for a cubic metre of water
_STEFAN_BOLTZMANN = 4.903e-3 / DAY
_ALBEDO = 0.23


def saturation(temperature: float) -> float:
    """The vapour pressure of saturated air (11)."""
    return 0.6108 * math.exp(17.27 * temperature / (temperature + 237.3))


def psychrometric(elevation: float) -> float:
    """In kPa/K, at an elevation in m (7, 8)."""
    return 0.665e-3 * 101.3 * math.pow(1 - 0.0065 * elevation / 293, 5.26)


def net_radiation(radiation: float, temperature: float, vapour: float, clearness: float) -> float:
    """What grass keeps (38 to 40). ``clearness`` is the sunshine over that of a clear sky."""
    emitted = _STEFAN_BOLTZMANN * (temperature + 273.16) ** 4 * (0.34 - 0.14 * math.sqrt(vapour))
    return (1 - _ALBEDO) * radiation - emitted * (1.35 * min(max(clearness, 0.3), 1.0) - 0.35)


def penman_monteith(
    net: float, temperature: float, vapour: float, wind: float, gamma: float, *, daily: bool
) -> float:
    """For a day (6), or for part of one (53), in which the ground takes a share of the heat.

    ``wind`` is in m/s at 2 m, and ``gamma`` is the psychrometric constant. Dew is negative.
    """
    slope = _slope(temperature)
    ground = 0.0 if daily else 0.1 if net > 0 else 0.5
    transfer = (0.9 if daily else 0.037 * 24) / DAY / (temperature + 273)
    drying = gamma * transfer * wind * (saturation(temperature) - vapour)
    heating = slope * (1 - ground) * net / _LATENT_HEAT
    return (heating + drying) / (slope + gamma * (1 + 0.34 * wind))


def makkink(radiation: float, temperature: float, gamma: float = 0.0665) -> float:
    """From global radiation and air temperature."""
    slope = _slope(temperature)
    return 0.65 * slope / (slope + gamma) * max(radiation, 0.0) / _LATENT_HEAT


def hargreaves(extraterrestrial: float, mean: float, span: float) -> float:
    """From the day's mean temperature and the span between its extremes (52)."""
    return 0.0023 * (mean + 17.8) * math.sqrt(span) * extraterrestrial / _LATENT_HEAT


def _slope(temperature: float) -> float:
    return 4098 * saturation(temperature) / (temperature + 237.3) ** 2
