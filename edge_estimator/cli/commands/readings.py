"""The commands on a site's kept readings: ``import``, ``recompute``, ``note`` and ``export``."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from edge_estimator.cli.arguments import Config, Files, SiteName
from edge_estimator.settings.errors import InputError

Afresh = Annotated[
    bool,
    typer.Option(
        "--afresh",
        help="Begin from nothing, and forget what the site learnt before its kept readings.",
    ),
]
Undo = Annotated[bool, typer.Option("--undo", help="Take an earlier import of these files back.")]
Words = Annotated[
    list[str],
    typer.Argument(
        metavar="WORDS",
        help='For a field: irrigated "20 mm", ran "45 min", full, moved SENSOR, cut or planted '
        "CROP. For a ship: calibrated METER. To take a note back, put undo before all its words. "
        "That undoes the latest such note, or that of --at.",
    ),
]
At = Annotated[
    str | None,
    typer.Option("--at", metavar="TIME", help='When, such as "2026-06-14 18:30". Default: now.'),
]
Output = Annotated[Path, typer.Option("--output", "-o", help="The JSON Lines file to write.")]


def import_files(
    config: Config, files: Files, site: SiteName = None, afresh: Afresh = False, undo: Undo = False
) -> None:
    """Add a logger's files to what a site knows."""
    from edge_estimator.cli.gateway import load_gateway, print_outcome, progress_bar, rework
    from edge_estimator.ingest.files import bundle
    from edge_estimator.ingest.messages import Message
    from edge_estimator.ingest.stream import FILES_TOPIC
    from edge_estimator.service.runtime.rework import Request

    settings = load_gateway(config, "import")
    name, site_settings = settings.pick_site(site)
    with progress_bar() as report:
        record = Message(FILES_TOPIC, bundle.pack(files), time.time_ns() // 1000)
        request = Request(digest=bundle.digest(record.payload), undo=undo, afresh=afresh)
        remarks, summary = list[str](), f"{name} no longer has these files"
        if not undo:
            if len(record.payload) > settings.storage.archive_limit / 2:
                raise InputError("the files fill over half of storage.archive_limit; raise that")
            count, remarks = bundle.inspect(site_settings, record)
            request = request._replace(record=record)
            summary = (
                f"{name} has {count:,} readings from {len(files)} file{'s' * (len(files) > 1)}"
            )
        done = rework(settings, name, request, report)
    if done["samples"] is None:
        print(f"{name} has these files already; nothing has changed")
    else:
        done["remarks"] = remarks + done["remarks"]
        print_outcome(
            done, f"{summary}; {done['samples']:,} samples were worked out", site_settings.timezone
        )


def recompute(config: Config, site: SiteName = None, afresh: Afresh = False) -> None:
    """Work a site out again, after you have mended its configuration."""
    from edge_estimator.cli.gateway import load_gateway, print_outcome, progress_bar, rework
    from edge_estimator.service.runtime.rework import Request
    from edge_estimator.service.storage.directory import database_in

    settings = load_gateway(config, "recompute")
    name, site_settings = settings.pick_site(site)
    if not database_in(settings.storage.path).exists():
        raise InputError(f"storage.path: {settings.storage.path} has no store; run or import first")
    with progress_bar() as report:
        done = rework(settings, name, Request(afresh=afresh), report)
    print_outcome(
        done, f"{name}: {done['samples']:,} samples were worked out again", site_settings.timezone
    )


def note(config: Config, words: Words, site: SiteName = None, at: At = None) -> None:
    """Tell a site what no sensor reports, such as a watering by hand."""
    from edge_estimator.cli.gateway import (
        flush_daemon,
        load_gateway,
        local,
        print_outcome,
        progress_bar,
        rework,
    )
    from edge_estimator.ingest.messages import Message
    from edge_estimator.ingest.notes import note_payload, read_note, time_among
    from edge_estimator.ingest.reading import SECOND, Unusable, iso
    from edge_estimator.ingest.stream import NOTE_TOPIC
    from edge_estimator.ingest.times import instants
    from edge_estimator.service.gateway.export import kept_notes
    from edge_estimator.service.runtime.rework import Request

    settings = load_gateway(config, "note")
    name, site_settings = settings.pick_site(site)
    now = time.time_ns() // 1000
    try:
        zone, order = site_settings.timezone, site_settings.date_order
        when = now - now % SECOND if at is None else instants(at, zone, order)[0]
    except Unusable as error:
        raise InputError(f"--at: {error}") from None
    try:
        asked = Message(NOTE_TOPIC, note_payload(" ".join(words), when), now)
        text = read_note(site_settings, asked, now).sensor[1:]
    except Unusable as error:
        raise InputError(str(error)) from None
    flush_daemon(settings.storage.path)
    when = time_among(kept_notes(settings, name), text, when, exact=at is not None)
    record = Message(NOTE_TOPIC, note_payload(text, when), now)
    with progress_bar() as report:
        done = rework(settings, name, Request(since=when, record=record), report)
    print_outcome(done, f"{name} has noted for {local(iso(when), zone)}: {text}", zone)


def export(config: Config, output: Output, site: SiteName = None) -> None:
    """Write a site's readings to a file that replay and import can read."""
    from edge_estimator.cli.gateway import flush_daemon, load_gateway, progress_bar
    from edge_estimator.cli.render.estimates import check_targets
    from edge_estimator.service.gateway.export import export_site

    settings = load_gateway(config, "export")
    name, _ = settings.pick_site(site)
    check_targets({"--output": output}, [config, *settings.storage.path.glob("*")])
    flush_daemon(settings.storage.path)
    with progress_bar() as report:
        count, remarks = export_site(settings, name, output, report)
    for remark in remarks:
        print(f"note: {remark}", file=sys.stderr)
    print(f"{output} has {count:,} kept messages of {name}", file=sys.stderr)
