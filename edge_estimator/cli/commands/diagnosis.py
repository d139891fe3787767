"""The commands that find what a model lacks from a record: ``diagnose`` and ``black-box``."""

from typing import TYPE_CHECKING, Annotated

import typer

from edge_estimator.cli.arguments import AsJson, Config, Files, Plot, SiteName, parse_seconds
from edge_estimator.settings.errors import InputError

if TYPE_CHECKING:
    from edge_estimator.settings.site import SiteSettings

Response = Annotated[
    str | None,
    typer.Option(metavar="SENSOR", help="The sensor to explain; needed if several measure."),
]
Inputs = Annotated[
    list[str] | None,
    typer.Option(
        "--input",
        metavar="SENSOR",
        help="A sensor that may drive it, or 1/SENSOR for its inverse. Repeat it for more. "
        "Default: the site's inputs.",
    ),
]
Interval = Annotated[
    str | None,
    typer.Option(
        metavar="TIME", help='Between samples, such as "1 h". Default: the response\'s own.'
    ),
]
MaxLag = Annotated[
    int | None,
    typer.Option(
        min=0,
        max=200,
        metavar="SAMPLES",
        help="The longest delay, up to 200. Default: 24, or a tenth of a short record.",
    ),
]


def diagnose(
    config: Config, files: Files, site: SiteName = None, as_json: AsJson = False, plot: Plot = None
) -> None:
    """Test whether a site's model explains a record, and say what it may lack."""
    from edge_estimator.analysis.diagnosis import checks, report
    from edge_estimator.analysis.diagnosis.history import History
    from edge_estimator.analysis.findings import Findings
    from edge_estimator.cli.analysis_input import replayed
    from edge_estimator.cli.render.findings import render_findings
    from edge_estimator.settings.load import load_settings

    def find() -> Findings:
        name, settings = load_settings(config).pick_site(site)
        history = History(settings)
        for result in replayed(name, settings, files):
            history.add(result)
        return report.findings(name, checks.diagnose(history.trace()))

    render_findings(find, as_json, plot, [config, *files])


def black_box(
    config: Config,
    files: Files,
    site: SiteName = None,
    response: Response = None,
    inputs: Inputs = None,
    interval: Interval = None,
    max_lag: MaxLag = None,
    as_json: AsJson = False,
    plot: Plot = None,
) -> None:
    """Find which inputs drive a sensor, after what delay and how strongly, with no physics."""
    from edge_estimator.analysis.black_box.report import findings
    from edge_estimator.analysis.black_box.sampling import sample
    from edge_estimator.analysis.findings import Findings
    from edge_estimator.cli.analysis_input import open_readings
    from edge_estimator.cli.render.findings import render_findings
    from edge_estimator.settings.load import load_settings

    name, settings = load_settings(config).pick_site(site)
    response, inputs = _choose_sensors(settings, response, inputs or [])
    seconds = parse_seconds("--interval", interval)
    if seconds is not None and not 0 < seconds <= 366 * 86400:
        raise InputError('--interval: must be above zero and at most a year, such as "1 h"')

    def find() -> Findings:
        with open_readings(settings, files) as readings:
            sampled = sample(settings, readings, response, inputs, seconds)
        return findings(name, sampled, max_lag)

    render_findings(find, as_json, plot, [config, *files])


def _choose_sensors(
    site: "SiteSettings", response: str | None, inputs: list[str]
) -> tuple[str, list[str]]:
    """Check the response and the inputs, and return them with their defaults filled in."""
    from edge_estimator.analysis.black_box.transforms import KNOWN, Transformed
    from edge_estimator.models.registry import suggest

    measuring = [sensor.name for sensor in site.built_model.measuring]
    if response is None:
        if len(measuring) != 1:
            raise InputError(f"say which sensor to explain with --response: {', '.join(measuring)}")
        response = measuring[0]
    causes = [Transformed.parse(text).sensor for text in inputs]
    for option, name in [("--response", response), *(("--input", name) for name in causes)]:
        if name not in site.sources:
            forms = f" (or a function: {KNOWN})" * (option == "--input")
            fix = suggest(name, site.sources)
            raise InputError(f'{option}: there is no sensor "{name}"; {fix}{forms}')
    if response in causes:
        raise InputError(f"--input: {response} is the response; its own past is always tried")
    chosen = inputs or [n for n, s in site.sources.items() if s.quantity.drives and n != response]
    if not chosen:
        raise InputError("the site has no input; name any other of its sensors with --input")
    return response, sorted(set(chosen))
