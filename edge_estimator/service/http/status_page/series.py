"""Arranging a site's history in columns, thinned to what a chart can show."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from pydantic_core import from_json

from edge_estimator.ingest.reading import SECOND
from edge_estimator.service.history.reader import Span
from edge_estimator.site.output.messages import Document

_POINTS, _BARS = 500, 90
_LOOKS = 6
"""Estimates of one point in time that are searched for each sensor's reading."""
_BAR_WIDTHS = [hours * 3600 * SECOND for hours in (1, 3, 6, 24, 168)]
_MS = SECOND // 1000


def series(spans: Sequence[Span], profile: str | None = None) -> Document:
    """Return the columns of the latest estimate, and the named profile. Times are in ms."""
    points: list[tuple[int, Document]] = []
    readings: dict[str, list[tuple[int, float, bool]]] = defaultdict(list)
    for time, estimate, shown, sensors in _thinned(spans):
        if shown:
            points.append((time // _MS, estimate))
        for name in sensors:
            sensor = estimate["sensors"][name]
            readings[name].append((time // _MS, sensor["reading"], sensor["status"] == "ok"))
    estimates = [estimate for _, estimate in points]
    last = next((estimate for estimate in reversed(estimates) if estimate["values"]), None)
    if last is None:
        return {"time": []}

    def column(section: str, name: str, key: str) -> list[object]:
        return [estimate[section].get(name, {}).get(key) for estimate in estimates]

    values = {
        name: {key: column("values", name, key) for key in ("value", "sd", "observed")}
        | {"unit": result["unit"]}
        for name, result in last["values"].items()
    }
    measured = {
        name: {"value": column("sensors", name, "estimate"), "sd": column("sensors", name, "sd")}
        | {"readings": readings[name]}
        for name in last["sensors"]
    }
    times = [time for time, _ in points]
    columns = {"time": times, "values": values, "sensors": measured}
    return columns | _heat_map(estimates, profile) | _input_bars(spans)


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


def _heat_map(estimates: Sequence[Document], name: str | None) -> Document:
    """Return a profile by time and depth, where the grid is that of the latest estimate."""
    profiles = [estimate.get("profile", {}) for estimate in estimates]
    depth = next((p["depth"] for p in reversed(profiles) if "depth" in p), None)
    cells = [p.get(name) if p.get("depth") == depth else None for p in profiles]
    return {"depth": depth, "profile": cells}


def _input_bars(spans: Sequence[Span]) -> Document:
    """Return how much of each accumulating input came in each bar's time."""
    length = spans[-1].until - spans[0].since
    width = next((w for w in _BAR_WIDTHS if length <= _BARS * w), _BAR_WIDTHS[-1])
    bars: dict[str, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for time, amounts in (entry for span in spans for entry in span.inputs):
        for name, amount in amounts.items():
            bars[name][(time - 1) // width * width // _MS] += amount
    inputs = {name: list(totals.items()) for name, totals in bars.items()}
    return {"inputs": inputs, "bar": width // _MS}
