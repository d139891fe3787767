"""Findings as tables to read, as JSON, or as a picture."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
from pydantic_core import to_json
from rich import box
from rich.console import Console
from rich.table import Table

from edge_estimator.analysis.findings import Cell, Findings
from edge_estimator.cli.render.estimates import check_targets
from edge_estimator.cli.render.figures import check_picture, draw_findings

_VERDICTS = {None: "", True: "met", False: "MISSED"}


def render_findings(
    find: Callable[[], Findings], as_json: bool, plot: Path | None, inputs: Sequence[Path] = ()
) -> Findings:
    """Check ``--plot`` before the work is done, then do it and show what it found."""
    if plot:
        check_picture(plot)
        check_targets({"--plot": plot}, inputs)
    findings = find()
    (_print_json if as_json else _print_tables)(findings)
    if plot:
        draw_findings(findings, plot)
    return findings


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
        words = any(isinstance(row[key], str) for row in rows)
        table.add_column(
            key.replace("_", " "), justify="left" if words else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*map(_text, row.values()))
    console.print(f"\n{title}", style="bold")
    console.print(table)


def _text(cell: Cell) -> str:
    if isinstance(cell, bool | np.bool_):
        return "yes" if cell else "no"
    if isinstance(cell, str):
        return cell
    if cell is None or math.isnan(cell):
        return "-"
    return f"{cell:.0f}" if 1000 <= abs(cell) < 1e7 else f"{cell:.3g}"
