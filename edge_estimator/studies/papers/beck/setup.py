"""Beck's section 4.8 on a simulated reach: daily samples of BOD, filtered with Table I's tuning."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edge_estimator.analysis.diagnosis.checks import Check, Diagnosis, diagnose
from edge_estimator.analysis.diagnosis.history import History
from edge_estimator.ingest.reading import SECOND, Reading
from edge_estimator.models.terms import Array
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.output.messages import SampleResult
from edge_estimator.site.replay import replay
from edge_estimator.studies.simulation.instruments import Measurement, measure
from edge_estimator.studies.simulation.river import DAY, RiverPlant

DAYS, SETTLED = 120, 12
_SOURCE = {"drift": f"{0.05**0.5} mg/L/d"}
STRUCTURES: Mapping[str, tuple[bool, Mapping[str, Any]]] = {
    "equation 35": (False, {"decay_rate": {}}),
    "equation 35, fixed rate": (False, {}),
    "equation 36": (False, {"decay_rate": {}, "source": _SOURCE}),
    "with algae": (True, {"decay_rate": {}, "algal_growth_rate": {}, "half_light": {}}),
}
"""Whether the model has algae, and what is learnt."""


@dataclass(frozen=True)
class Run:
    """One structure on one record."""

    outcomes: Sequence[SampleResult]
    diagnosis: Diagnosis

    def learnt(self, name: str) -> Array:
        """A parameter's estimates and their standard deviations, ``[2, k]``."""
        results = [outcome.estimate["parameters"][name] for outcome in self.outcomes]
        return np.array([(result["value"], result["sd"]) for result in results]).T

    @property
    def wander(self) -> float:
        """The range, per day, of the decay rate's estimates once the filter has settled."""
        return float(np.ptp(self.learnt("decay_rate")[0, SETTLED:]))

    @property
    def sunlight(self) -> Check:
        """The test of the innovations against the sunlight."""
        return next(c for c in self.diagnosis.checks if c.input == "solar_radiation")


def site(structure: str) -> SiteSettings:
    """The model's defaults are the variances of Table I."""
    algae, parameters = STRUCTURES[structure]
    table: dict[str, Any] = {
        "model": {"kind": "river", "volume": 150_000, "algae": algae},
        "estimator": "ekf" if parameters else "kf",
        "learn": {"parameters": parameters},
        "sensors": {q: {"quantity": q} for q in ("bod", "upstream_bod", "flow", "solar_radiation")},
    }
    return SiteSettings(**table)


def simulate(seed: int, growth: float) -> list[Measurement]:
    """A summer. Without growth there are no algae, and equation 35 is adequate."""
    settings, (weather, noise) = site("equation 35"), np.random.default_rng(seed).spawn(2)
    truths = RiverPlant(settings, growth).run([day * DAY for day in range(DAYS + 1)], weather)
    return list(measure(settings, truths, noise))


def run(structure: str, records: Sequence[Measurement]) -> Run:
    """What ``diagnose`` does with a file."""
    settings = site(structure)
    readings = (
        Reading(name, round(record.truth.time * SECOND), value)
        for record in records
        for name, value in record.shown.items()
    )
    outcomes, history = list(replay("reach", settings, readings)), History(settings)
    for outcome in outcomes:
        history.add(outcome)
    return Run(outcomes, diagnose(history.trace()))
