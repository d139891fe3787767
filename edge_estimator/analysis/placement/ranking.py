"""Ranks probe depths, by Liu et al.'s orthogonal ranking and by the error that they leave."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product

import numpy as np

from edge_estimator.analysis.observability import (
    covariances,
    orthogonal_ranking,
    sensitivity,
    singular_values,
)
from edge_estimator.analysis.trajectory import Trajectory, linearize
from edge_estimator.estimators.ekf_rem import RecursiveEMOptions
from edge_estimator.models.learning.augmented import Augmented
from edge_estimator.models.learning.options import Learning, UnknownInputs
from edge_estimator.models.protocol import Model
from edge_estimator.models.terms import Array, Role, Sensor
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.site import SiteSettings

TOLERANCE = 1e-12
"""The share of the largest singular value below which one does not count towards the rank."""
_MAX_DEPTHS, _MAX_STAGES = 32, 300
_MAX_CELLS = 64
"""The limit on a model's cells, since the search time grows with their cube."""
_MIN_DEPTH = 0.05
"""The least depth of a probe in metres. Nearer the surface it would partly measure the air."""


@dataclass(frozen=True)
class Layout:
    """A set of sensors, and the standard deviations that remain over the record's second half."""

    sensors: Sequence[int]
    cells: Array
    results: Mapping[str, float]

    @property
    def error(self) -> float:
        """Return the root mean square of the cells' standard deviations."""
        return float(np.sqrt(np.mean(self.cells**2)))


def candidates(site: SiteSettings) -> list[Sensor]:
    """Return a probe for each cell, of the kind that the site has most of. Raises InputError."""
    model = site.built_model
    kinds = [
        Sensor(name, name, quantity.noise)
        for name, quantity in model.quantities.items()
        if quantity.at_depth and quantity.role is Role.MEASURED
    ]
    depths = sorted({v.position for v in model.variables if v.position is not None})
    if not (kinds and depths):
        raise InputError(
            f"the sensors of a {site.model.kind} model have no depth to choose; "
            "place-sensors is for a profile, such as soil"
        )
    if len(depths) > _MAX_CELLS:
        raise InputError(
            f"model.cells: {len(depths)} cells are too many to search in reasonable time; "
            f"give place-sensors a copy of the site with at most {_MAX_CELLS}"
        )
    probes = [s for s in model.measuring if model.quantities[s.quantity].at_depth] or kinds
    template = max(probes, key=lambda probe: sum(s.quantity == probe.quantity for s in probes))
    picks = np.linspace(0, len(depths) - 1, min(len(depths), _MAX_DEPTHS)).round().astype(int)
    return [replace(template, name=f"{template.name} {i}", depth=depths[i]) for i in picks]


