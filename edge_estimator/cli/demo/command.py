"""``edge-estimator demo``"""

from typing import Annotated

import typer


def demo(
    serve: Annotated[
        bool, typer.Option("--serve", help="Show the status page instead, until Ctrl-C.")
    ] = False,
) -> None:
    """Run a broker, simulated instruments and the real daemon; show estimate beside truth."""
    from edge_estimator.cli.demo.clients import print_comparison, serve_status_page

    if serve:
        serve_status_page()
    else:
        print_comparison()
