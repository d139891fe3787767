"""A site over a whole record."""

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
    """The final outcome of each sample, for readings in order of time.

    Readings that were not used are counted in ``drops``.
    """
    site = Timeline(name, settings)
    site.drops = site.drops if drops is None else drops
    open_: dict[int, SampleResult] = {}
    for _, sample in groupby(readings, key=attrgetter("time")):
        for outcome in site.add(sample):
            earlier = open_[outcome.time].events if outcome.time in open_ else ()
            open_[outcome.time] = outcome._replace(events=[*earlier, *outcome.events])
        for time in list(takewhile(site.horizon.__gt__, open_)):
            yield open_.pop(time)
    yield from open_.values()
