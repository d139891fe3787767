"""The table of commands."""

from importlib.metadata import version
from typing import Annotated

import typer

from edge_estimator.cli.black_box import black_box
from edge_estimator.cli.check import check
from edge_estimator.cli.decode import decode
from edge_estimator.cli.demo import demo
from edge_estimator.cli.diagnose import diagnose
from edge_estimator.cli.fleet import bridge, worker
from edge_estimator.cli.identify import identify
from edge_estimator.cli.init import init
from edge_estimator.cli.place_sensors import place_sensors
from edge_estimator.cli.replay import replay
from edge_estimator.cli.reset import reset
from edge_estimator.cli.run import run
from edge_estimator.cli.schema import schema
from edge_estimator.cli.simulate import simulate
from edge_estimator.cli.study import study

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
_EVERYDAY = demo, init, run, replay, check, decode, simulate, reset, schema
_OFFLINE = place_sensors, identify, diagnose, black_box, study
for command in (*_EVERYDAY, *_OFFLINE, bridge, worker):
    app.command()(command)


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
