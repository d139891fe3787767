"""Runs a site over a whole record."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import attrgetter

from edge_estimator.ingest.reading import Reading
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.output.messages import SampleResult
from edge_estimator.site.timeline import Timeline, Wanted

_SAMPLES_AT_ONCE, _MOST_READINGS = 32, 100_000


def replay(
    name: str,
    settings: SiteSettings,
    readings: Iterable[Reading],
    drops: Counter[str] | None = None,
) -> Iterator[SampleResult]:
    """Yield the final result of each sample, given readings in order of time.

    Readings that were not used are counted in ``drops``.
    """
    site = Timeline(name, settings)
    site.drops = site.drops if drops is None else drops
    return final_results(site, readings)


def final_results(
    site: Timeline,
    readings: Iterable[Reading],
    wanted: Wanted | None = None,
    earlier: Iterable[SampleResult] = (),
) -> Iterator[SampleResult]:
    """Yield the final result of each sample, those that the site has given ``earlier`` included."""
    pending = {result.time: result for result in earlier}
    for batch in _batches(readings, site.newest):
        for result in site.add(batch, wanted):
            if result.time in pending:
                result = result._replace(events=[*pending[result.time].events, *result.events])
            pending[result.time] = result
        for time in sorted(filter(site.horizon.__gt__, pending)):
            yield pending.pop(time)
    yield from (pending[time] for time in sorted(pending))


def _batches(readings: Iterable[Reading], newest: int) -> Iterator[list[Reading]]:
    """Yield the readings of some samples at a time, so that rain seldom sends the site back."""
    batch, samples = list[Reading](), 0
    for time, sample in groupby(readings, key=attrgetter("time")):
        batch += sample
        samples += time > newest
        if samples >= _SAMPLES_AT_ONCE or len(batch) >= _MOST_READINGS:
            yield batch
            batch, samples = [], 0
    yield batch
