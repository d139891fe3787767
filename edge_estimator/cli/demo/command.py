"""``edge-estimator demo``"""

import json
import math
import time
from collections.abc import Mapping
from statistics import fmean
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

    from edge_estimator.settings.daemon import MqttSettings
    from edge_estimator.studies.simulation.scenarios import Act

Estimates = Mapping[tuple[str, str], Any]
"""By site and time."""

_ROWS, _PATIENCE = 8, 20.0


def demo(
    serve: Annotated[
        bool, typer.Option("--serve", help="Show the status page instead, until Ctrl-C.")
    ] = False,
) -> None:
    """Run a broker, simulated instruments and the real daemon; show estimate beside truth."""
    if serve:
        from edge_estimator.cli.demo.showroom import show

        typer.echo("Starting the daemon, and simulating the past days", err=True)
        show(lambda address: print(f"Simulated sites at {address} (Ctrl-C stops)", flush=True))
        return

    import numpy as np
    from rich.console import Console

    from edge_estimator.cli.demo.daemon import sandbox
    from edge_estimator.studies.simulation.scenarios import dredger, field

    console, notes = Console(highlight=False), Console(stderr=True, highlight=False)
    rng, now = np.random.default_rng(0), time.time() // 3600 * 3600
    acts = field(now, rng), dredger(now, rng)
    notes.print("Starting the embedded broker and the daemon")
    with sandbox({name: table for act in acts for name, table in act.sites.items()}) as mqtt:
        estimates = _play(acts, mqtt, notes)
    for act in acts:
        console.print(f"\n[bold]{act.title}[/]", _table(act, estimates), sep="\n")
    console.print(f"\nAll data is simulated; {len(estimates)} estimates came back over MQTT.")
    console.print("Next: demo --serve shows the status page, and init starts a site of your own.")


def _play(acts: tuple["Act", ...], mqtt: "MqttSettings", notes: "Console") -> Estimates:
    from rich.progress import track

    from edge_estimator.service.mqtt.blocking import BlockingClient
    from edge_estimator.studies.simulation.instruments import messages

    estimates: dict[tuple[str, str], Any] = {}
    with BlockingClient(mqtt) as broker:
        broker.subscribe(f"{mqtt.prefix}/site/+/estimate", qos=1)
        for act in acts:
            site = act.settings
            for record in act.records:
                for topic, payload in messages(site, record):
                    broker.publish(topic, payload)
        expected = range(sum(len(act.records) * len(act.sites) for act in acts))
        quiet = not notes.is_terminal
        for count in track(expected, "Estimating", console=notes, transient=True, disable=quiet):
            while len(estimates) <= count:
                if (message := broker.receive(_PATIENCE)) is None:
                    notes.print(f"error: only {count} of {len(expected)} estimates came back")
                    raise typer.Exit(1)
                estimate = json.loads(message[1])
                estimates[estimate["site"], estimate["time"]] = estimate
    return estimates


def _table(act: "Act", estimates: Estimates) -> "Table":
    """A few moments of each result, and below them its error over the second half."""
    from rich import box
    from rich.table import Table

    records, start = act.records, act.records[0].truth.time
    rows = [round(k * (len(records) - 1) / _ROWS) for k in range(1, _ROWS + 1)]
    clock, seconds = ("day", 86400) if records[-1].truth.time - start > 86400 else ("minute", 60)
    table = Table(box=box.SIMPLE, show_footer=True, show_edge=False, padding=(0, 0, 0, 1))
    table.add_column(clock, "RMSE*", justify="right")
    table.caption, table.caption_justify = " * over the second half", "left"
    columns = [[f"{(records[row].truth.time - start) / seconds:.0f}" for row in rows]]
    for name, digits in act.results.items():
        truths = [record.truth.values[name] for record in records]
        series = {s: [estimates[s, r.time]["values"][name] for r in records] for s in act.sites}
        unit = next(iter(series.values()))[0]["unit"]
        table.add_column(f"{name.replace('_', ' ')}\ntrue {unit}", justify="right")
        columns.append([f"{truths[row]:.{digits}f}" for row in rows])
        for site, values in series.items():
            squares = [(v["value"] - truth) ** 2 for v, truth in zip(values, truths, strict=True)]
            error = math.sqrt(fmean(squares[len(squares) // 2 :]))
            heading = site.upper() if len(series) > 1 else "est."
            table.add_column(heading, f"{error:.{digits}f}", justify="right", style="cyan")
            columns.append([f"{values[row]['value']:.{digits}f}" for row in rows])
    for cells in zip(*columns, strict=True):
        table.add_row(*cells)
    return table
