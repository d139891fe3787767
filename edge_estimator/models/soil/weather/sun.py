"""Sunshine at the top of the atmosphere, after FAO-56's equations 21 to 33."""

import math

DAY = 86400.0
_SOLAR_CONSTANT = 0.0820e6 / 60  # W/m2
_YEAR = 365.2425


def extraterrestrial(latitude: float, longitude: float | None, end: float, dt: float) -> float:
    """The mean in W/m2 over the ``dt`` seconds before the Unix time ``end``.

    Without a longitude the time of noon is unknown, and the mean is that of the whole day.
    """
    day = ((end - dt / 2) / DAY) % _YEAR + 0.5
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
