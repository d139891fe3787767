"""Asks on a terminal for whatever a configuration needs and no file or message has said."""

from pathlib import Path

from edge_estimator.cli.init.broker import Broker
from edge_estimator.cli.init.field import ask_field, ask_zone
from edge_estimator.cli.init.probes import ask_depths, ask_probes, describe
from edge_estimator.cli.init.prompt import ask, one_of, say
from edge_estimator.cli.init.sources import Sources
from edge_estimator.cli.render.estimates import check_targets
from edge_estimator.ingest.autoconfig.draft import Draft
from edge_estimator.ingest.autoconfig.files import FileSurvey
from edge_estimator.ingest.autoconfig.joining import is_live
from edge_estimator.settings.daemon import Units
from edge_estimator.settings.errors import InputError

_USUAL_NAME = Path("site.toml")
_UNITS: dict[str, Units] = {"metric": "metric", "US": "us"}


def begin(output: Path | None) -> Path:
    """Greet the user, and return the new file to write. Ask for one if the usual name is taken."""
    say("A few questions. Enter takes the answer in [brackets]; Ctrl-C stops, and writes nothing.")
    if output or not _USUAL_NAME.exists():
        return output or _USUAL_NAME
    return ask(
        f"{_USUAL_NAME} exists, and stays as it is. What shall the new file be called?", _new
    )


def complete(draft: Draft, files: FileSurvey, broker: Broker, listened: bool) -> Units:
    """Add the user's answers to a draft and its broker, and return the units to show."""
    units = ask("Metric or US units?", one_of(_UNITS), "metric")
    if draft.kind == "soil":
        if any(sensor.quantity.at_depth for sensor in draft.used):
            ask_depths(draft, units)
            Sources(draft).ask_of_logged()
        elif listened or not draft.sensors:
            ask_probes(draft, units)
        ask_field(draft.options, units, files.first_day)
    ask_zone(draft.site, files.zone)
    if listened or any(map(is_live, draft.sensors)):
        if not listened and not broker.is_named:
            broker.ask()
        broker.ask_home_assistant()
    say()
    say("The sensors are:")
    named = draft.complete()
    for name, sensor in named.items():
        print(f"  {name:{max(map(len, named))}}  {describe(sensor)}")
    return units


def _new(answer: str) -> Path:
    path = Path(answer).expanduser()
    try:
        check_targets({"that will not do": path}, [])
    except InputError as error:
        raise ValueError(str(error)) from None
    if path.exists():
        raise ValueError(f"{path} exists too; choose another name")
    return path
