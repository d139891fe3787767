"""Loads the record that an analysis works on: the user's files, or a simulated one."""

import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from edge_estimator.analysis.trajectory import Trajectory, follow
from edge_estimator.ingest.files.load import read_files
from edge_estimator.ingest.reading import SECOND, Reading
from edge_estimator.models.protocol import StepError
from edge_estimator.models.terms import Array
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.output.messages import SampleResult
from edge_estimator.site.replay import replay
from edge_estimator.studies.simulation.instruments import measure, plant_for

_START = datetime(2026, 6, 1, tzinfo=UTC).timestamp()
_MIN_SAMPLES = 10


@contextmanager
def open_readings(site: SiteSettings, files: Sequence[Path]) -> Iterator[Iterable[Reading]]:
    """Yield the files' readings, after printing what was assumed or skipped on stderr."""
    with read_files(site, files) as loaded:
        for line in [*(f"note: {note}" for note in loaded.notes), *loaded.skipped.lines()]:
            print(line, file=sys.stderr)
        yield loaded.readings


def replayed(name: str, site: SiteSettings, files: Sequence[Path]) -> list[SampleResult]:
    """Run the files through the site, and return the result of each sample."""
    with open_readings(site, files) as readings:
        return list(replay(name, site, readings))


def trajectory(name: str, site: SiteSettings, files: list[Path] | None) -> tuple[Trajectory, str]:
    """Return the model's trajectory along the files or a simulated record, and a label for it."""
    results = replayed(name, site, files) if files else list(replay(name, site, _simulated(site)))
    if len(results) < _MIN_SAMPLES:
        raise InputError(
            f"the record is too short: {_MIN_SAMPLES} samples are needed, and it has "
            f"{len(results)}; give a longer one, or no file to have one simulated"
        )
    try:
        followed = follow(site.built_model, ((r.step, _used_readings(site, r)) for r in results))
    except StepError as error:
        raise InputError(
            f"the model cannot follow this record: {error}; try replay on it"
        ) from None
    return followed, name if files else f"{name}, simulated"


def _used_readings(site: SiteSettings, result: SampleResult) -> Array:
    """Return the sample's readings, with NaN for those that the site did not use."""
    sensors, names = result.estimate["sensors"], (s.name for s in site.built_model.measuring)
    return np.array(
        [sensors[n]["reading"] if n in result.normalized_innovations else math.nan for n in names]
    )


def _simulated(site: SiteSettings) -> Iterator[Reading]:
    try:
        plant = plant_for(site)
    except InputError as error:
        raise InputError(f"{error}; give a FILE of readings") from None
    rng = np.random.default_rng(0)
    times = _START + plant.interval * np.arange(plant.duration // plant.interval + 1)
    for sample in measure(site, plant.run(times.tolist(), rng), rng):
        time = round(sample.truth.time * SECOND)
        for sensor, shown in sample.shown.items():
            yield Reading(time=time, sensor=sensor, value=site.sources[sensor].convert(shown))
