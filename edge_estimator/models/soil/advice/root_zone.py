"""What is known of the root zone beforehand, and how the probes stand for it."""

from collections.abc import Callable, Sequence

import numpy as np

from edge_estimator.models.soil.grid import Grid
from edge_estimator.models.soil.options import Hydraulics, SoilOptions
from edge_estimator.models.terms import Array, Sensor

CAPACITIES = {
    "sand": (0.12, 0.07),
    "loamy sand": (0.15, 0.09),
    "sandy loam": (0.23, 0.12),
    "loam": (0.25, 0.12),
    "silt": (0.32, 0.16),
    "silt loam": (0.29, 0.16),
    "sandy clay loam": (0.27, 0.15),
    "clay loam": (0.32, 0.19),
    "silty clay loam": (0.335, 0.205),
    "sandy clay": (0.33, 0.21),
    "silty clay": (0.36, 0.23),
    "clay": (0.36, 0.24),
}
"""Field capacity and wilting point, after FAO-56's table 19: its middle field capacity and, to err
on the safe side, its least available water. It lacks three textures, which lie between the others.
"""
_FULL_HEADS, _BY_N = (-2.0, -1.0), (1.3, 1.9)
"""The head in m at field capacity, in a fine and a coarse soil, and van Genuchten's n of each."""
_WILTING_HEAD = -150.0
_MOST_EXCESS = 0.5
"""The most water above field capacity that a tension can stand for, in available waters."""


class RootZone:
    """The wetted part of the grown crop's root zone. Its mm are over the whole field."""

    def __init__(
        self,
        options: SoilOptions,
        grid: Grid,
        probes: Sequence[Sensor],
        curve_capacities: Array,
        water_at: Callable[[Sensor, float], float],
    ) -> None:
        """``curve_capacities`` ``[2, n]`` are what the cells' curves give, for soils by parameter.

        ``water_at`` gives the water content that a probe's reading implies.
        """
        self.size = 1000 * options.roots * options.irrigation.wetted_fraction
        """The mm of water that one m3/m3 stands for."""
        typical, soils = curve_capacities.copy(), options.layers or (options,)
        for index, layer in enumerate(soils):
            if layer.texture and all(getattr(layer, key) is None for key in Hydraulics._fields):
                typical[:, grid.layer == index] = np.array(CAPACITIES[layer.texture])[:, None]
        full, wilted = (typical @ grid.above(options.roots) / options.roots).tolist()
        self.typical_capacity: float = full
        self.capacity: float = options.field_capacity or full
        self.available: float = min(max(full - wilted, 0.01), 0.8 * self.capacity)
        if options.wilting_point is not None:
            self.available = self.capacity - options.wilting_point

        inside = [probe for probe in probes if (probe.depth or 0.0) <= options.roots] or probes
        self.tensiometers = [probe for probe in inside if probe.quantity == "pressure_head"]
        self.probes = [p for p in inside if p.quantity == "water_content"] or self.tensiometers
        """The probes that give the level. Tension counts only where nothing reads water content."""
        self.by_tension = bool(self.probes) and self.probes is self.tensiometers
        if options.irrigation.threshold and not self.tensiometers:
            raise ValueError("irrigation.threshold needs a pressure_head sensor in the root zone")
        self._water_at = water_at
        self._ends: dict[str, tuple[float, float]] = {}
        for sensor in self.tensiometers:
            n = soils[grid.layer_at(sensor.depth or 0.0)].hydraulics().n
            head = float(np.interp(n, _BY_N, _FULL_HEADS))
            self._ends[sensor.name] = water_at(sensor, head), water_at(sensor, _WILTING_HEAD)
        self.shares: dict[str, float] = {}
        """The share of the root zone that each probe is nearest to."""
        self.reach = 0.5
        """The mean distance to the nearest probe, as a share of the root zone's depth."""
        if self.probes:
            depths = (np.arange(200) + 0.5) / 200 * options.roots
            distances = np.abs(depths[:, None] - [probe.depth or 0.0 for probe in self.probes])
            nearest = distances == distances.min(axis=1, keepdims=True)
            shares = (nearest / nearest.sum(axis=1, keepdims=True)).mean(axis=0).tolist()
            self.shares = {p.name: share for p, share in zip(self.probes, shares, strict=True)}
            self.reach = min(float(distances.min(axis=1).mean()) / options.roots, 0.5)

    def level(self, probe: Sensor, reading: float) -> float:
        """Return the mm that the root zone would hold if all of it were as this probe reads."""
        if probe.quantity == "water_content":
            return self.size * reading
        return self.size * (self.capacity - self.available * self.used_at(probe, reading))

    def used_at(self, tensiometer: Sensor, head: float) -> float:
        """Return the share of the available water that is gone at a head in m.

        Only the shape of the retention curve is used, since its ends are far less certain.
        """
        full, wilted = self._ends[tensiometer.name]
        used = (full - self._water_at(tensiometer, head)) / max(full - wilted, 1e-9)
        return max(used, -_MOST_EXCESS)
