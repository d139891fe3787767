"""Runs estimators on Bo's column, from the paper's first guesses, with its tuning or with ours."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from edge_estimator.estimators.batch import run_filter
from edge_estimator.models.protocol import differentiate
from edge_estimator.models.terms import Array
from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.papers.bo import setup as bo

LEARNT = tuple(bo.GUESSED_SOIL)
_TRUE = np.array([bo.TRUE_SOIL[name] for name in LEARNT])
_SCORED_FROM = 2.0  # days
_HEAD_PRIORS = {
    "paper": {"initial_sd": 3e-3, "depth_correlation": 0.0},
    "ours": {"initial_sd": 0.1, "depth_correlation": 0.9},
}
_SOIL_PRIORS = {
    # The paper gives 0.03 for all four. For the conductivity that is read in its tables' 1e-6 m/s.
    "paper": dict.fromkeys(LEARNT, 0.03) | {"saturated_conductivity": 0.03e-6},
    "ours": {name: 0.12 * guess for name, guess in bo.GUESSED_SOIL.items()},
}


@dataclass(frozen=True)
class Setup:
    """An estimator and its settings. As in the paper, only MHE is given the bounds."""

    kind: Literal["ekf", "enkf", "mhe"] = "mhe"
    tuning: Literal["paper", "ours"] = "ours"
    theta_r: float = bo.TRUE_SOIL["theta_r"]
    sensors: int = 4
    window: int = 8
    noise: float = bo.SENSOR_NOISE
    """The standard deviation in m that the estimator assumes of a reading."""

    def site_table(self) -> dict[str, Any]:
        guesses = {**bo.GUESSED_SOIL, "theta_r": self.theta_r, "initial_head": bo.GUESSED_HEAD}
        table = bo.site_table(self.sensors, self.noise, **guesses, **_HEAD_PRIORS[self.tuning])
        parameters = {k: {"sd": sd, "drift": 0.0} for k, sd in _SOIL_PRIORS[self.tuning].items()}
        estimator: dict[str, Any] = {"kind": self.kind}
        if self.kind == "enkf":
            update = "perturbed" if self.tuning == "paper" else "square-root"
            estimator |= {"members": 100, "update": update, "inflation": 1.0}
        elif self.kind == "mhe":
            for name, limits in bo.SOIL_BOUNDS.items():
                parameters[name] |= _limits(*limits)
            estimator |= {
                "window": self.window,
                "arrival": "constant" if self.tuning == "paper" else "filtered",
                "bounds": {"pressure_head_*": _limits(*bo.HEAD_BOUNDS)},
            }
        return table | {"estimator": estimator, "learn": {"parameters": parameters}}


@dataclass(frozen=True)
class Trial:
    """The estimated heads ``[k, n]`` and ``LEARNT`` parameters ``[k, 4]``, with their last sd."""

    record: bo.Record
    heads: Array
    parameters: Array
    sd: Array

    @property
    def head_errors(self) -> Array:
        """The RMSE in m over the cells at each sample, by equation 27."""
        errors: Array = np.sqrt(np.mean((self.heads - self.record.heads) ** 2, axis=1))
        return errors

    @property
    def head_rmse(self) -> float:
        """The RMSE of the heads in m, from day 2 on."""
        return float(np.sqrt(np.mean(self.head_errors[self.record.days >= _SCORED_FROM] ** 2)))

    @property
    def parameter_errors(self) -> Array:
        """The errors of the last estimates, in percent of the truth."""
        errors: Array = 100 * (self.parameters[-1] / _TRUE - 1)
        return errors

    @property
    def parameter_sd(self) -> Array:
        """The sd that the estimator reports for those errors, also in percent of the truth."""
        sd: Array = 100 * self.sd / _TRUE
        return sd

    @property
    def within_bounds(self) -> bool:
        """Whether every estimate kept to Table 3, to rounding."""
        limits = [bo.HEAD_BOUNDS] * bo.CELLS + [bo.SOIL_BOUNDS[name] for name in LEARNT]
        estimates = np.hstack([self.heads, self.parameters])
        return np.allclose(estimates.clip(*np.transpose(limits)), estimates, rtol=1e-12, atol=0)


def trial(setup: Setup, seed: int | None, days: int = 10) -> Trial:
    """Run one estimator on one record. Without a seed, truth and readings have no noise."""
    record = bo.simulate(seed, setup.sensors, days)
    estimator = SiteSettings(**setup.site_table()).built_estimator
    moments = [estimator.moments(update.belief) for update in run_filter(estimator, record.samples)]
    means = np.array([moment.mean for moment in moments])

    def parameters(states: Array, _: object = None) -> Array:
        results = estimator.model.derive(states, record.steps[-1])
        return np.column_stack([results[name] for name in LEARNT])

    # Slopes are taken at the first guess's side of the estimate, which may lie on a bound.
    slopes = differentiate(parameters, means[-1] + 1e-3 * (means[0] - means[-1]), {})[1]
    sd = np.sqrt(np.vecdot(slopes @ moments[-1].covariance, slopes))
    return Trial(record, means[:, : bo.CELLS], parameters(means), sd)


def _limits(lower: float, upper: float) -> dict[str, float]:
    return {"lower": lower, "upper": upper}
