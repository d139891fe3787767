"""``edge-estimator init``"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from edge_estimator.settings.errors import InputError

From = Annotated[
    list[Path] | None,
    typer.Option("--from", metavar="FILE", help="Draft the site from this file; may be repeated."),
]
Listen = Annotated[bool, typer.Option("--listen", help="Draft the site from a broker's messages.")]
Broker = Annotated[
    Path | None, typer.Argument(metavar="CONFIG", help="With --listen: a file that has the broker.")
]
Topic = Annotated[
    str | None, typer.Option("--topic", metavar="FILTER", help="With --listen: only these topics.")
]
For = Annotated[
    str | None,
    typer.Option("--for", metavar="TIME", help="With --listen: how long; 60 s unless given."),
]
Output = Annotated[Path | None, typer.Option("--output", "-o", help="Write a new file here.")]

_DRAFT_HEADER = """\
# A draft. Check each line that is marked GUESS, then:
#
#   edge-estimator decode site.toml FILE    shows how a file is read
#   edge-estimator replay site.toml FILE    estimates from it
#
# The daemon also needs each sensor's topic; edge-estimator init alone shows the broker's keys.

[http]
allowed_hosts = []              # names by which you reach the status page, beside localhost

"""


def init(
    config: Broker = None,
    files: From = None,
    listen: Listen = False,
    topic: Topic = None,
    duration: For = None,
    output: Output = None,
) -> None:
    """Write a commented configuration to start from, or draft one from your files or broker."""
    from importlib.resources import files as resources

    from edge_estimator.cli.render.estimates import check_targets

    if listen and files:
        raise InputError("give either --from or --listen")
    if not listen and (config or topic or duration):
        raise InputError(
            "CONFIG, --topic and --for go with --listen; to write a file, use --output"
        )
    check_targets({"--output": output}, files or [])
    if output and output.is_file():
        raise InputError(f"--output: {output} exists; remove it, or choose another name")
    if files:
        from edge_estimator.ingest.autoconfig.files import draft_from_files

        text = _DRAFT_HEADER + draft_from_files(files)
        notes = _check_draft(text, files)
    elif listen:
        from edge_estimator.cli.init.listen import draft_from_broker

        text = draft_from_broker(config, topic or "#", duration or "60 s")
        notes = _check_draft(text, [])
    else:
        text, notes = resources(__package__).joinpath("starter.toml").read_text("utf-8"), []
    if output:
        output.write_text(text, "utf-8")
    else:
        sys.stdout.buffer.write(text.encode())
        sys.stdout.flush()
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


def _check_draft(text: str, files: list[Path]) -> list[str]:
    """Validate a draft and try it on any files. Return notes for the user."""
    import tomllib

    from edge_estimator.ingest.files.load import read_files
    from edge_estimator.settings.problems import Problems, dotted, validate
    from edge_estimator.settings.site import SiteSettings

    (values,) = tomllib.loads(text)["sites"].values()
    guesses = sum("# GUESS: " in line and not line.startswith("#") for line in text.splitlines())
    notes = [f"sensors drafted: {len(values['sensors'])}; lines marked GUESS to check: {guesses}"]
    try:
        site = validate(SiteSettings, values)
        if files and all(path.is_file() for path in files):  # a pipe cannot be read twice
            with read_files(site, files) as loaded:
                notes += loaded.notes
    except Problems as error:
        notes += [f"still to mend: {dotted(key)}: {problem}" for key, problem in error.problems]
    except InputError as error:
        notes.append(f"still to mend: {error}")
    return notes
