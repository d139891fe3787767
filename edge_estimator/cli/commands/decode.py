"""``edge-estimator decode``"""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edge_estimator.cli.arguments import Config
from edge_estimator.settings.errors import InputError

if TYPE_CHECKING:
    from edge_estimator.ingest.reading import Reading
    from edge_estimator.settings.site import SiteSettings

Files = Annotated[
    list[Path] | None, typer.Argument(metavar="FILES", help="One or more logger files.")
]
Topic = Annotated[
    str | None,
    typer.Option(
        "--topic",
        metavar="TOPIC",
        help="Read a message that is piped in, as if it came on this topic.",
    ),
]
Site = Annotated[
    str | None,
    typer.Option(
        "--site", metavar="NAME", help="Only this site; files need it if there are several."
    ),
]


def decode(config: Config, files: Files = None, topic: Topic = None, site: Site = None) -> None:
    """Show how a message or a file is read, and what is skipped."""
    from edge_estimator.settings.load import load_settings

    if bool(files) == (topic is not None):
        raise InputError("give either FILE, or --topic with the payload on stdin")
    settings = load_settings(config)
    if topic is None:
        _decode_files(*settings.pick_site(site), files or [])
    else:
        _decode_message(settings.sites if site is None else dict([settings.pick_site(site)]), topic)


def _decode_files(name: str, site: "SiteSettings", files: list[Path]) -> None:
    from edge_estimator.cli.render.estimates import estimate_writer
    from edge_estimator.ingest.files.load import read_files

    with read_files(site, files) as loaded, estimate_writer(None) as write:
        if not all(write(_as_json(name, site, reading)) for reading in loaded.readings):
            return
    notes = [f"note: {note}" for note in loaded.notes]
    repeats = [f"repeated readings left out: {loaded.repeats:,}"] if loaded.repeats else []
    count = f"{loaded.total:,} readings at {loaded.samples:,} times"
    print(*notes, count, *loaded.skipped.lines(), *repeats, sep="\n", file=sys.stderr)


def _decode_message(sites: "dict[str, SiteSettings]", topic: str) -> None:
    from edge_estimator.cli.render.estimates import estimate_writer
    from edge_estimator.ingest.messages import MAX_PAYLOAD, Message, MessageReader

    readers = {name: MessageReader(site) for name, site in sites.items()}
    if not (readers := {name: reader for name, reader in readers.items() if reader.sensors(topic)}):
        topics = {given.topic for site in sites.values() for given in site.sensors.values()}
        known = ", ".join(sorted(filter(None, topics))[:10]) or "none"
        raise InputError(f'--topic: no sensor reads "{topic}"; their topics are: {known}')
    if sys.stdin.isatty():
        print("Type the payload, then Enter and Ctrl-D.", file=sys.stderr)
    message = Message(topic, sys.stdin.buffer.read(MAX_PAYLOAD + 1), time.time_ns() // 1000)
    understood = False
    with estimate_writer(None) as write:
        for name, reader in readers.items():
            readings, skipped = reader.read(message)
            for reading in readings:
                write(_as_json(name, sites[name], reading))
            for reason, detail in skipped:
                print(f"{name}: {reason}: {detail}", file=sys.stderr)
            missing = sorted(set(reader.sensors(topic)) - {reading.sensor for reading in readings})
            if readings and missing:
                print(f"{name}: no reading for {', '.join(missing)}", file=sys.stderr)
            reasons = {skip.reason for skip in skipped}
            understood |= bool(readings) or not reasons & {"unreadable", "too_large"}
    if not understood:
        raise typer.Exit(2)


def _as_json(name: str, site: "SiteSettings", reading: "Reading") -> dict[str, Any]:
    from edge_estimator.ingest.reading import SECOND, iso
    from edge_estimator.models.terms import split_lead

    sensor, lead = split_lead(reading.sensor)
    return {
        "site": name,
        "sensor": sensor,
        "time": iso(reading.time),
        **({} if lead is None else {"for": iso(reading.time + lead * SECOND)}),
        "value": reading.value,
        "unit": site.sources[sensor].quantity.unit,
    }
