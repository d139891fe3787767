"""Reference evapotranspiration from whatever a site measures."""

import math
from collections.abc import Mapping

_PSYCHROMETRIC = 0.0665  # kPa/K, near sea level
_LATENT_HEAT = 2.45e9  # J for a cubic metre of water


def reference_rate(inputs: Mapping[str, float], fallback: float) -> float:
    """In m/s: as reported, else from sunshine and temperature, else the fallback."""
    if "reference_et" in inputs:
        return max(inputs["reference_et"], 0.0) / 1000
    if "solar_radiation" in inputs and "air_temperature" in inputs:
        return makkink(inputs["solar_radiation"], inputs["air_temperature"])
    return fallback


def makkink(radiation: float, temperature: float) -> float:
    """Makkink's rate in m/s, from global radiation in W/m2 and air temperature in degC."""
    shifted = temperature + 237.3
    slope = 4098 * 0.6108 * math.exp(17.27 * temperature / shifted) / shifted**2
    return 0.65 * slope / (slope + _PSYCHROMETRIC) * max(radiation, 0.0) / _LATENT_HEAT
