"""Runs a site over a whole record."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby, takewhile
from operator import attrgetter

from edge_estimator.ingest.reading import Reading
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.output.messages import SampleResult
from edge_estimator.site.timeline import Timeline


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
    pending: dict[int, SampleResult] = {}
    for _, sample in groupby(readings, key=attrgetter("time")):
        for result in site.add(sample):
            earlier = pending[result.time].events if result.time in pending else ()
            pending[result.time] = result._replace(events=[*earlier, *result.events])
        for time in list(takewhile(site.horizon.__gt__, pending)):
            yield pending.pop(time)
    yield from pending.values()
