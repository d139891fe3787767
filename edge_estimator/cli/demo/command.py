"""``edge-estimator demo``"""

from typing import Annotated

import typer


def demo(
    serve: Annotated[
        bool, typer.Option("--serve", help="Show it on the status page, until Ctrl-C.")
    ] = False,
) -> None:
    """See a simulated season of advice, and a dredger's loads."""
    from edge_estimator.cli.demo.clients import serve_status_page, tell_story

    typer.echo("Starting the service, and simulating a field and a ship", err=True)
    if serve:
        serve_status_page()
    else:
        tell_story()
