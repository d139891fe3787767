"""Writes a drafted configuration, tries it out, and says what to do with it."""

import os
import shlex
import sys
import textwrap
import tomllib
from collections.abc import Sequence
from pathlib import Path

from edge_estimator.cli.init.broker import Broker
from edge_estimator.ingest.autoconfig.draft import Draft, toml_value
from edge_estimator.ingest.autoconfig.joining import is_live, is_logged
from edge_estimator.ingest.files.load import read_files
from edge_estimator.settings.daemon import Units
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.problems import Problems, dotted, validate
from edge_estimator.settings.site import SiteSettings

_HEADER = "# Drafted by edge-estimator init. Check each line that is marked GUESS.\n"
_HTTP = """\
[http]
allowed_hosts = []              # names by which you reach the status page, beside localhost
"""
_NO_BROKER = (
    "# To run live, each sensor needs its topic; init --listen finds those and the broker.\n"
)
_PLACEHOLDERS = {
    "hopper_table": "the hopper's table",
    "empty_ship": "the empty ship",
    "diameter": "each pipe's diameter",
}


def as_toml(draft: Draft, broker: Broker, units: Units | None, listened: bool) -> str:
    """Return the whole configuration."""
    mqtt = broker.toml() if listened or any(map(is_live, draft.sensors)) else _NO_BROKER
    display = [f'[display]\nunits = "{units}"\n'] if units else []
    return "\n".join([_HEADER, mqtt, _HTTP, *display, draft.toml()])


def write(text: str, output: Path | None, private: bool = False) -> None:
    """Write a new file whole or not at all, or else to stdout. A private one is its owner's."""
    if output is None:
        sys.stdout.buffer.write(text.encode())
        sys.stdout.flush()
    elif output.exists() and not output.is_file():  # a device or a pipe
        output.write_text(text, "utf-8")
    else:
        new = os.open(output, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600 if private else 0o666)
        try:
            with os.fdopen(new, "w", encoding="utf-8") as file:
                file.write(text)
        except BaseException:
            output.unlink()
            raise


def notes_on(draft: Draft, text: str, files: Sequence[Path]) -> list[str]:
    """Validate a draft and try it on any files. Return notes for the user."""
    tables = tomllib.loads(text)
    (values,) = tables["sites"].values()
    guesses = sum("# GUESS: " in line and not line.startswith("#") for line in text.splitlines())
    notes = [f"sensors drafted: {len(draft.used)}; lines marked GUESS to check: {guesses}"]
    notes += [
        f"left out {toml_value(sensor.label)}, which stands as a comment: {reason}"
        for sensor, reason in draft.left_out().items()
    ]
    live = any(map(is_live, draft.used))
    if live and (names := [name for name, s in draft.complete().items() if not is_live(s)]):
        notes.append(f"for files only, until they are given a topic: {', '.join(names)}")
    if not live and "mqtt" in tables:
        notes.append("no sensor has a topic yet; to run live, give each probe its topic and field")
    if live and any(map(is_logged, draft.sensors)) and not _has_both(draft):
        notes.append(
            "no column of the file was matched to a live sensor; that takes the same quantity and "
            'depth, and the same unit unless the header states its own, as "moisture (%)" does'
        )
    try:
        site = validate(SiteSettings, values)
        if _reads(draft, files) and all(path.is_file() for path in files):  # a pipe is read once
            with read_files(site, files, every_sensor=not live) as loaded:
                notes += loaded.notes
    except Problems as error:
        notes += [f"still to mend: {dotted(key)}: {problem}" for key, problem in error.problems]
    except InputError as error:
        notes.append(f"still to mend: {error}")
    return notes


def next_commands(output: Path, draft: Draft | None, files: Sequence[Path]) -> str:
    """Return the commands that take a new file to its first advice, each with what it does."""
    config, logs = shlex.quote(str(output)), shlex.join(map(str, files))
    steps = {f"check {config}": "See how it is understood"}
    if draft and not any(map(is_live, draft.used)):
        steps[f"replay {config} {logs} --output estimates.csv"] = "Get the advice from your files"
    else:
        if draft and _reads(draft, files):
            steps[f"import {config} {logs}"] = "Let it learn from the past"
        steps[f"run {config}"] = "Start the service, and leave it running"
        steps[f"status {config}"] = "In another terminal, see the advice"
    lines = (f"  # {what}\n  edge-estimator {command}" for command, what in steps.items())
    return "\n".join([f"Wrote {output}. Next:", *lines])


def ship_warning(draft: Draft) -> str:
    """Return the closing lines for a ship, whose papers no log or message can stand in for."""
    guessed = set(draft.options.guesses).union(*(sensor.keys.guesses for sensor in draft.used))
    names = ", ".join(what for key, what in _PLACEHOLDERS.items() if key in guessed)
    replace = f"replace the placeholders that are marked GUESS ({names}) and " * bool(names)
    return textwrap.fill(
        f"No figure means anything until you {replace}add the model's sailing_time, which runs "
        'from the end of one loading to the start of the next, like sailing_time = "90 min".',
        79,
    )


def _has_both(draft: Draft) -> bool:
    return any(is_live(sensor) and is_logged(sensor) for sensor in draft.used)


def _reads(draft: Draft, files: Sequence[Path]) -> bool:
    """Return whether the site reads the files: by a column, or as the messages that they log."""
    return bool(files) and (
        any(map(is_logged, draft.used)) or not any(map(is_logged, draft.sensors))
    )
