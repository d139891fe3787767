"""Formulas for reference evapotranspiration. Equation numbers are those of FAO-56.

Rates are in m/s, radiation in W/m2, temperatures in degC and pressures in kPa.
"""

import math

from edge_estimator.models.terms import DAY

_LATENT_HEAT = 2.45e9  # J for a cubic metre of water
_STEFAN_BOLTZMANN = 4.903e-3 / DAY
_ALBEDO = 0.23
_SOLAR_CONSTANT = 0.0820e6 / 60  # W/m2
YEAR = 365.2425


def saturation(temperature: float) -> float:
    """Return the vapour pressure of saturated air (11)."""
    return 0.6108 * math.exp(17.27 * temperature / (temperature + 237.3))


def psychrometric(elevation: float) -> float:
    """Return the psychrometric constant in kPa/K, at an elevation in m (7, 8)."""
    return 0.665e-3 * 101.3 * math.pow(1 - 0.0065 * elevation / 293, 5.26)


def net_radiation(radiation: float, temperature: float, vapour: float, clearness: float) -> float:
    """Return grass's net radiation (38 to 40). ``clearness`` is sunshine over a clear sky's."""
    emitted = _STEFAN_BOLTZMANN * (temperature + 273.16) ** 4 * (0.34 - 0.14 * math.sqrt(vapour))
    return (1 - _ALBEDO) * radiation - emitted * (1.35 * min(max(clearness, 0.3), 1.0) - 0.35)


def penman_monteith(
    net: float, temperature: float, vapour: float, wind: float, gamma: float, *, daily: bool
) -> float:
    """Return the rate for a day (6), or for part of one (53), when the ground takes some heat.

    ``wind`` is in m/s at 2 m, and ``gamma`` is the psychrometric constant. Dew is negative.
    """
    slope = _slope(temperature)
    ground = 0.0 if daily else 0.1 if net > 0 else 0.5
    transfer = (0.9 if daily else 0.037 * 24) / DAY / (temperature + 273)
    drying = gamma * transfer * wind * (saturation(temperature) - vapour)
    heating = slope * (1 - ground) * net / _LATENT_HEAT
    return (heating + drying) / (slope + gamma * (1 + 0.34 * wind))


def makkink(radiation: float, temperature: float, gamma: float = 0.0665) -> float:
    """Return Makkink's rate, from global radiation and air temperature."""
    slope = _slope(temperature)
    return 0.65 * slope / (slope + gamma) * max(radiation, 0.0) / _LATENT_HEAT


def hargreaves(extraterrestrial: float, mean: float, span: float) -> float:
    """Return Hargreaves's rate, from the day's mean temperature and its range ``span`` (52)."""
    return 0.0023 * (mean + 17.8) * math.sqrt(span) * extraterrestrial / _LATENT_HEAT


def extraterrestrial(latitude: float, longitude: float | None, end: float, dt: float) -> float:
    """Return the mean sunshine above the atmosphere (21 to 33), over ``dt`` seconds to ``end``.

    ``end`` is a Unix time. Without a longitude noon is unknown, so the mean is the whole day's.
    """
    day = ((end - dt / 2) / DAY) % YEAR + 0.5
    season = math.tau * day / 365
    declination, phi = 0.409 * math.sin(season - 1.39), math.radians(latitude)
    # The sine of the sun's height is level + swing * cos(hour angle).
    level, swing = math.sin(phi) * math.sin(declination), math.cos(phi) * math.cos(declination)
    sunset = math.acos(min(max(-level / swing, -1.0), 1.0))
    whole_day = 2 * (level * sunset + swing * math.sin(sunset))
    overhead = _SOLAR_CONSTANT * (1 + 0.033 * math.cos(season))
    if longitude is None:
        return overhead * whole_day / math.tau

    def since_noon(angle: float) -> float:
        days = round(angle / math.tau)
        lit = min(max(angle - days * math.tau, -sunset), sunset)
        return days * whole_day + level * lit + swing * math.sin(lit)

    b = math.tau * (day - 81) / 364
    ahead = 0.1645 * math.sin(2 * b) - 0.1255 * math.cos(b) - 0.025 * math.sin(b)  # hours
    angle = math.tau * (end % DAY / DAY + longitude / 360 + ahead / 24 - 0.5)
    turned = math.tau * max(dt, 1.0) / DAY
    return overhead * max(since_noon(angle) - since_noon(angle - turned), 0.0) / turned


def _slope(temperature: float) -> float:
    return 4098 * saturation(temperature) / (temperature + 237.3) ** 2
