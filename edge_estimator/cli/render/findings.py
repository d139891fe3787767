"""Shows findings as tables, as JSON or as a picture."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic_core import to_json
from rich import box
from rich.console import Console
from rich.table import Table

from edge_estimator.analysis.findings import Cell, Findings, Panel
from edge_estimator.cli.render.estimates import check_targets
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
_VERDICTS = {None: "", True: "met", False: "MISSED"}


def render_findings(
    find: Callable[[], Findings], as_json: bool, plot: Path | None, inputs: Sequence[Path] = ()
) -> Findings:
    """Call ``find`` and show its findings. ``--plot`` is checked first, as ``find`` may be slow."""
    if plot:
        check_picture(plot)
        check_targets({"--plot": plot}, inputs)
    findings = find()
    (_print_json if as_json else _print_tables)(findings)
    if plot:
        _save_picture(findings, plot)
    return findings


def check_picture(path: Path) -> None:
    """Check that matplotlib is installed and that the file's format is supported."""
    require_extra("matplotlib", "plot", "--plot")
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot: {path} must end in .png, .svg or .pdf")


def _print_json(findings: Findings) -> None:
    document = {
        "title": findings.title,
        "summary": findings.summary,
        **{key: table.rows for key, table in findings.tables.items()},
    }
    if findings.claims:
        document |= {"claims": list(map(asdict, findings.claims)), "passed": findings.passed}  # type: ignore[dict-item]
    print(to_json(document, indent=2, inf_nan_mode="null", fallback=np.generic.item).decode())


def _print_tables(findings: Findings) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = max(console.width, 120)
    console.print(findings.title, style="bold")
    for table in findings.tables.values():
        _print_table(console, table.title, table.rows)
    rows = [
        {"subject": c.subject, "paper": c.paper, "ours": c.ours, "target": c.target or ""}
        | {"": _VERDICTS[c.met]}
        for c in findings.claims
    ]
    _print_table(console, "The paper's claims and our figures", rows)
    for paragraph in findings.summary:
        console.print(f"\n{paragraph}", width=100)


def _print_table(console: Console, title: str, rows: Sequence[Mapping[str, Cell]]) -> None:
    if not rows:
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for key in rows[0]:
        has_text = any(isinstance(row[key], str) for row in rows)
        table.add_column(
            key.replace("_", " "), justify="left" if has_text else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*map(_format_cell, row.values()))
    console.print(f"\n{title}", style="bold")
    console.print(table)


def _format_cell(cell: Cell) -> str:
    if isinstance(cell, bool | np.bool_):
        return "yes" if cell else "no"
    if isinstance(cell, str):
        return cell
    if cell is None or math.isnan(cell):
        return "-"
    return f"{cell:.0f}" if 1000 <= abs(cell) < 1e7 else f"{cell:.3g}"


def _save_picture(findings: Findings, path: Path) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    columns = 1 if len(findings.panels) < 2 else 3 if len(findings.panels) in (3, 6, 9) else 2
    rows = max(math.ceil(len(findings.panels) / columns), 1)
    with rc_context(STYLE):
        figure = Figure(figsize=(1 + 5 * columns, 0.5 + 3 * rows), layout="constrained")
        figure.suptitle(findings.title, fontweight="bold")
        for number, panel in enumerate(findings.panels, 1):
            _draw_panel(figure.add_subplot(rows, columns, number), panel)
        figure.savefig(path, dpi=120)


def _draw_panel(axes: "Axes", panel: Panel) -> None:
    for number, series in enumerate(panel.series):
        x, y = np.asarray(series.x), np.asarray(series.y, dtype=float)
        style: dict[str, Any] = {"label": series.label, "color": f"C{number}"}
        if series.style == "bars":
            axes.bar(x, y, **style)
        elif series.style == "points":
            axes.plot(x, y, ".", markersize=3 if len(x) > 50 else 8, **style)
        elif series.style == "truth":
            style["color"] = "black"
            axes.plot(x, y, "--", linewidth=1, zorder=3, **style)
        else:
            axes.plot(x, y, linewidth=1.2, **style)
        if series.spread is not None:
            spread = np.asarray(series.spread, dtype=float)
            axes.fill_between(
                x, y - spread, y + spread, color=style["color"], alpha=0.2, linewidth=0
            )
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label, xmargin=0.02)
    if panel.logarithmic:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")  # the default labels need mathematical text
        low, high = axes.get_ylim()
        axes.yaxis.set_minor_formatter("{x:g}" if high < 10 * low else "")
    if len(panel.series) > 1:
        axes.legend(framealpha=0.85, edgecolor="none")
