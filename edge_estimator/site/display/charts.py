"""Makes the charts that any model can have: of its values, its sensors and its profile."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from itertools import cycle, groupby

import numpy as np

from edge_estimator.ingest.reading import SECOND
from edge_estimator.models.protocol import heat_map_output
from edge_estimator.models.terms import MINUTE, Array
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.display.figures import REACH, Viewer
from edge_estimator.site.display.series import Series
from edge_estimator.site.display.shapes import Chart, Colour, HeatMap, Mark, Trace
from edge_estimator.site.output.labels import label
from edge_estimator.site.output.messages import Document
from edge_estimator.site.output.units import in_units, scale

_PROBES: tuple[Colour, ...] = ("blue", "teal", "amber", "purple", "green", "ink", "orange", "grey")
_DRY_TO_WET = ("#a8702f", "#dcbd7e", "#eef0d0", "#93cfc3", "#3593c0", "#173f85")
_ROWS, _COLUMNS = 40, 240
_LEFT_OUT = "Left out"


class ChartMaker:
    """Makes charts of a series that has at least one estimate with values."""

    def __init__(self, settings: SiteSettings, series: Series, viewer: Viewer) -> None:
        self.settings, self.series, self.viewer = settings, series, viewer
        self.latest = next(e for _, e in reversed(series.estimates) if e["values"])
        times = np.array([time for time, _ in series.estimates]) / SECOND
        self.now = float(times[-1])
        self.start = min(float(times[0]), self.now - MINUTE)
        steps = np.diff(times)
        usual = np.quantile(steps, 0.9, method="lower") if len(steps) else 0.0
        gaps = np.flatnonzero(steps > max(settings.stale_seconds, 3 * usual)) + 1
        self.time: Array = np.insert(times, gaps, times[gaps] - 1)
        """The estimates' times, with one more at the end of each silence."""
        self._estimates = [estimate for _, estimate in series.estimates]
        for gap in gaps[::-1]:
            self._estimates.insert(gap, {})

    def column(self, section: str, name: str, key: str = "value") -> Array:
        """Return a number of each estimate, or NaN where it has none."""
        found = [e.get(section, {}).get(name, {}).get(key) for e in self._estimates]
        return np.array(found, dtype=float)

    def value(self, name: str, colour: Colour = "blue", title: str = "") -> list[Trace]:
        """Return a value's line and band. Where it is unobserved or not valid, it is dotted."""
        _, factor, offset = self.viewer.scale_of(name, self.latest["values"][name])
        mean, sd = self.column("values", name), self.column("values", name, "sd")
        least, most = self._limits(name)
        low = np.clip(least, mean - REACH * sd, mean)
        high = np.clip(most, mean, mean + REACH * sd)
        lines = factor * np.array([mean, low, high]) + offset
        doubted = self.column("values", name, "observed") == 0
        doubted |= np.array([not estimate.get("valid", True) for estimate in self._estimates])
        trusted = np.where(doubted, np.nan, lines)
        traces = [Trace(title or label(name), colour, "line", self.time, *trusted)]
        if doubted.any():
            joined = doubted | np.append(doubted[1:], False) | np.append(False, doubted[:-1])
            held = np.where(joined, lines[0], np.nan)
            traces.append(Trace("Not seen or not valid", "grey", "dotted", self.time, held))
        return traces

    def values(self, title: str, /, **colours: Colour) -> Chart:
        """Return a chart of some values that share a unit."""
        traces = [trace for name, colour in colours.items() for trace in self.value(name, colour)]
        first = next(iter(colours))
        unit = self.viewer.scale_of(first, self.latest["values"][first]).unit
        return self.chart(title, unit, traces)

    def each_value(self) -> list[Chart]:
        """Return a chart of each value."""
        colour: Colour = "blue"
        return [self.values(label(name), **{name: colour}) for name in self.latest["values"]]

    def each_sensor(self) -> list[Chart]:
        """Return a chart of each measuring sensor's readings against the estimate."""
        charts = []
        for name in self._sensors():
            source = self.settings.sources[name]
            unit, convert = self.viewer.own_unit(source)
            mean, sd = self.column("sensors", name, "estimate"), self.column("sensors", name, "sd")
            ends = np.clip([mean - REACH * sd, mean + REACH * sd], *source.quantity.limits)
            low, high = np.sort(convert(ends), axis=0)
            line = Trace("Estimate", "blue", "line", self.time, convert(mean), low, high)
            traces = [*self._readings(name, "Reading", "ink", convert), line]
            charts.append(self.chart(f"Sensor {self._named(name)}", unit, traces))
        return charts

    def probes(self) -> list[Chart]:
        """Return a chart for each unit, with the readings of all the sensors that have it."""
        by_unit: dict[tuple[str, str], list[Trace]] = defaultdict(list)
        for name, colour in zip(self._sensors(), cycle(_PROBES)):
            source = self.settings.sources[name]
            unit, convert = self.viewer.own_unit(source)
            traces = self._readings(name, self._named(name), colour, convert)
            by_unit[label(source.sensor.quantity), unit] += traces
        return [
            self.chart(f"{quantity} as the probes read it", unit, traces)
            for (quantity, unit), traces in by_unit.items()
        ]

    def heat_map(self, ticks: Sequence[tuple[float, str]] = (), beyond: float = 0.0) -> list[Chart]:
        """Return the model's profile by depth and time, if it has one.

        ``ticks`` names two values, and the scale runs from the first to the share ``beyond`` past
        the second. With none, it runs from the least to the most.
        """
        name, depth = heat_map_output(self.settings.built_model), self._depths(self.latest)
        if not (name and depth):
            return []
        probes = [self.settings.sources[n].sensor.depth or 0.0 for n in self._sensors()]
        bottom = min(depth[-1], 1.5 * max([0.4, *probes]))
        rows = (np.arange(_ROWS) + 0.5) / _ROWS * bottom
        # Each estimate fills the time since the one before it.
        moments = self.start + (np.arange(_COLUMNS) + 0.5) / _COLUMNS * (self.now - self.start)
        cells = np.full((_ROWS, _COLUMNS), np.nan)
        for column, at in enumerate(np.searchsorted(self.time, moments)):
            if self._depths(estimate := self._estimates[at]) == depth:
                cells[:, column] = np.interp(rows, depth, estimate["profile"][name])
        if np.isnan(cells).all():
            return []
        ticks = ticks or [(x, f"{x:.3g}") for x in (np.nanmin(cells), np.nanmax(cells))]
        (least, _), (most, _) = ticks
        size = (1 + beyond) * (most - least) or 1.0
        places = [(float((value - least) / size), text) for value, text in ticks]
        heat_map = HeatMap(np.clip((cells - least) / size, 0, 1).round(2), _DRY_TO_WET, places)
        unit, factor, _ = scale("cm", self.viewer.units)
        ends = self.start, self.now, 100 * factor * bottom, 0.0
        return [Chart(f"{label(name)} by depth", f"{unit} deep", *ends, [], heat_map=heat_map)]

    def periods(self, text: str, colour: Colour, holds: Callable[[Document], bool]) -> list[Mark]:
        """Return a mark for each period in which something holds of the ``conditions``."""
        states = [holds(estimate.get("conditions", {})) for estimate in self._estimates]
        marks, at = [], 0
        for state, run in groupby(states):
            start, at = at, at + len(list(run))
            if state:
                # A silence is marked at its end, and the advice does not last through it.
                last = at if at < len(states) and self._estimates[at] else at - 1
                marks.append(Mark(text, colour, float(self.time[start]), float(self.time[last])))
        return marks

    def moments(self) -> Iterator[Mark]:
        """Yield a mark for each note, and for each fault of a sensor."""
        for time, note in self.events("note"):
            yield Mark(in_units(note["message"], self.viewer.units), "ink", time)
        for time, fault in self.events("sensor_fault"):
            yield Mark(f"Fault: {fault['sensor']}", "red", time)

    def events(self, kind: str) -> Iterator[tuple[float, Document]]:
        """Yield the events of a kind that lie within the charts, each with its time."""
        for event in self.series.events:
            time = datetime.fromisoformat(event["time"]).timestamp()
            if event["kind"] == kind and self.start <= time <= self.now:
                yield time, event

    def chart(self, title: str, unit: str, traces: Sequence[Trace]) -> Chart:
        """Return a chart whose scale suits these traces."""
        return Chart(title, unit, self.start, self.now, *extent(traces), traces)

    def _limits(self, name: str) -> tuple[float, float]:
        """Return the limits of an output, and of the state's variable that it repeats, if any."""
        model, unit = self.settings.built_model, self.latest["values"][name]["unit"]
        found = [(v.lower, v.upper) for v in model.variables if (v.name, v.unit) == (name, unit)]
        found.append(model.outputs[name].limits if name in model.outputs else (-math.inf, math.inf))
        return max(least for least, _ in found), min(most for _, most in found)

    def _sensors(self) -> list[str]:
        sources = self.settings.sources
        names = [sensor.name for sensor in self.settings.built_model.measuring]
        return sorted(names, key=lambda name: sources[name].sensor.depth or 0.0)

    def _named(self, name: str) -> str:
        return " at ".join(filter(None, [name, self.viewer.place(self.settings.sources[name])]))

    def _readings(
        self, name: str, text: str, colour: Colour, convert: Callable[[Array], Array]
    ) -> list[Trace]:
        time, value, used = np.array(self.series.readings[name], dtype=float).reshape(-1, 3).T
        kinds: list[tuple[bool, str, Colour]] = [(True, text, colour), (False, _LEFT_OUT, "red")]
        return [
            Trace(words, shade, "dots", time[used == kind] / SECOND, convert(value[used == kind]))
            for kind, words, shade in kinds
            if (used == kind).any()
        ]

    @staticmethod
    def _depths(estimate: Document) -> list[float] | None:
        depths: list[float] | None = estimate.get("profile", {}).get("depth")
        return depths


def extent(traces: Iterable[Trace]) -> tuple[float, float]:
    """Return the least and the most to show. A wide first guess or a bad reading sets neither."""
    numbers = [np.empty(0)]
    for trace in traces:
        numbers += [trace.value] * (trace.label != _LEFT_OUT)
        for band, share in (trace.low, 0.03), (trace.high, 0.97):
            if band is not None and not np.isnan(band).all():
                numbers.append(np.nanquantile(band, [share]))
    if not len(shown := (joined := np.concatenate(numbers))[np.isfinite(joined)]):
        return 0.0, 1.0
    least, most = float(shown.min()), float(shown.max())
    margin = 0.07 * (most - least) or 0.05 * abs(most) or 1.0
    return least - margin, most + margin
