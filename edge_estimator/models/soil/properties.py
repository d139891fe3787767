"""The named parameters of a soil and its crop, and the solver's arrays that follow from them."""

import numpy as np

from edge_estimator.models.protocol import NOTHING, Learnt
from edge_estimator.models.soil.evapotranspiration import reference_rate
from edge_estimator.models.soil.grid import Grid
from edge_estimator.models.soil.options import SoilOptions
from edge_estimator.models.soil.richards.arrays import prepare
from edge_estimator.models.soil.textures import HIGHEST, LEAST_SPAN, LOWEST, Hydraulics
from edge_estimator.models.terms import Array, Parameter, Step

_CROP = ("crop_coefficient", "crop_cover", "root_depth")
_UNITS = ("m/s", "m3/m3", "m3/m3", "1/m", "1")
_ORIGINS = {"saturated_conductivity": 0.0, "alpha": 0.0, "n": 1.0}
_LOWEST, _HIGHEST = np.array(LOWEST), np.array(HIGHEST)


class Properties:
    """A hydraulic parameter names the top layer's value, and the other layers move with it.

    They keep their ratio to the top layer in conductivity, alpha and n - 1, and their
    difference from it in theta_s and theta_r.
    """

    def __init__(self, options: SoilOptions, grid: Grid) -> None:
        layers = [layer.hydraulics() for layer in options.layers or [options]]
        self._options, self._grid = options, grid
        self._cells = np.array(layers)[grid.layer]
        self.parameters = _parameters(options, layers[0])
        self._materials = prepare(self._cells[None], options.air_entry)
        self._demands = self._share_demand(NOTHING)
        self._root_zone = grid.above(np.array([options.roots]))

    def materials(self, learnt: Learnt = NOTHING) -> Array:
        """The solver's materials: one row, or one for each member if their soils differ."""
        if not (names := [name for name in Hydraulics._fields if name in learnt]):
            return self._materials
        cells = np.tile(self._cells, (len(learnt[names[0]]), 1, 1))
        for name in names:
            column = cells[:, :, Hydraulics._fields.index(name)]
            new, old = learnt[name][:, None], self.parameters[name].value
            if name in ("theta_s", "theta_r"):
                column += new - old
            elif name == "n":
                column[:] = 1 + (column - 1) * (new - 1) / (old - 1)
            else:
                column *= new / old
        cells = cells.clip(_LOWEST, _HIGHEST)
        cells[:, :, 2] = np.minimum(cells[:, :, 2], cells[:, :, 1] - LEAST_SPAN)
        return prepare(cells, self._options.air_entry)

    def forcing(self, step: Step, learnt: Learnt = NOTHING) -> Array:
        """The solver's forcing: one row, or one for each member if their crops differ."""
        if learnt and (unknown := learnt.keys() - self.parameters.keys()):
            raise ValueError(f'the soil has no parameter "{min(unknown)}"')
        shares = self._demands if learnt.keys().isdisjoint(_CROP) else self._share_demand(learnt)
        forcing = shares * reference_rate(step.inputs, self._options.reference_et)
        forcing[:, 0] = (step.inputs.get("rain", 0.0) + step.inputs.get("irrigation", 0.0)) / 1000
        return forcing

    def root_zone(self, learnt: Learnt = NOTHING) -> Array:
        """The metres of each cell within reach of the roots, ``[1 or batch, n]``."""
        if "root_depth" in learnt:
            return self._grid.above(self._value("root_depth", learnt))
        return self._root_zone

    def nudges(self, learnt: Learnt) -> tuple[Learnt, Array]:
        """A batch of the learnt values and then of each nudged in turn, and the nudges ``[p]``."""
        known = [self.parameters[name] for name in learnt]
        values = np.concatenate(list(learnt.values()))
        sizes = 1e-7 * np.array([p.sd for p in known])
        sizes[values + sizes > [p.upper for p in known]] *= -1
        table = values + np.eye(len(known) + 1, len(known), k=-1) * sizes
        return dict(zip(learnt, table.T, strict=True)), sizes

    def _value(self, name: str, learnt: Learnt) -> Array:
        known = self.parameters[name]
        if name not in learnt:
            return np.array([known.value])
        return np.minimum(np.maximum(learnt[name], known.lower), known.upper)

    def _share_demand(self, learnt: Learnt) -> Array:
        """Rows of forcing for a unit of reference evapotranspiration."""
        coefficient, cover, depth = (self._value(name, learnt) for name in _CROP)
        roots = self._grid.roots(depth, self._options.root_shape == "tapered")
        uptake = (coefficient * cover)[:, None] * roots
        shares = np.zeros((len(uptake), 2 + uptake.shape[1]))
        shares[:, 1], shares[:, 2:] = coefficient * (1 - cover), uptake
        return shares


def _parameters(options: SoilOptions, top: Hydraulics) -> dict[str, Parameter]:
    spreads = (top.saturated_conductivity, 0.04, 0.02, 0.4 * top.alpha, 0.25 * (top.n - 1))
    rows = zip(Hydraulics._fields, top, _UNITS, spreads, LOWEST, HIGHEST, strict=True)
    return {
        **{
            name: Parameter(value, unit, sd, low, high, _ORIGINS.get(name))
            for name, value, unit, sd, low, high in rows
        },
        "crop_coefficient": Parameter(options.crop_coefficient, "1", 0.3, 0.0, 3.0, 0.0),
        "crop_cover": Parameter(options.crop_cover, "1", 0.2, 0.0, 1.0),
        "root_depth": Parameter(options.roots, "m", 0.3 * options.roots, 0.01, options.depth, 0.0),
    }
