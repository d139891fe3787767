"""The two forms of the demo. Each publishes simulated readings to the demo's daemon."""

import json
import math
import time
from statistics import fmean
from threading import Event
from typing import Any

import numpy as np
import typer
from rich import box
from rich.console import Console
from rich.progress import track
from rich.table import Table

from edge_estimator.cli.demo.daemon import demo_daemon
from edge_estimator.service.logs import log
from edge_estimator.service.mqtt.blocking import BlockingClient
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.load import Settings
from edge_estimator.studies.simulation import scenarios
from edge_estimator.studies.simulation.instruments import Measurement, messages
from edge_estimator.studies.simulation.scenarios import DemoScenario

Estimates = dict[tuple[str, str], Any]
"""Estimate messages by site and time."""

_ROWS = 8
_ESTIMATE_TIMEOUT = 20.0
_STOP_TIMEOUT = 5.0
"""A stopping daemon ends its broker first, so a lost broker is an error only after this long."""


def serve_status_page() -> None:
    """Feed the live scenarios until Ctrl-C. Print the page's address once their past is sent."""

    def publish(settings: Settings, stopped: Event) -> None:
        now, announced = time.time() // 1, False
        try:
            with BlockingClient(settings.mqtt) as broker:
                for due, topic, payload in scenarios.live_messages(now):
                    if due > now and not announced:
                        address, announced = f"{settings.http.host}:{settings.http.port}", True
                        print(f"Simulated sites at http://{address}/ (Ctrl-C stops)", flush=True)
                    if stopped.wait(due - time.time()):
                        return
                    broker.publish(topic, payload)
        except InputError as error:
            if not stopped.wait(_STOP_TIMEOUT):
                log.error("the simulated instruments have stopped", reason=str(error))
        stopped.wait()

    typer.echo("Starting the daemon, and simulating the past days", err=True)
    demo_daemon(scenarios.sites_of(scenarios.LIVE_SCENARIOS), publish)


def print_comparison() -> None:
    """Publish the table scenarios, and print the estimates that come back beside the truth."""
    console, stderr = Console(highlight=False), Console(stderr=True, highlight=False)
    rng, now = np.random.default_rng(0), time.time() // 3600 * 3600
    runs = [(scenario, list(scenario.simulate(now, rng))) for scenario in scenarios.TABLE_SCENARIOS]
    expected = sum(len(samples) * len(scenario.tables) for scenario, samples in runs)
    estimates: Estimates = {}

    def publish_and_collect(settings: Settings, stopped: Event) -> None:
        try:
            with BlockingClient(settings.mqtt) as broker:
                broker.subscribe(f"{settings.mqtt.prefix}/site/+/estimate", qos=1)
                for scenario, samples in runs:
                    site = scenario.site()
                    for sample in samples:
                        for topic, payload in messages(site, sample):
                            broker.publish(topic, payload)
                _collect(broker, estimates, expected, stderr)
        except InputError:
            if not stopped.wait(_STOP_TIMEOUT):
                raise

    stderr.print("Starting the embedded broker and the daemon")
    demo_daemon(scenarios.sites_of(scenarios.TABLE_SCENARIOS), publish_and_collect)
    if len(estimates) < expected:
        raise KeyboardInterrupt  # a signal stopped the daemon early
    for scenario, samples in runs:
        console.print(f"\n[bold]{scenario.title}[/]")
        console.print(_table(scenario, samples, estimates))
    console.print(f"\nAll data is simulated; {len(estimates)} estimates came back over MQTT.")
    console.print("Next: demo --serve shows the status page, and init starts a site of your own.")


def _collect(broker: BlockingClient, estimates: Estimates, expected: int, stderr: Console) -> None:
    """Receive messages into ``estimates`` until it has the expected number."""
    counts, quiet = range(expected), not stderr.is_terminal
    for count in track(counts, "Estimating", console=stderr, transient=True, disable=quiet):
        while len(estimates) <= count:
            if (message := broker.receive(_ESTIMATE_TIMEOUT)) is None:
                stderr.print(f"error: only {count} of {expected} estimates came back")
                raise typer.Exit(1)
            estimate = json.loads(message[1])
            estimates[estimate["site"], estimate["time"]] = estimate


def _table(scenario: DemoScenario, samples: list[Measurement], estimates: Estimates) -> Table:
    """Tabulate each value at a few times, and below them its error over the second half."""
    start = samples[0].truth.time
    rows = [round(k * (len(samples) - 1) / _ROWS) for k in range(1, _ROWS + 1)]
    clock, seconds = ("day", 86400) if scenario.past > 86400 else ("minute", 60)
    table = Table(box=box.SIMPLE, show_footer=True, show_edge=False, padding=(0, 0, 0, 1))
    table.add_column(clock, "RMSE*", justify="right")
    table.caption, table.caption_justify = " * over the second half", "left"
    columns = [[f"{(samples[row].truth.time - start) / seconds:.0f}" for row in rows]]
    for name, digits in scenario.decimals.items():
        truths = [sample.truth.values[name] for sample in samples]
        series = {
            site: [estimates[site, sample.time]["values"][name] for sample in samples]
            for site in scenario.tables
        }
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
