"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

from edge_estimator.models.units import amount
from edge_estimator.settings.errors import InputError

Config = Annotated[
    Path, typer.Argument(metavar="CONFIG", help="Your configuration, such as site.toml.")
]
SiteName = Annotated[
    str | None,
    typer.Option("--site", metavar="NAME", help="Which field or ship, if there are several."),
]
Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILES", help="One or more logger files, such as CSV or JSON Lines."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for another program to read.")]
Plot = Annotated[
    Path | None, typer.Option("--plot", help="Draw it in this file: a .png, .svg or .pdf.")
]
FilesOrSimulated = Annotated[
    list[Path] | None,
    typer.Argument(metavar="FILES", help="Logger files of the site. Default: a simulated record."),
]


def parse_seconds(option: str, text: str | None) -> float | None:
    """Return an option such as "15 min" in seconds, or None if it was left out."""
    try:
        return None if text is None else amount(text, "s")
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
