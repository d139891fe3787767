"""The Typer application, which lists every command."""

from collections.abc import Callable
from importlib.metadata import version
from typing import Annotated

import typer

from edge_estimator.cli.commands.check import check
from edge_estimator.cli.commands.decode import decode
from edge_estimator.cli.commands.design import identify, place_sensors
from edge_estimator.cli.commands.diagnosis import black_box, diagnose
from edge_estimator.cli.commands.readings import export, import_files, note, recompute
from edge_estimator.cli.commands.replay import replay
from edge_estimator.cli.commands.run import bridge, run, worker
from edge_estimator.cli.commands.schema import schema
from edge_estimator.cli.commands.simulate import simulate
from edge_estimator.cli.commands.store import backup, reset, restore, status
from edge_estimator.cli.commands.study import study
from edge_estimator.cli.demo.command import demo
from edge_estimator.cli.help import PlainCommand, PlainGroup
from edge_estimator.cli.init.command import init

_COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    "Getting started": (demo, init, check, run),
    "Every day": (status, note, import_files, replay),
    "Mending and keeping": (decode, recompute, export, backup, restore, reset),
    "Planning and research": (simulate, place_sensors, identify, diagnose, black_box, study),
    "Large installations": (bridge, worker, schema),
}

app = typer.Typer(
    cls=PlainGroup,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for heading, commands in _COMMANDS.items():
    for command in commands:
        name = "import" if command is import_files else None
        app.command(name, cls=PlainCommand, rich_help_panel=heading)(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(version("edge-estimator"))
        raise typer.Exit


@app.callback()
def _main(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Tells a grower when to irrigate and for how long, and a dredge master what goes overboard.

    New here? Try demo, and then init. Add --help to a command to see what it takes.
    """
