"""The trajectory along which a site is designed: that of the user's files, or a simulated one."""

import math
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from edge_estimator.analysis.trajectory import Trajectory, follow
from edge_estimator.cli.record import replayed
from edge_estimator.ingest.reading import SECOND, Reading
from edge_estimator.models.protocol import StepError
from edge_estimator.models.terms import Array
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.output.messages import SampleResult
from edge_estimator.site.replay import replay
from edge_estimator.studies.simulation.instruments import measure, plant_for

_START = datetime(2026, 6, 1, tzinfo=UTC).timestamp()
_FEWEST_SAMPLES = 10


def course(name: str, site: SiteSettings, files: Sequence[Path]) -> tuple[Trajectory, str]:
    """The trajectory, and a few words on where it comes from."""
    outcomes = replayed(name, site, files) if files else list(replay(name, site, _simulated(site)))
    if len(outcomes) < _FEWEST_SAMPLES:
        raise InputError(
            f"the record is too short: {_FEWEST_SAMPLES} samples are needed, and it has "
            f"{len(outcomes)}; give a longer one, or no file to have one simulated"
        )
    try:
        trajectory = follow(site.built_model, ((o.step, _used(site, o)) for o in outcomes))
    except StepError as error:
        raise InputError(
            f"the model cannot follow this record: {error}; try replay on it"
        ) from None
    return trajectory, name if files else f"{name}, simulated"


def _used(site: SiteSettings, outcome: SampleResult) -> Array:
    """The readings that the site trusted."""
    sensors, names = outcome.estimate["sensors"], (s.name for s in site.built_model.measuring)
    return np.array(
        [sensors[n]["reading"] if n in outcome.normalized_innovations else math.nan for n in names]
    )


def _simulated(site: SiteSettings) -> Iterator[Reading]:
    try:
        plant = plant_for(site)
    except InputError as error:
        raise InputError(f"{error}; give a FILE of readings") from None
    rng = np.random.default_rng(0)
    times = _START + plant.interval * np.arange(plant.duration // plant.interval + 1)
    for record in measure(site, plant.run(times.tolist(), rng), rng):
        time = round(record.truth.time * SECOND)
        for sensor, shown in record.shown.items():
            yield Reading(time=time, sensor=sensor, value=site.sources[sensor].convert(shown))
