"""``edge-estimator init``"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from edge_estimator.cli.arguments import parse_seconds
from edge_estimator.settings.errors import InputError

From = Annotated[
    list[Path] | None,
    typer.Option(
        "--from", help="Find the sensors in this logger's file. Repeat it for more files."
    ),
]
Listen = Annotated[
    bool,
    typer.Option(
        "--listen", help="Find the sensors in a broker's messages. It goes with --from too."
    ),
]
BrokerFile = Annotated[
    Path | None,
    typer.Argument(metavar="CONFIG", help="With --listen: a configuration that names the broker."),
]
Topic = Annotated[
    str | None,
    typer.Option(
        "--topic", metavar="TOPIC", help='With --listen: only these topics, such as "farm/#".'
    ),
]
For = Annotated[
    str | None,
    typer.Option("--for", metavar="TIME", help='With --listen: how long. Default: "60 s".'),
]
Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", help="The new file. On a terminal, the default is site.toml."),
]


def init(
    config: BrokerFile = None,
    files: From = None,
    listen: Listen = False,
    topic: Topic = None,
    duration: For = None,
    output: Output = None,
) -> None:
    """Set up a field or a ship, by writing its configuration.

    On a terminal it asks for the crop, the soil and the probes. In a script or a pipe it asks
    nothing, and writes a commented file to edit. It never replaces a file.
    """
    from edge_estimator.cli.render.estimates import check_targets

    if not listen and (config or topic or duration):
        raise InputError(
            "CONFIG, --topic and --for go with --listen; to write a file, use --output"
        )
    check_targets({"--output": output}, files or [])
    if output and output.is_file():
        raise InputError(f"--output: {output} exists; remove it, or choose another name")
    listening = (_topic_filter(topic or "#"), _seconds(duration or "60 s")) if listen else None
    try:
        _write_configuration(config, files or [], listening, output)
    except EOFError:
        print()
        raise InputError("the input ended before the last answer; nothing is written") from None


def _write_configuration(
    config: Path | None, files: list[Path], listening: tuple[str, float] | None, output: Path | None
) -> None:
    from importlib.resources import files as resources

    from edge_estimator.cli.init import configuration, interview
    from edge_estimator.cli.init.broker import Broker
    from edge_estimator.cli.init.listen import survey_broker
    from edge_estimator.cli.init.probes import ask_which_belong
    from edge_estimator.ingest.autoconfig.draft import Draft
    from edge_estimator.ingest.autoconfig.files import survey_files
    from edge_estimator.ingest.autoconfig.site import draft_site
    from edge_estimator.models.drafting import DraftKeys
    from edge_estimator.settings.daemon import MqttSettings
    from edge_estimator.settings.load import load_broker

    asking = all(stream and stream.isatty() for stream in (sys.stdin, sys.stdout))
    draft = None
    if asking or files or listening:
        broker = Broker(load_broker(config) if asking or listening else MqttSettings())
        survey = survey_files(files)
        fields = survey.fields
        output = interview.begin(output) if asking else output
        if listening:
            if asking and not (config or broker.is_named):
                broker.ask_until_connected()
            fields = fields + survey_broker(broker.settings, *listening)
        if asking and listening:
            draft = ask_which_belong(fields, survey.site)
        elif files or listening:
            draft = draft_site(fields, survey.site)
        else:
            draft = Draft("soil", options=DraftKeys({"kind": "soil"}))
        units = interview.complete(draft, survey, broker, bool(listening)) if asking else None
        text = configuration.as_toml(draft, broker, units, bool(listening))
        private = "password" in broker.answers
        notes = configuration.notes_on(draft, text, files)
        notes += [f"{output} holds the password, so only you may read it"] * private
        configuration.write(text, output, private)
        for note in notes:
            print(f"note: {note}", file=sys.stderr)
    else:
        configuration.write(
            resources(__package__).joinpath("starter.toml").read_text("utf-8"), output
        )
    if output:
        print(configuration.next_commands(output, draft, files), file=sys.stderr)
    if draft and draft.kind == "hopper":
        print(configuration.ship_warning(draft), file=sys.stderr)


def _topic_filter(topic: str) -> str:
    from pydantic import TypeAdapter

    from edge_estimator.settings.names import TopicFilter

    try:
        return TypeAdapter(TopicFilter).validate_python(topic)
    except ValueError:
        raise InputError('--topic: is not a topic filter; write one like "farm/#"') from None


def _seconds(duration: str) -> float:
    if (seconds := parse_seconds("--for", duration) or 0.0) <= 0:
        raise InputError('--for: must be above zero, such as "90 s" or "20 min"')
    return seconds