class Placement:
    """Evaluates sets of sensors, given as indices: a candidate per depth, then the site's own."""

    def __init__(self, site: SiteSettings, trajectory: Trajectory) -> None:
        new, physics = candidates(site), site.built_model
        self.sensors = [*new, *physics.measuring]
        self.new, self.own = range(len(new)), range(len(new), len(self.sensors))
        buried = [index for index in self.new if (new[index].depth or 0.0) >= _MIN_DEPTH]
        self.usable: Sequence[int] = buried or self.new
        """The candidates that could be installed."""
        model: Model = site.model.factory(
            site.model.options, [*new, *(source.sensor for source in site.sources.values())]
        )
        if learning := _learning(site, new):
            model = Augmented(model, learning)
        # A new probe would be read whenever any of the present ones is.
        when = trajectory.read.any(axis=1) | (not trajectory.read.any())
        read = np.column_stack([*[when] * len(new), trajectory.read]).astype(float)
        self._system = linearize(model, replace(trajectory, read=read), _MAX_STAGES)

        self._cells = [i for i, v in enumerate(physics.variables) if v.position is not None]
        self.cells = [physics.variables[i] for i in self._cells]
        # A bias comes with its probe, so it is not among the things that probes must reveal.
        self._biases = _biases(model, len(physics.variables), learning)
        self._shared = sorted(set(range(len(model.variables))).difference(*self._biases))
        self.unknowns = [model.variables[i] for i in self._shared]
        self._sensitivity = sensitivity(self._system)[:, :, self._shared]
        self._cache: dict[tuple[int, ...], Layout] = {}

    def ranking(self) -> list[int]:
        """Return the candidates, in the orthogonal ranking of their cells' sensitivities."""
        at = {self.sensors[index].depth: index for index in self.new}
        places = (
            self.unknowns[c].position for c in orthogonal_ranking(self._sensitivity[self.new])
        )
        return list(dict.fromkeys(at[place] for place in places if place in at))

    def spectrum(self, sensors: Sequence[int]) -> Array:
        """Return the singular values of these sensors' sensitivities, in units of the noise."""
        return singular_values(self._sensitivity[list(sensors)])

    def smallest_set(self, tolerance: float = TOLERANCE) -> list[int]:
        """Return the shortest start of the ranking that has the rank of all candidates together."""
        ranking, full = self.ranking(), rank(self.spectrum(self.new), tolerance)
        heads = (ranking[:count] for count in range(1, len(ranking)))
        return next((h for h in heads if rank(self.spectrum(h), tolerance) >= full), ranking)

    def extend(self, sensors: Sequence[int], count: int, result: str = "") -> list[Layout]:
        """Return the layout of ``sensors``, then the best found with 1 to ``count`` more probes.

        Best means the least error in ``result``, by default in the cells. The best depth for one
        probe is rarely one of the best two, so after each addition the new probes move to
        neighbouring depths for as long as that helps.
        """

        def best(choices: Iterable[Sequence[int]]) -> list[int]:
            options = self.layouts([[*sensors, *sorted(choice)] for choice in choices])
            found = min(options, key=lambda option: option.results.get(result, option.error))
            return list(found.sensors[len(sensors) :])

        layouts, probes = self.layouts([sensors]), list[int]()
        for _ in range(min(count, len(self.usable))):
            probes = best([*probes, new] for new in self.usable if new not in probes)
            while (moved := best([probes, *self._moves(probes)])) != probes:
                probes = moved
            layouts += self.layouts([[*sensors, *probes]])
        return layouts

    def _moves(self, probes: Sequence[int]) -> Iterator[list[int]]:
        for probe, shift in product(probes, (-1, 1)):
            if probe + shift in self.usable and probe + shift not in probes:
                yield [other + shift * (other == probe) for other in probes]

    def layouts(self, sets: Sequence[Sequence[int]]) -> list[Layout]:
        """Return the layout of each set of sensors. The sets must have the same size."""
        if untried := [sensors for sensors in sets if tuple(sensors) not in self._cache]:
            self._cache |= {tuple(layout.sensors): layout for layout in self._filter(untried)}
        return [self._cache[tuple(sensors)] for sensors in sets]

    def _filter(self, sets: Sequence[Sequence[int]]) -> list[Layout]:
        system, half, n = self._system, len(self._system.F) // 2, len(self._shared)
        unknown = [self._shared + [i for s in sensors for i in self._biases[s]] for sensors in sets]
        shared = (P[:, :n, :n] for P in covariances(system, sets, unknown))
        stages = islice(zip(shared, system.D[:, :, self._shared], strict=True), half, None)
        variances = [np.hstack([P.diagonal(0, 1, 2), np.vecdot(D @ P, D)]) for P, D in stages]
        states, results = np.split(np.sqrt(np.abs(np.mean(variances, axis=0))), [n], axis=1)
        cells = states[:, self._cells] * system.scale[self._cells]
        return [
            Layout(sensors, sd, dict(zip(system.results, row, strict=True)))
            for sensors, sd, row in zip(sets, cells, results.tolist(), strict=True)
        ]


def rank(spectrum: Array, tolerance: float = TOLERANCE) -> int:
    """Count the singular values that exceed ``tolerance`` times the largest."""
    return int((spectrum > tolerance * spectrum[0]).sum())


def _biases(model: Model, first: int, learning: Learning) -> list[list[int]]:
    """Return, for each sensor, the variables that learning adds for it alone."""
    added = enumerate(model.variables[first:], first)
    names = {
        i: v.name for i, v in added if v.position is None and v.name not in learning.parameters
    }
    owners = {
        i: max(
            (s.name for s in model.measuring if name.endswith(f"_{s.name}")), key=len, default=""
        )
        for i, name in names.items()
    }
    return [[i for i in owners if owners[i] == sensor.name] for sensor in model.measuring]


def _learning(site: SiteSettings, new: Sequence[Sensor]) -> Learning:
    """Return what the site learns, with EKF-REM's unknown inputs as states (Liu, equation 43)."""
    learning, options = site.learning, site.chosen_estimator.options
    # If probes of this kind are given biases by name, a new one would have a bias too.
    alike = (s.name for s in site.built_model.measuring if s.quantity == new[0].quantity)
    if named := [learning.biases[name] for name in alike if name in learning.biases]:
        learning = learning.model_copy(
            update={"biases": learning.biases | {probe.name: named[0] for probe in new}}
        )
    if isinstance(options, RecursiveEMOptions) and options.learn and not learning.inputs:
        return learning.model_copy(update={"inputs": UnknownInputs()})
    return learning
