"""``edge-estimator replay``"""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edge_estimator.cli.arguments import Config, Files, Plot, SiteName
from edge_estimator.settings.errors import InputError

if TYPE_CHECKING:
    from edge_estimator.ingest.files.load import LoadedFiles

Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", help="Write here: CSV if it ends in .csv, else JSON Lines."),
]


def replay(
    config: Config,
    files: Files,
    site: SiteName = None,
    output: Output = None,
    plot: Plot = None,
    all_panels: Annotated[
        bool, typer.Option("--all-panels", help="Add every value and every sensor to the plot.")
    ] = False,
    events: Annotated[
        Path | None, typer.Option(help="Write the events here, as JSON Lines.")
    ] = None,
    loads: Annotated[
        Path | None, typer.Option(help="Write a dredger's loads here, as CSV.")
    ] = None,
    smooth: Annotated[
        bool, typer.Option("--smooth", help="Let each estimate use the later readings too.")
    ] = False,
) -> None:
    """Get advice, estimates or a plot from logger files, with no broker."""
    from rich.console import Console
    from rich.progress import Progress

    from edge_estimator.cli.render.estimates import check_targets, estimate_writer, event_writer
    from edge_estimator.cli.render.findings import check_picture
    from edge_estimator.ingest.files.load import read_files
    from edge_estimator.settings.load import load_settings
    from edge_estimator.site.display.series import SeriesCollector
    from edge_estimator.site.output.answer import answer_of
    from edge_estimator.site.replay import replay as replay_site
    from edge_estimator.site.smoothing import smoothed

    if plot:
        check_picture(plot)
    targets = {"--output": output, "--plot": plot, "--events": events, "--loads": loads}
    check_targets(targets, [config, *files])
    whole = load_settings(config)
    (name, settings), units = whole.pick_site(site), whole.display.units
    _check_options(settings.model.kind, loads, plot, all_panels)
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    on_screen = output is None and sys.stdout.isatty()
    elsewhere = bool(plot or events or loads)
    files_only = on_screen and elsewhere
    # Estimates printed on the same terminal would garble the bar, and show progress anyway.
    quiet = not sys.stderr.isatty() or (on_screen and not files_only)
    drops: Counter[str] = Counter()
    written, latest = 0, None
    with ExitStack() as stack:
        bar = Progress(console=console, transient=True, redirect_stdout=False, disable=quiet)
        task = stack.enter_context(bar).add_task("Reading", total=None)
        loaded = stack.enter_context(read_files(settings, files))
        for note in loaded.notes:
            console.print(f"note: {note}")
        bar.update(task, description="Estimating", total=loaded.samples)
        collector = SeriesCollector(settings, loaded.samples) if plot else None
        write = stack.enter_context(estimate_writer(output))
        write_event = stack.enter_context(event_writer(events, loads))
        for result in (smoothed if smooth else replay_site)(name, settings, loaded.readings, drops):
            if not files_only and not write(result.estimate) and not elsewhere:
                return
            for event in result.events:
                write_event(event)
                console.print(f"{event['time']} {event['kind']}: {event['message']}")
            if collector:
                collector.add(result)
            written, latest = written + 1, result.estimate
            bar.advance(task)
    drops += Counter(duplicate=loaded.repeats)
    console.print(*_counts(written, loaded, drops), sep="\n")
    if collector and plot:
        from edge_estimator.cli.render.plot import save_plot

        save_plot(plot, settings, collector.finish(), units, all_panels)
    if latest:
        headline, detail, _ = answer_of(settings.built_model, latest, units)
        console.print(f"At {latest['time']}: {headline}. {detail}".rstrip())


def _check_options(model: str, loads: Path | None, plot: Path | None, all_panels: bool) -> None:
    if loads and model != "hopper":
        raise InputError("--loads: only a hopper has loads; leave this out")
    if all_panels and not plot:
        raise InputError("--all-panels: is for a plot; add --plot FILE")


def _counts(written: int, loaded: "LoadedFiles", drops: Counter[str]) -> Iterator[str]:
    """Yield the closing lines: what was read and written, and what was not."""
    from edge_estimator.site.smoothing import UNSMOOTHED

    yield f"{written:,} estimates from {loaded.total:,} readings"
    yield from loaded.skipped.lines()
    for reason, count in drops.most_common():
        if reason == UNSMOOTHED:
            yield f"estimates left as the filter gave them: {count:,}"
        else:
            yield f"readings not used ({reason.replace('_', ' ')}): {count:,}"
