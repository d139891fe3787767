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
_MOST_STAGES, _MULTIPLICITY_STAGES = 1000, 15


class Identifiability:
    """A model with the parameters of ``learning`` as states, linearised along a trajectory.

    With every state measured, the PBH matrix [s I - A; C] can lose rank only at s = 1. It does so
    exactly when the parameters' columns of A and C, their *effects*, are linearly dependent.
    """

    def __init__(self, model: Model, learning: Learning, trajectory: Trajectory) -> None:
        augmented = Augmented(model, learning)
        self.system = system = linearize(augmented, trajectory, _MOST_STAGES)
        names, n = [variable.name for variable in augmented.variables], len(model.variables)
        self._states = list(range(n))
        self.columns = {name: names.index(name, n) for name in learning.parameters}
        """Each parameter's place in the system."""
        self._nuisances = list(range(n + len(self.columns), len(names)))
        # Readings count here in the state's scale, lest a precise sensor set the tolerance.
        gain = np.linalg.norm(system.H, axis=2, keepdims=True).max(axis=0)
        self._effects = np.hstack([system.F[:, :n], system.H / np.where(gain > 0, gain, 1)])[1:]

        rows = sensitivity(system)
        self.responses = {name: rows[:, :, column] for name, column in self.columns.items()}
        """``[m, k]``: how far one standard deviation of a parameter moves readings, in noises."""

    def sensitivities(self) -> dict[str, float]:
        """The root mean square response to each parameter, largest first."""
        readings = max(self.system.counts.sum(), 1)
        sizes = {k: float(np.sqrt((v**2).sum() / readings)) for k, v in self.responses.items()}
        return dict(sorted(sizes.items(), key=lambda item: -item[1]))

    def spectrum(self, names: Iterable[str]) -> Array:
        """The singular values of the effects of all stages together, over the largest of all."""
        largest = singular_values(self._of(self.columns))[0]
        return singular_values(self._of(names)) / (largest or 1.0)

    def passes(self, names: Sequence[str]) -> bool:
        """Whether the trajectory as a whole tells these parameters apart."""
        return bool((self.spectrum(names) > TOLERANCE).all())

    def share_passing(self, names: Sequence[str]) -> float:
        """The share of stages at which the PBH test holds for the system frozen there."""
        spectra = np.array([singular_values(stage) for stage in self._of(names)])
        return float(np.mean(spectra[:, -1] > TOLERANCE * spectra[:, 0]))

    def identifiable(self) -> list[str]:
        """The largest set that passes, and of those the one with the highest sensitivities.

        Taking parameters greedily finds it, as for any choice of independent columns.
        """
        chosen: list[str] = []
        for name in self.sensitivities():
            if self.passes([*chosen, name]):
                chosen.append(name)
        return chosen

    def mimics(self, name: str, chosen: Sequence[str]) -> list[str]:
        """Those of a passing set whose place a parameter could take; none if it has no effect."""
        return [old for old in chosen if self.passes([name, *(c for c in chosen if c != old)])]

    def errors_left(self, names: Sequence[str], sensors: Sequence[int]) -> dict[str, float]:
        """Each one's last standard deviation over its first, if just these are learnt."""
        unknown = [*self._with(names), *self._nuisances]
        (last,) = deque(covariances(self.system, [sensors], [unknown]), maxlen=1)
        shares = np.sqrt(last[0].diagonal()[len(self._states) :]).tolist()
        return dict(zip(names, shares, strict=False))

    def least_sensors(self, names: Sequence[str]) -> int:
        """The maximum multiplicity of the system with these parameters, at a typical stage."""
        kept, stages = self._with(names), self.system.F[1:]
        spread = stages[:: max(len(stages) // _MULTIPLICITY_STAGES, 1)][:, kept][:, :, kept]
        # A slow return to the first guess would part the eigenvalues, and help no sensor.
        constants = range(len(self._states), len(kept))
        spread[:, constants, constants] = 1.0
        return sorted(map(maximum_multiplicity, spread))[len(spread) // 2]

    def _with(self, names: Iterable[str]) -> list[int]:
        return [*self._states, *(self.columns[name] for name in names)]

    def _of(self, names: Iterable[str]) -> Array:
        return self._effects[:, :, [self.columns[name] for name in names]]
