"""What moisture probes and tensiometers read."""

from collections.abc import Sequence

import numpy as np

from edge_estimator.models.protocol import Learnt
from edge_estimator.models.soil.grid import Grid
from edge_estimator.models.soil.options import SoilOptions
from edge_estimator.models.soil.richards.observation import ObservationOperator
from edge_estimator.models.terms import Sensor

_RETENTION = ("theta_s", "theta_r", "alpha", "n")


class Probes:
    """Readings as a linear function of the cells' water contents and heads."""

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
        # Below the last centre, water that cannot drain freely stands at rest.
        standing = options.bottom == "closed" or options.water_table is not None
        offsets = np.maximum(self.depths - grid.centres[-1], 0) * self.reads_head * standing
        self.taps = ObservationOperator(weights, offsets, self.reads_head, as_head=options.as_head)
        # Sensors that read the state itself do not depend on the retention curve.
        direct = bool((self.reads_head == options.as_head).all())
        self._felt = _RETENTION if not direct else () if options.as_head else ("theta_s",)

    def affected_by(self, learnt: Learnt) -> Learnt:
        """Those of the parameters that a reading depends on."""
        return {name: learnt[name] for name in self._felt if name in learnt}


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
