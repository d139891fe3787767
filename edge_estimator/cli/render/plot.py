"""Draws a replay on one sheet: the last answer, and the charts that the status page has."""

import math
from collections.abc import Sequence
from datetime import datetime, tzinfo
from pathlib import Path
from textwrap import fill, shorten
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.layout_engine import ConstrainedLayoutEngine

from edge_estimator.cli.render.findings import STYLE
from edge_estimator.models.terms import DAY
from edge_estimator.settings.daemon import Units
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.display.charts import ChartMaker
from edge_estimator.site.display.figures import Viewer
from edge_estimator.site.display.series import Series
from edge_estimator.site.display.shapes import Bars, Chart, HeatMap, Mark, Trace
from edge_estimator.site.display.stories import story_of
from edge_estimator.site.output.answer import answer_of

_COLOURS = {
    "blue": "#1f6fb2",
    "teal": "#0d8a80",
    "green": "#1d7f4c",
    "amber": "#9a5b00",
    "orange": "#c2410c",
    "red": "#c62f2f",
    "purple": "#7a52b3",
    "grey": "#8d99a6",
    "ink": "#17222d",
}
_LINES: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.3},
    "dashed": {"linewidth": 1.3, "linestyle": "--"},
    "dotted": {"linewidth": 1.3, "linestyle": ":"},
    "limit": {"linewidth": 0.9},
    "zone": {"linewidth": 0},
    "dots": {"linewidth": 0, "marker": "o", "markeredgewidth": 0, "clip_on": False},
}
_WIDTH, _HEADING, _TALL, _ROW = 11.7, 0.95, 3.7, 2.3  # inches
_LETTERS = 75
"""About how many letters of a key fit under a chart of half the width."""


