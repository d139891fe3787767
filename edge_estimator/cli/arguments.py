"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

from edge_estimator.models.units import amount
from edge_estimator.settings.errors import InputError

Config = Annotated[Path, typer.Argument(metavar="CONFIG", help="The TOML file of the sites.")]
SiteName = Annotated[
    str | None, typer.Option("--site", help="The site; needed if there are several.")
]
Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILE...", help="CSV, TSV or JSON Lines files; they merge by time."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]
Plot = Annotated[Path | None, typer.Option("--plot", help="Draw it: a .png, .svg or .pdf.")]
FilesOrSimulated = Annotated[
    list[Path] | None,
    typer.Argument(metavar="[FILE...]", help="A record of the site. Default: a simulated one."),
]


def parse_seconds(option: str, text: str | None) -> float | None:
    """Return an option such as "15 min" in seconds, or None if it was left out."""
    try:
        return None if text is None else amount(text, "s")
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
