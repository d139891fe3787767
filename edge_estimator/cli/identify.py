"""``edge-estimator identify``"""

from pathlib import Path
from typing import Annotated

import typer

from edge_estimator.cli.arguments import AsJson, Config, Plot, SiteName


def identify(
    config: Config,
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE...]", help="A record of the site. Default: a simulated one."),
    ] = None,
    site: SiteName = None,
    as_json: AsJson = False,
    plot: Plot = None,
) -> None:
    """Find which of a model's parameters the site's sensors can learn."""
    from edge_estimator.analysis.identifiability_advice import advise, check_site
    from edge_estimator.cli.course import course
    from edge_estimator.cli.present import present
    from edge_estimator.settings.load import load_settings

    name, chosen = load_settings(config).pick_site(site)
    check_site(chosen)
    files = files or []
    present(lambda: advise(chosen, *course(name, chosen, files)), as_json, plot, [config, *files])
