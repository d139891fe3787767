"""What soil allows a probe to read: how wet, how dry, and how fast it can change.

Readings are taken as *wetness*: a water content in m3/m3, or for a tension sensor a like scale.
No limit comes from the filter, so a model that is wrong cannot reject a probe that is right.
"""

import math

from edge_estimator.models.soil.options import Hydraulics
from edge_estimator.models.terms import DAY, Sensor

_LEAST_NOISE = 0.003
_THIRST = 3.0
"""How many times the reference evapotranspiration may come from the layer around one probe."""
CREEP = 0.025 / DAY
"""The wetness a second that any soil may lose besides, as when the water table sinks."""
_TENSION_RATE = 0.2 / DAY
"""What a tension sensor may lose in all. Suction in drying sand can grow a hundredfold a day."""
_AIR, _FIRST_AIR = 0.04, 0.012
"""A probe is in the air below the first level if it read twice as much, and below the second if it
has never read more. It also is at a quarter of what it read, at any level."""
_PORES, _ORGANIC_PORES = 0.6, 0.75
"""The pore space of the loosest mineral soil, and what a probe may reach by small steps."""


class Limits:
    """The limits at one probe, in its layer's configured ``soil``."""

    def __init__(self, probe: Sensor, soil: Hydraulics) -> None:
        self.moisture = probe.quantity == "water_content"
        self.soil, self._layer = soil, 0.1 + (probe.depth or 0.0) / 2
        self.noise = max(probe.noise, _LEAST_NOISE) if self.moisture else _LEAST_NOISE

    def wetness(self, reading: float) -> float:
        """Return a reading as wetness. A decade of suction counts as 0.1, as in a typical soil."""
        return reading if self.moisture else 0.6 - 0.1 * math.log10(1 - min(reading, 0.0))

    def test_level(self, wetness: float, last: float | None, wettest: float) -> tuple[str, float]:
        """Return the likelier of two faults and its test ratio, given what was believed so far."""
        if not self.moisture:
            return "ok", 0.0
        air = _FIRST_AIR if last is None else max(min(_AIR, last / 2), last / 4)
        pores = max(self.soil.theta_s + 0.1, _PORES, min(wettest + 0.05, _ORGANIC_PORES))
        dry, wet = air / max(wetness, 1e-3), wetness / pores
        return ("too_dry", dry**2) if dry > wet else ("too_wet", wet**2)

    def drainage(self, wetness: float) -> float:
        """Return the wetness a second that can drain from soil this wet, by Mualem's formula."""
        if not self.moisture:
            return 0.0
        conductivity, full, dry, _, n = self.soil
        # It is taken a little drier than read, since conductivity soars near saturation.
        filled, m = max(min(wetness, full) - 0.04 - dry, 0.0) / (full - dry), 1 - 1 / n
        conductivity *= math.sqrt(filled) * (1 - (1 - filled ** (1 / m)) ** m) ** 2
        return float(conductivity) / self._layer

    def uptake(self, seconds: float, demand: float) -> float:
        """Return the wetness that sun and roots can take in a time with this reference ET, in m."""
        if not self.moisture:
            return _TENSION_RATE * seconds
        return CREEP * seconds + _THIRST * demand / self._layer