def save_plot(path: Path, site: SiteSettings, series: Series, units: Units, every: bool) -> None:
    """Draw a series in the format that the file's suffix names, with ``every`` panel or not."""
    if not series.has_values:
        raise InputError("--plot: there are no estimates to draw; check the sensors' units")
    maker = ChartMaker(site, series, Viewer(units, site.timezone))
    story = story_of(site, maker.latest)
    lead, small = story.lead(maker), [*story.more(maker), *(story.rest(maker) if every else [])]
    wide, small = (lead, small) if small else ([], lead)
    heights = [_TALL if chart.bars else _ROW for chart in wide] + [_ROW] * math.ceil(len(small) / 2)
    with rc_context(STYLE):
        layout = ConstrainedLayoutEngine(rect=(0, 0, 1, sum(heights) / (_HEADING + sum(heights))))
        figure = Figure(figsize=(_WIDTH, _HEADING + sum(heights)), layout=layout)
        _draw_heading(figure, maker)
        grid = figure.add_gridspec(len(heights), 2, height_ratios=heights)
        cells = [grid[row, :] for row in range(len(wide))]
        cells += [grid[len(wide) + at // 2, at % 2] for at in range(len(small))]
        if len(small) % 2:
            cells[-1] = grid[-1, :]
        for cell, chart in zip(cells, wide + small, strict=True):
            _draw_chart(figure, cell, chart, site.timezone)
        figure.savefig(path, dpi=120)


def _draw_heading(figure: Figure, maker: ChartMaker) -> None:
    last, zone = maker.series.estimates[-1][1], maker.viewer.zone
    headline, detail, urgent = answer_of(maker.settings.built_model, last, maker.viewer.units)
    local = datetime.fromtimestamp(maker.now, zone)
    about = (
        f"{last['site']} on {local.day} {local:%b %Y at %H:%M} ({zone}). Bands are 95% intervals."
    )
    headline, _, fix = headline.partition("; ")
    detail = f"{fix[:1].upper()}{fix[1:]}. {detail}" if fix else detail
    colour = _COLOURS["orange" if urgent else "ink" if last["valid"] else "red"]
    top, inches = figure.get_figheight(), dict[str, Any](transform=figure.dpi_scale_trans, va="top")
    figure.text(0.1, top - 0.1, about, color="#5b6977", **inches)
    figure.text(
        0.1, top - 0.3, shorten(headline, 90), size=15, weight="bold", color=colour, **inches
    )
    figure.text(0.1, top - 0.6, fill(detail, 160, max_lines=2), **inches)


def _draw_chart(figure: Figure, cell: SubplotSpec, chart: Chart, zone: tzinfo) -> None:
    """Draw a chart. Matplotlib counts time in days from the Unix epoch."""
    if chart.bars and chart.bars.traces:
        rows = cell.subgridspec(2, 1, height_ratios=[1, 4])
        axes = figure.add_subplot(rows[1])
        titled = _draw_bars(figure.add_subplot(rows[0], sharex=axes), chart.bars)
    else:
        titled = axes = figure.add_subplot(cell)
    axes.set(xlim=(chart.start / DAY, chart.end / DAY), ylim=(chart.bottom, chart.top))
    axes.set_ylabel(chart.unit)
    axes.xaxis_date(zone)
    axes.xaxis.get_offset_text().set_visible(False)
    titled.set_title(chart.title, weight="bold")
    for trace in chart.traces:
        _draw_trace(axes, trace, chart)
    _draw_marks(axes, chart.marks, chart.end - chart.start)
    if chart.heat_map:
        _draw_heat_map(axes, chart.heat_map, chart)
    found = [part.get_legend_handles_labels() for part in dict.fromkeys([axes, titled])]
    key = {text: handle for pair in found for handle, text in zip(*pair, strict=True)}
    if len(key) > 1 or any(trace.style == "dots" for trace in chart.traces):
        place: Any = {"loc": "upper left", "bbox_to_anchor": (0, 0), "borderaxespad": 1.8}
        columns = max(_LETTERS * len(cell.colspan) // (max(map(len, key)) + 6), 1)
        axes.legend(key.values(), key, ncols=columns, frameon=False, markerscale=2, **place)


def _draw_trace(axes: Axes, trace: Trace, chart: Chart) -> None:
    days, value, colour = trace.time / DAY, trace.value, _COLOURS[trace.colour]
    if trace.low is not None and trace.high is not None:
        axes.fill_between(days, trace.low, trace.high, color=colour, alpha=0.15, linewidth=0)
    if trace.style == "zone":
        axes.fill_between(days, value, chart.bottom, color=colour, alpha=0.13, linewidth=0)
    if trace.style == "dots":  # a reading that is off the scale lies at the edge
        value = value.clip(min(chart.bottom, chart.top), max(chart.bottom, chart.top))
    named = trace.style in ("limit", "zone")
    style: Any = {"markersize": 3.5 if len(days) < 150 else 1.8, **_LINES[trace.style]}
    axes.plot(days, value, color=colour, label=None if named else trace.label, **style)
    if named and (known := value[np.isfinite(value)]).size:
        shift: Any = {"xytext": (-3, -11 if trace.style == "zone" else 3), "ha": "right"}
        place = chart.end / DAY, known[-1]
        axes.annotate(trace.label, place, textcoords="offset points", color=colour, **shift)


def _draw_bars(axes: Axes, bars: Bars) -> Axes:
    for trace in bars.traces:
        style: Any = {"color": _COLOURS[trace.colour], "label": trace.label}
        axes.bar(trace.time / DAY, trace.value, 0.85 * bars.width / DAY, trace.low, **style)
    axes.set_ylabel(bars.unit)
    axes.tick_params(labelbottom=False)
    return axes


def _draw_marks(axes: Axes, marks: Sequence[Mark], length: float) -> None:
    """Draw the marks. A moment bears its label unless a later one has taken the room."""
    free = math.inf
    for mark in sorted(marks, key=lambda mark: -mark.time):
        colour, day = _COLOURS[mark.colour], mark.time / DAY
        if mark.until is not None:
            until = max(mark.until, mark.time + length / 500) / DAY
            axes.axvspan(day, until, 0.975, 1, color=colour, linewidth=0, label=mark.label)
            continue
        axes.axvline(day, color=colour, linewidth=0.7, linestyle=":")
        if mark.time < free:
            free, place = mark.time - length / 60, axes.get_xaxis_transform()
            style: Any = {"rotation": 90, "ha": "right", "va": "bottom", "size": 8}
            style["bbox"] = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0}
            axes.text(day, 0.02, mark.label, transform=place, color=colour, **style)


def _draw_heat_map(axes: Axes, heat_map: HeatMap, chart: Chart) -> None:
    colours = LinearSegmentedColormap.from_list("", list(heat_map.colours))
    frame = chart.start / DAY, chart.end / DAY, chart.bottom, chart.top
    image = axes.imshow(heat_map.cells, colours, aspect="auto", vmin=0, vmax=1, extent=frame)
    scale = axes.figure.colorbar(image, cax=axes.inset_axes((1.01, 0, 0.012, 1)))
    places, texts = zip(*heat_map.ticks, strict=True)
    scale.set_ticks(places, labels=texts)
    axes.grid(False)
