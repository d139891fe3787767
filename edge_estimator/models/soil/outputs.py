"""What a grower reads: the water in the root zone, and when and how much to irrigate."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from edge_estimator.models.soil.bias_profile import BiasProfile
from edge_estimator.models.soil.grid import Grid
from edge_estimator.models.soil.options import SoilOptions
from edge_estimator.models.soil.richards.solver import BALANCE
from edge_estimator.models.terms import Array, Output, Sensor

_MM_A_DAY = 1000 * 86400.0
_HORIZON = 720.0
"""Hours beyond which the weather of the last days says nothing."""
_RUNOFF, _EVAPORATION, _TRANSPIRATION, _DRAINAGE = (
    BALANCE.index(name) for name in ("runoff", "evaporation", "transpiration", "drainage")
)


class Results:
    """The root zone is the configured one, wherever the roots are learnt to take their water."""

    def __init__(self, options: SoilOptions, grid: Grid, sensors: Sequence[Sensor]) -> None:
        self._options, self._grid, self._blend = options, grid, BiasProfile(grid, sensors)
        self._root_zone = 1000 * grid.above(options.roots)
        positive, hidden = (0.0, math.inf), self._blend.unexplained_in
        zone, column = hidden(self._root_zone), hidden(1000 * grid.thickness)
        self.outputs = {
            "irrigation_need": Output("mm", limits=positive),
            "hours_to_stress": Output("h", limits=(0.0, _HORIZON)),
            "depletion": Output("mm"),
            "stress_depletion": Output("mm"),
            "available_fraction": Output("1", limits=(0.0, 1.0)),
            "root_zone_storage": Output("mm", limits=positive, unexplained=zone),
            "column_storage": Output("mm", limits=positive, unexplained=column),
            "evapotranspiration": Output("mm/d", limits=positive),
            "drainage": Output("mm/d"),
            "runoff": Output("mm/d"),
            "depth": Output("m", "profile", uncertain=False),
            "water_content": Output(
                "m3/m3",
                "profile",
                limits=(0.0, 1.0),
                unexplained=self._blend.unexplained,
                heat_map=True,
            ),
            "pressure_head": Output("m", "profile", uncertain=False),
        }

    def __call__(
        self, profiles: Array, rates: Array, biases: Array | None, use: Array
    ) -> Mapping[str, Array]:
        """From the solver's survey, and the m/s that the crop takes from the root zone."""
        options, contents = self._options, self._blend(profiles[:3], biases)
        storage, full, wilted = contents @ self._root_zone
        if options.field_capacity is not None and options.wilting_point is not None:
            full = np.full_like(full, 1000 * options.roots * options.field_capacity)
            wilted = np.full_like(full, 1000 * options.roots * options.wilting_point)
        depletion, available = full - storage, np.maximum(full - wilted, 1e-3)
        threshold, rates = options.allowed_depletion * available, _MM_A_DAY * rates
        # Water above field capacity drains away, so it buys no time.
        margin = threshold - np.maximum(depletion, 0.0)
        return {
            "irrigation_need": depletion,
            "hours_to_stress": 24 * margin / np.maximum(_MM_A_DAY * use, 1e-3),
            "depletion": depletion,
            "stress_depletion": threshold,
            "available_fraction": 1 - depletion / available,
            "root_zone_storage": storage,
            "column_storage": 1000 * (contents[0] @ self._grid.thickness),
            "evapotranspiration": rates[:, _EVAPORATION] + rates[:, _TRANSPIRATION],
            "drainage": rates[:, _DRAINAGE],
            "runoff": rates[:, _RUNOFF],
            "depth": self._grid.centres[None].repeat(len(storage), axis=0),
            "water_content": contents[0],
            "pressure_head": profiles[3],
        }
