"""``edge-estimator init``"""

import sys
from pathlib import Path
from typing import Annotated

import typer

From = Annotated[
    list[Path] | None,
    typer.Option("--from", metavar="FILE", help="Draft the site from this file; may be repeated."),
]
Output = Annotated[Path | None, typer.Option("--output", "-o", help="Write a new file here.")]

_DRAFTED = """\
# A draft. Check each line that is marked GUESS, then:
#
#   edge-estimator decode site.toml FILE    shows how a file is read
#   edge-estimator replay site.toml FILE    estimates from it
#
# The daemon also needs each sensor's topic; edge-estimator init alone shows the broker's keys.

"""


def init(files: From = None, output: Output = None) -> None:
    """Write a commented configuration to start from, or draft one from your files."""
    from importlib.resources import files as resources

    from edge_estimator.cli.output import check_targets
    from edge_estimator.settings.errors import InputError

    check_targets({"--output": output}, files or [])
    if output and output.is_file():
        raise InputError(f"--output: {output} exists; remove it, or choose another name")
    if files:
        text, notes = _draft(files)
    else:
        text, notes = resources(__package__).joinpath("starter.toml").read_text("utf-8"), []
    if output:
        output.write_text(text, "utf-8")
    else:
        sys.stdout.buffer.write(text.encode())
        sys.stdout.flush()
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


def _draft(files: list[Path]) -> tuple[str, list[str]]:
    """The draft, and what came of trying it on the files."""
    import tomllib

    from edge_estimator.ingest.drafting.files import draft_from_files
    from edge_estimator.ingest.files.load import read_files
    from edge_estimator.settings.errors import InputError
    from edge_estimator.settings.problems import Problems, dotted, validate
    from edge_estimator.settings.site import SiteSettings

    text = draft_from_files(files)
    (values,) = tomllib.loads(text)["sites"].values()
    guesses = sum("# GUESS: " in line and not line.startswith("#") for line in text.splitlines())
    notes = [f"sensors drafted: {len(values['sensors'])}; lines marked GUESS to check: {guesses}"]
    try:
        site = validate(SiteSettings, values)
        if all(path.is_file() for path in files):  # a pipe has been used up
            with read_files(site, files) as loaded:
                notes += loaded.notes
    except Problems as error:
        notes += [f"still to mend: {dotted(key)}: {problem}" for key, problem in error.problems]
    except InputError as error:
        notes.append(f"still to mend: {error}")
    return _DRAFTED + text, notes
