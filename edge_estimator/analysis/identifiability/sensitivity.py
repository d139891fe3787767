"""Which parameters a record can determine, after section 4 of Bo et al."""

from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np

from edge_estimator.analysis.observability import (
    covariances,
    maximum_multiplicity,
    sensitivity,
    singular_values,
)
from edge_estimator.analysis.trajectory import Trajectory, linearize
from edge_estimator.models.learning.augmented import Augmented
from edge_estimator.models.learning.options import Learning
from edge_estimator.models.protocol import Model
from edge_estimator.models.terms import Array

TOLERANCE = 1e-5
"""The share of the largest singular value that a rank ignores. Jacobians by parameters are finite
differences, with errors near 1e-7."""
_MAX_STAGES, _MULTIPLICITY_STAGES = 1000, 15


class Identifiability:
    """A model with the parameters of ``learning`` as states, linearised along a trajectory.

    With every state measured, the PBH matrix [s I - A; C] can lose rank only at s = 1. It does so
    exactly when the parameters' columns of A and C, their *effects*, are linearly dependent.
    """

    def __init__(self, model: Model, learning: Learning, trajectory: Trajectory) -> None:
        augmented = Augmented(model, learning)
        self.system = system = linearize(augmented, trajectory, _MAX_STAGES)
        names, n = [variable.name for variable in augmented.variables], len(model.variables)
        self._states = list(range(n))
        self.columns = {name: names.index(name, n) for name in learning.parameters}
        """Each parameter's column in the system."""
        self._nuisances = list(range(n + len(self.columns), len(names)))
        # Scale readings like the state, so that a precise sensor does not set the tolerance.
        gain = np.linalg.norm(system.H, axis=2, keepdims=True).max(axis=0)
        self._effects = np.hstack([system.F[:, :n], system.H / np.where(gain > 0, gain, 1)])[1:]

        rows = sensitivity(system)
        self.responses = {name: rows[:, :, column] for name, column in self.columns.items()}
        """``[m, k]``: how far one standard deviation of a parameter moves readings, in noises."""

    def sensitivities(self) -> dict[str, float]:
        """Return the root mean square response to each parameter, largest first."""
        readings = max(self.system.counts.sum(), 1)
        sizes = {k: float(np.sqrt((v**2).sum() / readings)) for k, v in self.responses.items()}
        return dict(sorted(sizes.items(), key=lambda item: -item[1]))

    def spectrum(self, names: Iterable[str]) -> Array:
        """Return these effects' singular values over all stages, relative to the largest of all."""
        largest = singular_values(self._effects_of(self.columns))[0]
        return singular_values(self._effects_of(names)) / (largest or 1.0)

    def passes(self, names: Sequence[str]) -> bool:
        """Return whether the trajectory as a whole tells these parameters apart."""
        return bool((self.spectrum(names) > TOLERANCE).all())

    def share_passing(self, names: Sequence[str]) -> float:
        """Return the share of stages at which the system, frozen there, passes the PBH test."""
        spectra = np.array([singular_values(stage) for stage in self._effects_of(names)])
        return float(np.mean(spectra[:, -1] > TOLERANCE * spectra[:, 0]))

    def identifiable(self) -> list[str]:
        """Return the largest set that passes, preferring the highest sensitivities.

        Taking parameters greedily finds it, as for any choice of independent columns.
        """
        chosen: list[str] = []
        for name in self.sensitivities():
            if self.passes([*chosen, name]):
                chosen.append(name)
        return chosen

    def mimics(self, name: str, chosen: Sequence[str]) -> list[str]:
        """Return those of a passing set that ``name`` could replace; none if it has no effect."""
        return [old for old in chosen if self.passes([name, *(c for c in chosen if c != old)])]

    def errors_left(self, names: Sequence[str], sensors: Sequence[int]) -> dict[str, float]:
        """Return each parameter's final sd over its initial sd, if only these are learnt."""
        unknown = [*self._states_and(names), *self._nuisances]
        (last,) = deque(covariances(self.system, [sensors], [unknown]), maxlen=1)
        shares = np.sqrt(last[0].diagonal()[len(self._states) :]).tolist()
        return dict(zip(names, shares, strict=False))

    def least_sensors(self, names: Sequence[str]) -> int:
        """Return the system's maximum multiplicity with these parameters, at a typical stage."""
        kept, stages = self._states_and(names), self.system.F[1:]
        sampled = stages[:: max(len(stages) // _MULTIPLICITY_STAGES, 1)][:, kept][:, :, kept]
        # Ignore a parameter's slow decay to its prior: it splits eigenvalues but helps no sensor.
        constants = range(len(self._states), len(kept))
        sampled[:, constants, constants] = 1.0
        return sorted(map(maximum_multiplicity, sampled))[len(sampled) // 2]

    def _states_and(self, names: Iterable[str]) -> list[int]:
        return [*self._states, *(self.columns[name] for name in names)]

    def _effects_of(self, names: Iterable[str]) -> Array:
        return self._effects[:, :, [self.columns[name] for name in names]]
