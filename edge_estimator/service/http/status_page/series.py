"""Reading a site's history into a series, thinned to what a chart can show."""

from collections.abc import Iterator, Sequence

from pydantic_core import from_json

from edge_estimator.service.history.reader import Span
from edge_estimator.site.display.series import Series
from edge_estimator.site.output.messages import Document

_POINTS = 500
_LOOKS = 6
"""Estimates of one point in time that are searched for each sensor's reading."""


def series(spans: Sequence[Span]) -> Series:
    """Return the estimates, the readings and the inputs of these parts of the history."""
    found = Series(inputs=[entry for span in spans for entry in span.inputs])
    for time, estimate, shown, sensors in _thinned(spans):
        if shown:
            found.estimates.append((time, estimate))
        for name in sensors:
            sensor = estimate["sensors"][name]
            found.readings[name].append((time, sensor["reading"], sensor["status"] == "ok"))
    return found


def _thinned(spans: Sequence[Span]) -> Iterator[tuple[int, Document, bool, list[str]]]:
    """Yield estimates, each with whether to draw it and whose readings in it to draw."""
    if not spans:
        return
    end = spans[-1].until
    # A power of two, so that the same estimates are chosen while the history grows.
    width = 1 << ((end - spans[0].since) // _POINTS).bit_length()
    point, looks, wanted = None, 0, set[str]()
    for span in spans:
        if span.until // width == point and span.until != end and not (wanted and looks < _LOOKS):
            continue
        for time, encoded in span.read():
            new = time // width != point or time == end
            if new or (wanted and looks < _LOOKS):
                estimate = from_json(encoded)
                if new:
                    point, looks, wanted = time // width, 0, set(estimate["sensors"])
                read = [n for n, s in estimate["sensors"].items() if s["reading"] is not None]
                yield time, estimate, new, [name for name in read if name in wanted]
                looks, wanted = looks + 1, wanted.difference(read)
