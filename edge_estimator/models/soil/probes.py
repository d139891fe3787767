"""What moisture probes and tensiometers read."""

from collections.abc import Sequence

import numpy as np

from edge_estimator.models.protocol import Learnt
from edge_estimator.models.soil.grid import Grid
from edge_estimator.models.soil.options import SoilOptions
from edge_estimator.models.terms import Array, Sensor

_RETENTION = ("theta_s", "theta_r", "alpha", "n")


class Probes:
    """Readings as a linear function of the cells' water contents and heads."""

    def __init__(self, options: SoilOptions, grid: Grid, sensors: Sequence[Sensor]) -> None:
        n = len(grid.centres)
        self.depths = np.array([_depth(sensor, options.depth) for sensor in sensors])
        self.reads_head = np.array([s.quantity == "pressure_head" for s in sensors], dtype=bool)
        self._weights = np.zeros((2 * n, len(sensors)))
        for column, depth, head in zip(self._weights.T, self.depths, self.reads_head, strict=True):
            # Head is continuous across the edge of a layer; water content is not.
            column.reshape(2, n)[int(head)] = grid.weights(depth, within_layer=not head)
        by_probe, by_tensiometer = self._weights.any(axis=1).reshape(2, n)
        self.blind_to_pressure = by_probe & ~by_tensiometer
        """The cells ``[n]`` that a moisture probe reads and no tensiometer does."""
        # Below the last centre, water that cannot drain freely stands at rest.
        standing = options.bottom == "closed" or options.water_table is not None
        self._offsets = np.maximum(self.depths - grid.centres[-1], 0) * self.reads_head * standing
        # Sensors that read the state itself do not depend on the retention curve.
        direct = bool((self.reads_head == options.as_head).all())
        self._felt = _RETENTION if not direct else () if options.as_head else ("theta_s",)

    def affected_by(self, learnt: Learnt) -> Learnt:
        """Those of the parameters that a reading depends on."""
        return {name: value for name, value in learnt.items() if name in self._felt}

    def read(self, profiles: Array) -> Array:
        """``[batch, m]`` from the water contents and heads ``[batch, 2 n]``."""
        readings: Array = profiles @ self._weights + self._offsets
        return readings

    def jacobian(self, slopes: Array) -> Array:
        """``[m, n]`` from the slopes ``[2 n]`` of the water contents and heads by the state."""
        both, n = self._weights.T * slopes, len(slopes) // 2
        return both[:, :n] + both[:, n:]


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
