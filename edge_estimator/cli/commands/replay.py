"""``edge-estimator replay``"""

import sys
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edge_estimator.cli.arguments import Config, Files, Plot, SiteName

if TYPE_CHECKING:
    from edge_estimator.models.protocol import Model
    from edge_estimator.site.output.messages import Document

Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", help="Write here: CSV if it ends in .csv, else JSON Lines."),
]


def replay(
    config: Config, files: Files, site: SiteName = None, output: Output = None, plot: Plot = None
) -> None:
    """Estimate from logger files, exactly as the daemon would from messages."""
    from rich.console import Console
    from rich.progress import Progress

    from edge_estimator.cli.render.estimates import check_targets, estimate_writer
    from edge_estimator.cli.render.findings import check_picture
    from edge_estimator.cli.render.plot import Chart
    from edge_estimator.ingest.files.load import read_files
    from edge_estimator.settings.load import load_settings
    from edge_estimator.site.replay import replay as outcomes

    if plot:
        check_picture(plot)
    check_targets({"--output": output, "--plot": plot}, [config, *files])
    name, settings = load_settings(config).pick_site(site)
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    on_screen = output is None and sys.stdout.isatty()
    hidden = on_screen and plot is not None
    # Estimates that scroll by on the same terminal would tear the bar, and show progress anyway.
    quiet = not sys.stderr.isatty() or (on_screen and not hidden)
    drops: Counter[str] = Counter()
    written, latest = 0, None
    with ExitStack() as stack:
        bar = Progress(console=console, transient=True, redirect_stdout=False, disable=quiet)
        task = stack.enter_context(bar).add_task("Reading", total=None)
        loaded = stack.enter_context(read_files(settings, files))
        for note in loaded.notes:
            console.print(f"note: {note}")
        bar.update(task, description="Estimating", total=loaded.samples)
        chart = Chart(settings, loaded.samples) if plot else None
        write = stack.enter_context(estimate_writer(output))
        for outcome in outcomes(name, settings, loaded.readings, drops):
            if not hidden and not write(outcome.estimate) and not chart:
                return
            for event in outcome.events:
                console.print(f"{event['time']} {event['kind']}: {event['message']}")
            if chart:
                chart.add(outcome.time, outcome.estimate)
            written, latest = written + 1, outcome.estimate
            bar.advance(task)
    console.print(f"{written:,} estimates from {loaded.total:,} readings")
    for line in *loaded.skipped.lines(), *_unused(drops + Counter(duplicate=loaded.repeats)):
        console.print(line)
    if chart and plot:
        chart.save(plot)
    if advice := _advice(settings.built_model, latest):
        console.print(advice)


def _unused(drops: Counter[str]) -> list[str]:
    return [f"readings not used ({why.replace('_', ' ')}): {n:,}" for why, n in drops.most_common()]


def _advice(model: "Model", estimate: "Document | None") -> str:
    """An estimate in words, if the model has any for it."""
    if not estimate or not estimate["values"]:
        return ""
    answer = model.answer(estimate["values"], estimate.get("conditions", {}))
    return f"At {estimate['time']}: {answer.headline}. {answer.detail}".rstrip() if answer else ""
