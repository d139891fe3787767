"""Draws a replay: results with their 95% bands, and readings against estimates."""

import math
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from edge_estimator.cli.render.findings import STYLE
from edge_estimator.models.protocol import heat_map_output
from edge_estimator.models.units import conversion
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.output.messages import Document

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_POINTS = 6000
_BLUE, _INK, _RED, _GREY = "#1f6fb2", "#222222", "#d1362f", "#a8a8a8"


class Chart:
    """Collects estimates to draw. It thins a long run evenly, so that memory stays bounded."""

    def __init__(self, site: SiteSettings, samples: int) -> None:
        self._site, self._stride, self._seen = site, max(math.ceil(samples / _MAX_POINTS), 1), 0
        self._times: list[int] = []
        self._values: dict[str, list[tuple[float, float, bool]]] = defaultdict(list)
        self._sensors: dict[str, list[tuple[float, float, float | None, bool]]] = defaultdict(list)
        self._pending: dict[str, tuple[float, bool]] = {}
        self._profile_name = heat_map_output(site.built_model) or ""
        self._profiles: list[list[float]] = []
        self._last: Document = {}

    def add(self, time: int, estimate: Document) -> None:
        """Add the next estimate."""
        for name, sensor in estimate["sensors"].items():
            if sensor["reading"] is not None:  # thinning must not skip a slow sensor's readings
                self._pending[name] = (sensor["reading"], sensor["status"] == "ok")
        self._seen += 1
        if (self._seen - 1) % self._stride or estimate["status"] == "failed":
            return
        self._times.append(time)
        self._last = estimate
        for name, result in estimate["values"].items():
            self._values[name].append((result["value"], result["sd"], result.get("observed", True)))
        for name, sensor in estimate["sensors"].items():
            reading, used = self._pending.pop(name, (None, True))
            self._sensors[name].append((sensor["estimate"], sensor["sd"], reading, used))
        if self._profile_name:
            self._profiles.append(estimate["profile"][self._profile_name])

    def save(self, path: Path) -> None:
        """Draw the estimates added so far, in the format that the file's suffix names."""
        from matplotlib import rc_context
        from matplotlib.figure import Figure

        if not self._times:
            raise InputError("--plot: there are no estimates to draw; check the sensors' units")
        times = np.array(self._times, dtype="datetime64[us]")
        sources = self._site.sources
        sensors = sorted(self._sensors, key=lambda name: sources[name].sensor.depth or 0)
        top, panels = int(bool(self._profiles)), len(self._values) + len(sensors)
        # Values go left and sensors right, unless that would leave one side mostly empty.
        left = len(self._values) if abs(len(self._values) - len(sensors)) < 3 else panels // 2
        rows = max(left, panels - left)
        with rc_context(STYLE):
            figure = Figure(figsize=(13, 0.7 + 3 * top + 1.8 * rows), layout="constrained")
            grid = figure.add_gridspec(top + rows, 2, height_ratios=[1.7] * top + [1] * rows)
            cells = [(row, 0) for row in range(left)] + [(row, 1) for row in range(panels - left)]
            axes = [figure.add_subplot(grid[top + row, side]) for row, side in cells]
            for panel, name in zip(axes, self._values, strict=False):
                self._draw_value(panel, times, name)
            for panel, name in zip(axes[len(self._values) :], sensors, strict=True):
                self._draw_sensor(panel, times, name)
            for panel, (row, _) in zip(axes, cells, strict=True):
                panel.set_xlim(times[0], max(times[-1], times[0] + np.timedelta64(1, "m")))
                panel.xaxis.get_offset_text().set_visible(row == rows - 1)
            figure.align_ylabels(axes)
            if top:
                self._draw_heat_map(figure.add_subplot(grid[0, :]), times)
            title = f"{self._last['site']}: {self._site.model.kind}, {self._last['estimator']}"
            figure.suptitle(f"{title} (times in UTC)", x=0.005, ha="left", weight="bold", size=12)
            keys = {
                label: handle
                for panel in axes
                for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
            }
            figure.legend(
                keys.values(),
                keys,
                loc="outside lower center",
                ncols=5,
                frameon=False,
                markerscale=3,
            )
            figure.savefig(path, dpi=120)

    def _draw_value(self, axes: "Axes", times: Any, name: str) -> None:
        mean, sd, observed = np.array(self._values[name], dtype=float).T
        _draw_band(axes, times, mean, sd)
        if not observed.all():
            unobserved = np.where(observed, np.nan, mean)
            axes.plot(times, unobserved, color=_GREY, linewidth=1.6, label="unobserved")
        axes.set(title=name.replace("_", " "), ylabel=self._last["values"][name]["unit"])

    def _draw_sensor(self, axes: "Axes", times: Any, name: str) -> None:
        mean, sd, readings, used = np.array(self._sensors[name], dtype=float).T
        source = self._site.sources[name]
        # pF is a logarithm and would make the band asymmetric, so the base unit is used.
        unit = own if (own := source.settings.unit) and own != "pF" else source.quantity.unit
        change = conversion(unit, source.quantity.unit)
        mean, readings = (np.array([mean, readings]) - change.offset) / change.scale
        sd = sd / abs(change.scale)
        size = 3.5 if len(times) < 200 else 1.5
        for shown, color, label in ((used == 1, _INK, "reading"), (used == 0, _RED, "flagged")):
            if shown.any():
                dots: Any = {"color": color, "markersize": size, "markeredgewidth": 0}
                axes.plot(times[shown], readings[shown], "o", label=label, **dots)
        _draw_band(axes, times, mean, sd, readings[used == 1])
        depth = "" if source.sensor.depth is None else f" at {100 * source.sensor.depth:g} cm"
        title = f"sensor {name}: {source.sensor.quantity.replace('_', ' ')}{depth}"
        axes.set(title=title, ylabel=unit)

    def _draw_heat_map(self, axes: "Axes", times: Any) -> None:
        depths = 100 * np.array(self._last["profile"]["depth"])
        profiles = np.array(self._profiles, dtype=float).T
        mesh = axes.pcolormesh(times, depths, profiles, cmap="YlGnBu", rasterized=True)
        unit = self._site.built_model.outputs[self._profile_name].unit
        axes.figure.colorbar(mesh, cax=axes.inset_axes((1.008, 0, 0.01, 1)), label=unit)
        for name in self._sensors:
            if (depth := self._site.sources[name].sensor.depth) is not None:
                axes.axhline(100 * depth, color=_INK, linewidth=0.6, linestyle=":")
        axes.set(
            title=f"{self._profile_name.replace('_', ' ')} (dotted: sensors)", ylabel="depth, cm"
        )
        axes.set_ylim(max(axes.get_ylim()), 0)
        axes.grid(False)


def _draw_band(axes: "Axes", times: Any, mean: Any, sd: Any, readings: Any = ()) -> None:
    low, high = mean - 1.96 * sd, mean + 1.96 * sd
    axes.fill_between(times, low, high, color=_BLUE, alpha=0.2, linewidth=0, label="95% band")
    axes.plot(times, mean, color=_BLUE, linewidth=0.9, label="estimate")
    # Limit the axis, or the wide prior or an outlier would flatten the rest of the curve.
    shown = np.concatenate([mean, readings, np.percentile(low, [3]), np.percentile(high, [97])])
    if (span := np.nanmax(shown) - np.nanmin(shown)) > 0:
        axes.set_ylim(np.nanmin(shown) - 0.06 * span, np.nanmax(shown) + 0.06 * span)
