"""Beck's section 4.8 on a simulated reach: daily samples of BOD, filtered with Table I's tuning."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edge_estimator.analysis.diagnosis.checks import Check, Diagnosis, diagnose
from edge_estimator.analysis.diagnosis.history import History
from edge_estimator.ingest.reading import SECOND, Reading
from edge_estimator.models.terms import DAY, Array
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.output.messages import SampleResult
from edge_estimator.site.replay import replay
from edge_estimator.studies.simulation.instruments import Measurement, measure
from edge_estimator.studies.simulation.river import RiverPlant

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
class StructureFit:
    """The results and the diagnosis of one model structure on one record."""

    results: Sequence[SampleResult]
    diagnosis: Diagnosis

    def learnt(self, name: str) -> Array:
        """Return a parameter's estimates and their standard deviations, ``[2, k]``."""
        estimates = [result.estimate["parameters"][name] for result in self.results]
        return np.array([(estimate["value"], estimate["sd"]) for estimate in estimates]).T

    @property
    def wander(self) -> float:
        """The range, per day, of the decay rate's estimates once the filter has settled."""
        return float(np.ptp(self.learnt("decay_rate")[0, SETTLED:]))

    @property
    def sunlight(self) -> Check:
        """The test of the innovations against the sunlight."""
        return next(c for c in self.diagnosis.checks if c.input == "solar_radiation")


def site(structure: str) -> SiteSettings:
    """Return the site with a structure. The model's defaults are the variances of Table I."""
    algae, parameters = STRUCTURES[structure]
    table: dict[str, Any] = {
        "model": {"kind": "river", "volume": 150_000, "algae": algae},
        "estimator": "ekf" if parameters else "kf",
        "learn": {"parameters": parameters},
        "sensors": {q: {"quantity": q} for q in ("bod", "upstream_bod", "flow", "solar_radiation")},
    }
    return SiteSettings(**table)


def simulate(seed: int, growth: float) -> list[Measurement]:
    """Simulate a summer. Without growth there are no algae, and equation 35 is adequate."""
    settings, (weather, noise) = site("equation 35"), np.random.default_rng(seed).spawn(2)
    truths = RiverPlant(settings, growth).run([day * DAY for day in range(DAYS + 1)], weather)
    return list(measure(settings, truths, noise))


def run(structure: str, samples: Sequence[Measurement]) -> StructureFit:
    """Replay the samples under a structure and diagnose it, as ``diagnose`` does with a file."""
    settings = site(structure)
    readings = (
        Reading(name, round(sample.truth.time * SECOND), value)
        for sample in samples
        for name, value in sample.shown.items()
    )
    results, history = list(replay("reach", settings, readings)), History(settings)
    for result in results:
        history.add(result)
    return StructureFit(results, diagnose(history.trace()))
