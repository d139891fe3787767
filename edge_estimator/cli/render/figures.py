"""What all pictures share, and the picture of an analysis."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from edge_estimator.analysis.findings import Findings, Panel
from edge_estimator.settings.errors import InputError, require_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.xmargin": 0,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "axes.grid": True,
    "grid.color": "#e6e6e6",
    "axes.axisbelow": True,
    "date.converter": "concise",
    "text.parse_math": False,  # a sensor's name is text, dollars and all
}


def check_picture(path: Path) -> None:
    """Refuse, before any work, a picture that could not be drawn."""
    require_extra("matplotlib", "plot", "--plot")
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot: {path} must end in .png, .svg or .pdf")


def draw_findings(findings: Findings, path: Path) -> None:
    """Save the panels as one picture."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    columns = 1 if len(findings.panels) < 2 else 3 if len(findings.panels) in (3, 6, 9) else 2
    rows = max(math.ceil(len(findings.panels) / columns), 1)
    with rc_context(STYLE):
        figure = Figure(figsize=(1 + 5 * columns, 0.5 + 3 * rows), layout="constrained")
        figure.suptitle(findings.title, fontweight="bold")
        for number, panel in enumerate(findings.panels, 1):
            _draw(figure.add_subplot(rows, columns, number), panel)
        figure.savefig(path, dpi=120)


def _draw(axes: "Axes", panel: Panel) -> None:
    for number, series in enumerate(panel.series):
        x, y = np.asarray(series.x), np.asarray(series.y, dtype=float)
        look: dict[str, Any] = {"label": series.label, "color": f"C{number}"}
        if series.style == "bars":
            axes.bar(x, y, **look)
        elif series.style == "points":
            axes.plot(x, y, ".", markersize=3 if len(x) > 50 else 8, **look)
        elif series.style == "truth":
            look["color"] = "black"
            axes.plot(x, y, "--", linewidth=1, zorder=3, **look)
        else:
            axes.plot(x, y, linewidth=1.2, **look)
        if series.spread is not None:
            spread = np.asarray(series.spread, dtype=float)
            axes.fill_between(
                x, y - spread, y + spread, color=look["color"], alpha=0.2, linewidth=0
            )
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label, xmargin=0.02)
    if panel.logarithmic:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")  # the default labels need mathematical text
        low, high = axes.get_ylim()
        axes.yaxis.set_minor_formatter("{x:g}" if high < 10 * low else "")
    if len(panel.series) > 1:
        axes.legend(framealpha=0.85, edgecolor="none")
