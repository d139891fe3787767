"""Gives each estimate of a record the benefit of the readings after it.

The record is replayed twice. The first pass reduces each block of samples to a single backward
map, from which the smoothed state at the end of every block follows. The second smooths one block
at a time from there. So the result is exact, and only one block is ever in memory.
"""

import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import islice, starmap, zip_longest
from typing import IO, NamedTuple

import numpy as np

from edge_estimator.estimators.rts import Backward
from edge_estimator.ingest.reading import Reading
from edge_estimator.models.review import FilterStep
from edge_estimator.models.terms import Array, Gaussian
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.output.messages import Document, SampleResult
from edge_estimator.site.replay import final_results
from edge_estimator.site.timeline import Timeline
from edge_estimator.site.workings import Workings

_BLOCK = 128
_NOTHING = FilterStep([], Gaussian(np.empty(0), np.empty((0, 0))))
UNSMOOTHED = "unsmoothed"
"""Counts the samples that keep the filter's estimate, since smoothing gave an impossible one."""


class _Link(NamedTuple):
    """A sample, with the map back to the one before for the joined state of all its filters."""

    result: SampleResult
    workings: Workings
    filtered: Sequence[Gaussian]
    back: Backward

    def parts(self, joined: Gaussian) -> list[Gaussian]:
        """Return each filter's part of a joined state."""
        ends = np.cumsum([0, *(len(part.mean) for part in self.filtered)])
        spans = map(slice, ends, ends[1:])
        return [Gaussian(joined.mean[span], joined.covariance[span, span]) for span in spans]


def smoothed(
    name: str, settings: SiteSettings, readings: Iterable[Reading], drops: Counter[str]
) -> Iterator[SampleResult]:
    """Yield each sample's smoothed result. ``readings`` are in order of time, and are read twice.

    Readings that were not used are counted in ``drops``.
    """
    with tempfile.TemporaryFile() as first, tempfile.TemporaryFile() as second:
        site = Timeline(name, settings, workings=True)
        maps, ends, end = _Stack(first), _Stack(second), _NOTHING.after
        for block in _blocks(final_results(site, readings, wanted=lambda *_: False)):
            maps.push(reduce(Backward.then, (link.back for link in block)))
            last = block[-1].filtered or [_NOTHING.after]
            means, covariances = [x.mean for x in last], [x.covariance for x in last]
            end = Gaussian(np.concatenate(means), _joined(covariances))
        while maps:
            ends.push([end.mean, end.covariance])
            end = Backward(*maps.pop(3))(end)

        site = Timeline(name, settings, workings=True)
        site.drops, before, estimate = drops, list[Gaussian](), Document()
        for block in _blocks(final_results(site, readings)):
            states = [Gaussian(*ends.pop(2))]
            for link in block[:0:-1]:
                states.append(link.back(states[-1]))
            for link in block:
                parts = link.parts(states.pop())
                revised = link.workings.revise(before, parts, estimate)
                drops[UNSMOOTHED] += revised is None
                before, estimate = parts, revised or link.result.estimate
                yield link.result._replace(estimate=estimate, workings=None)


def _blocks(results: Iterable[SampleResult]) -> Iterator[list[_Link]]:
    links = _links(results)
    while block := list(islice(links, _BLOCK)):
        yield block


def _links(results: Iterable[SampleResult]) -> Iterator[_Link]:
    earlier = [_NOTHING]
    for result in results:
        assert isinstance(result.workings, Workings)
        steps = result.workings.steps()
        pairs = zip_longest(earlier, steps or [_NOTHING], fillvalue=_NOTHING)
        gains, offsets, covariances = zip(*starmap(_backward, pairs), strict=True)
        back = Backward(_joined(gains), np.concatenate(offsets), _joined(covariances))
        yield _Link(result, result.workings, [step.after for step in steps], back)
        earlier = steps


def _joined(blocks: Sequence[Array]) -> Array:
    from scipy.linalg import block_diag  # slow to import, and a plain replay loads this module

    return np.asarray(block_diag(*blocks))


def _backward(earlier: FilterStep, step: FilterStep) -> Backward:
    """Return one filter's map back over a sample. A fresh start or a new crop cuts the chain."""
    size = len(step.after.mean)
    if step.predictions and size == len(earlier.after.mean):
        return reduce(Backward.then, starmap(Backward.over, step.predictions))
    return Backward.cut(earlier.after, size)


class _Stack:
    """Keeps groups of arrays in a file, and gives the last ones back first."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._starts = file, list[int]()

    def __bool__(self) -> bool:
        return bool(self._starts)

    def push(self, arrays: Iterable[Array]) -> None:
        self._starts.append(self._file.tell())
        for array in arrays:
            np.save(self._file, array)

    def pop(self, count: int) -> list[Array]:
        self._file.seek(self._starts.pop())
        return [np.load(self._file) for _ in range(count)]
