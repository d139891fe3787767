"""Learns each gauge's noise from the sea of the moment.

Over half a minute the hopper's contents change along a straight line, and waves do not. So the
noise is the scatter about such a line. The median over the last few minutes leaves out the bends
where a pump starts or the doors open.
"""

import math
from collections.abc import Mapping, Sequence
from statistics import median
from typing import NamedTuple

from edge_estimator.models.review import Notes
from edge_estimator.models.terms import Sensor

_SPAN, _POINTS, _SPANS = 30.0, 6, 9
"""A line takes at least these seconds and these readings, and so many lines give the median."""


class Waves(NamedTuple):
    """What is remembered of one gauge."""

    noise: float = 0.0
    variances: Sequence[float] = ()
    age: float = 0.0
    """The seconds since the first of the readings for the next line."""
    first: float = 0.0
    sums: Sequence[float] = (0.0,) * 6
    """Of 1, t, y, t t, t y and y y, for each reading's age t and its distance y from the first."""


def follow(
    notes: Notes, gauges: Sequence[Sensor], readings: Mapping[str, float], dt: float
) -> dict[str, Waves]:
    """Return what is known of each gauge after a sample. No noise is below the configured one."""
    after = {}
    for gauge in gauges:
        noise, variances, t, first, sums = notes.get(gauge.name) or Waves()
        t = t + dt if sums[0] else 0.0
        if (reading := readings.get(gauge.name)) is not None:
            first = first if sums[0] else reading
            y = reading - first
            sums = [a + b for a, b in zip(sums, (1, t, y, t * t, t * y, y * y), strict=True)]
            if sums[0] >= _POINTS and t + dt >= _SPAN:
                variances = [*variances[1 - _SPANS :], _variance_about_a_line(*sums)]
                noise, sums = math.sqrt(median(variances)), Waves().sums
        after[gauge.name] = Waves(max(noise, gauge.noise), variances, t, first, sums)
    return after


def _variance_about_a_line(n: float, t: float, y: float, tt: float, ty: float, yy: float) -> float:
    explained = (ty - t * y / n) ** 2 / (tt - t * t / n)
    return max(yy - y * y / n - explained, 0.0) / (n - 2)
