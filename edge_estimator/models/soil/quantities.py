"""The soil's sensors: the quantities that they report, and what probes read of the state."""

from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np

from edge_estimator.models.protocol import Learnt
from edge_estimator.models.soil.grid import Grid
from edge_estimator.models.soil.options import SoilOptions
from edge_estimator.models.soil.richards.conversions import ObservationOperator
from edge_estimator.models.terms import DAY, HOUR, Habits, Quantity, Role, Sensor

_RETENTION = ("theta_s", "theta_r", "alpha", "n")
_DEEPEST_POND = 1.0
"""The most metres of water on the ground. A higher head is a suction that has lost its sign."""
_CONTENT = Habits(
    jump=0.05,
    pace=0.05 / DAY,
    raised_by=("rain", "irrigation"),
    lag=3 * HOUR,
    # Enough to fill the canopy, and to wet dry soil down to the probe.
    dose=10.0,
    dose_per_metre=200.0,
    patience=48 * HOUR,
)
# Heads span decades, so in dry soil a jump is a factor.
_HEAD = replace(_CONTENT, jump=1.0, pace=2.0 / DAY, relative=1.0)


def _water(name: str, additive: bool, steepest: float) -> dict[str, Quantity]:
    """Return the quantities for water on the surface: an amount, a counter and a rate."""
    amount = Quantity(
        "mm",
        Role.AMOUNT,
        limits=(0.0, 500.0),
        feeds=name,
        additive=additive,
        valid_for=3 * HOUR,
        steepest=steepest,
        area=attrgetter("irrigation.area") if additive else None,
    )
    return {
        name: amount,
        f"{name}_total": replace(amount, role=Role.COUNTER, limits=(0.0, 1e9)),
        f"{name}_rate": replace(amount, unit="mm/h", role=Role.HOURLY_RATE),
    }


def _weather(unit: str, lowest: float, highest: float) -> Quantity:
    return Quantity(unit, Role.MEAN, limits=(lowest, highest), valid_for=3 * HOUR)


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
    "reference_et": Quantity(
        "mm", Role.STEADY_AMOUNT, limits=(-1.0, 100.0), valid_for=36 * HOUR, steepest=2.0
    ),
    "rain_forecast": Quantity("mm", Role.FORECAST, limits=(0.0, 1000.0)),
    "reference_et_forecast": Quantity("mm", Role.FORECAST, limits=(-1.0, 30.0)),
    "solar_radiation": _weather("W/m2", -30.0, 1600.0),
    "air_temperature": _weather("degC", -70.0, 65.0),
    "soil_temperature": _weather("degC", -50.0, 80.0),
    "relative_humidity": _weather("%", 0.0, 105.0),
    "wind_speed": _weather("m/s", 0.0, 100.0),
}


class Probes:
    """Models moisture probes and tensiometers as linear in the cells' water contents and heads."""

    def __init__(self, options: SoilOptions, grid: Grid, sensors: Sequence[Sensor]) -> None:
        self.depths = np.array([_depth(sensor, options.depth) for sensor in sensors])
        self.reads_head = np.array([s.quantity == "pressure_head" for s in sensors], dtype=bool)
        weights = np.zeros((len(sensors), len(grid.centres)))
        for row, depth, head in zip(weights, self.depths, self.reads_head, strict=True):
            # Head is continuous across the edge of a layer; water content is not.
            row[:] = grid.weights(depth, within_layer=not head)
        by_probe, by_tensiometer = weights[~self.reads_head], weights[self.reads_head]
        self.blind_to_pressure = by_probe.any(axis=0) & ~by_tensiometer.any(axis=0)
        """The cells ``[n]`` that a moisture probe reads and no tensiometer does."""
        # Below the last centre, water that cannot drain freely is hydrostatic.
        standing = options.bottom == "closed" or options.water_table is not None
        offsets = np.maximum(self.depths - grid.centres[-1], 0) * self.reads_head * standing
        self.operator = ObservationOperator(
            weights, offsets, self.reads_head, as_head=options.as_head
        )
        # Sensors that read the state itself do not depend on the retention curve.
        direct = bool((self.reads_head == options.as_head).all())
        self._relevant = _RETENTION if not direct else () if options.as_head else ("theta_s",)

    def affected_by(self, learnt: Learnt) -> Learnt:
        """Return those of the learnt parameters that a reading depends on."""
        return {name: learnt[name] for name in self._relevant if name in learnt}


def _depth(sensor: Sensor, bottom: float) -> float:
    if sensor.depth is None or sensor.depth < 0:
        raise ValueError(f'sensor "{sensor.name}" needs a depth below the surface, like "10 cm"')
    if sensor.depth > bottom:
        raise ValueError(
            f'sensor "{sensor.name}" at {sensor.depth:g} m is below the column, which ends at '
            f'{bottom:g} m; give the model depth = "{1.25 * sensor.depth:.3g} m", or check the '
            "unit of the sensor's depth"
        )
    return sensor.depth
