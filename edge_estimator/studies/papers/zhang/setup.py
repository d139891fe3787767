"""A simulated aquifer for the experiment of Zhang et al., who give no values of their own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge_estimator.estimators.batch import run_filter
from edge_estimator.estimators.protocol import Estimator
from edge_estimator.models.terms import DAY, Array, Step
from edge_estimator.settings.problems import validate
from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.simulation.solute import SolutePlant

Samples = Sequence[tuple[Step, Array]]

WELLS = (12.0, 1.5), (15.0, -2.0), (30.0, 4.0), (32.0, -1.0), (50.0, 5.0), (55.0, -2.0)
DRIFTS = {
    "velocity_x": "0.002 m/d",
    "velocity_y": "0.0005 m/d",
    "dispersion_x": "0.01 m2/d",
    "dispersion_y": "0.001 m2/d",
    "decay_rate": "0.00003 /d",
}
_SOURCES = {"spill": {"mass": "5 kg"}, "leak": {"mass_rate": "50 g/d"}}
_AQUIFER = {
    "kind": "solute",
    "thickness": "5 m",
    "velocity_x": "0.4 m/d",
    "dispersion_x": "0.5 m2/d",
    "dispersion_y": "0.05 m2/d",
    "decay_rate": "0.002 /d",
}
_BIASES = {"concentration": {"drift": "0.005 mg/L"}}
_TREND, _TREND_DRIFT = 0.1, 0.01
"""The sd of the bias that moves a parameter each day, and of its change, as shares of the drift."""


@dataclass(frozen=True)
class Setup:
    """The site of config/solute.toml, with the biases of equation 1a on its parameters."""

    kind: str = "two-stage-ckf"
    source: str = "spill"
    drift: bool = True
    trend: bool = True
    wells: tuple[tuple[float, float], ...] = WELLS

    def site(self) -> SiteSettings:
        parameters = {name: self._learning(drift) for name, drift in DRIFTS.items()}
        table = {
            "model": _AQUIFER | _SOURCES[self.source],
            "estimator": self.kind,
            "learn": {"parameters": parameters, "biases": _BIASES},
            "sensors": {
                f"well{index + 1}": {"quantity": "concentration", "position": place}
                for index, place in enumerate(self.wells)
            },
        }
        return validate(SiteSettings, table)

    def _learning(self, drift: str) -> dict[str, str]:
        size, unit = drift.split()
        shares = {"drift": self.drift, "trend": _TREND * self.trend}
        shares["trend_drift"] = _TREND_DRIFT * self.trend
        return {key: f"{share * float(size):g} {unit}" for key, share in shares.items() if share}


@dataclass(frozen=True)
class Run:
    """The means ``[samples, n]`` and covariances ``[samples, n, n]`` of one filter."""

    estimator: Estimator
    means: Array
    covariances: Array

    @classmethod
    def of(cls, estimator: Estimator, samples: Samples) -> "Run":
        moments = [estimator.moments(update.belief) for update in run_filter(estimator, samples)]
        means = np.array([m.mean for m in moments])
        return cls(estimator, means, np.array([m.covariance for m in moments]))

    @property
    def sds(self) -> Array:
        sds: Array = np.sqrt(self.covariances.diagonal(axis1=1, axis2=2))
        return sds

    def learnt(self, name: str) -> tuple[Array, Array]:
        """Return a parameter or bias in its own unit, and its sd, at each sample."""
        centre, above, below = (
            self.estimator.model.derive(self.means + side * self.sds, Step(0.0, 0.0))[name]
            for side in (0, 1, -1)
        )
        return centre, (above - below) / 2

    def distance(self, other: "Run") -> tuple[Array, Array]:
        """Return the largest differences of means and of covariances by sample, in sd."""
        # The age has no variance, so its difference is taken relative to a day.
        sds = np.where(other.sds > 1e-100, other.sds, 1.0)
        means = np.abs(self.means - other.means) / sds
        covariances = np.abs(self.covariances - other.covariances) / sds[:, None] / sds[..., None]
        return means.max(axis=1), covariances.max(axis=(1, 2))


def record(site: SiteSettings, seed: int, days: int = 240) -> Samples:
    """Simulate daily readings of every well."""
    rng, sensors = np.random.default_rng(seed), site.built_model.measuring
    return [
        (Step(t.time, DAY), np.array([rng.normal(t.readings[s.name], s.noise) for s in sensors]))
        for t in SolutePlant(site).run([day * DAY for day in range(days + 1)], rng)
    ]
