"""``edge-estimator study``"""

from typing import Annotated

import typer

from edge_estimator.cli.arguments import AsJson, Plot
from edge_estimator.settings.errors import InputError
from edge_estimator.studies.papers import STUDIES


def study(
    name: Annotated[str, typer.Argument(metavar="NAME", help=f"One of: {', '.join(STUDIES)}.")],
    as_json: AsJson = False,
    plot: Plot = None,
) -> None:
    """Repeat a published experiment, on simulated data.

    The exit status is 1 if it misses a target.
    """
    from pkgutil import resolve_name

    from rich.console import Console

    from edge_estimator.analysis.findings import Findings
    from edge_estimator.cli.render.findings import render_findings
    from edge_estimator.models.registry import suggest

    if name not in STUDIES:
        raise InputError(f'there is no study "{name}"; {suggest(name, STUDIES)}')

    def compute() -> Findings:
        with Console(stderr=True).status("Computing; this can take a few minutes"):
            findings: Findings = resolve_name(STUDIES[name])()
        return findings

    if not render_findings(compute, as_json, plot).passed:
        raise typer.Exit(1)
