"""The Typer application, which lists every command."""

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
from edge_estimator.cli.init.command import init

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
_EVERYDAY = demo, init, run, status, replay, check, decode, simulate, schema
_STORE = note, import_files, recompute, export, backup, restore, reset
_OFFLINE = place_sensors, identify, diagnose, black_box, study
for command in (*_EVERYDAY, *_STORE, *_OFFLINE, bridge, worker):
    app.command("import" if command is import_files else None)(command)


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
    """State estimates from soil probes and dredger instruments, over MQTT or from files."""
