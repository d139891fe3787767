"""What the commands on a gateway's store share: finding it, reaching its daemon, and progress."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, tzinfo
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from edge_estimator.service.gateway.commands import Report
from edge_estimator.service.gateway.control import ask_daemon
from edge_estimator.service.gateway.offline import rework_stored
from edge_estimator.service.logs import configure_logs
from edge_estimator.service.runtime.rework import Request
from edge_estimator.service.storage.directory import InUse, database_in
from edge_estimator.settings.daemon import LogSettings
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.load import Settings, load_settings
from edge_estimator.site.output.messages import Document

_STARTING = 30.0
"""Seconds to wait for a daemon that holds the store and does not listen yet."""


def load_gateway(config: Path, command: str) -> Settings:
    """Return a gateway's settings. A fleet's are refused, since it has no store to work on."""
    settings = load_settings(config)
    configure_logs(LogSettings(level="error"))
    try:
        has_store = database_in(settings.storage.path).exists()
    except PermissionError:
        raise InputError(
            f"{settings.storage.path}: is another user's; run this with sudo"
        ) from None
    if "cluster" in settings.model_fields_set and not has_store:
        raise InputError(
            f"{config}: {command} works on a gateway's store, and a fleet has none; docs/fleet.md "
            "says what to do instead. For a gateway, remove [cluster]"
        )
    return settings


def flush_daemon(folder: Path) -> None:
    """Have a running daemon store the messages that it holds, before its store is read."""
    with suppress(InputError):  # a user who may only read gets all that is acknowledged
        ask_daemon(folder, {"command": "flush"}, b"", lambda *_: None)


@contextmanager
def progress_bar() -> Iterator[Report]:
    """Yield a function that shows progress on stderr, if that is a terminal."""
    console, quiet = Console(stderr=True), not sys.stderr.isatty()
    with Progress(console=console, transient=True, redirect_stdout=False, disable=quiet) as bar:
        task = bar.add_task("Starting", total=None)
        yield lambda stage, done, total: bar.update(
            task, description=stage, completed=done, total=total
        )


def rework(settings: Settings, name: str, request: Request, report: Report) -> Document:
    """Have a site worked out again: by the daemon if it runs, and else here."""
    record, deadline = request.record, time.monotonic() + _STARTING
    asked = {
        "command": "rework",
        "site": name,
        "settings": settings.sites[name].fingerprint,
        "request": request._replace(record=None)._asdict(),
        "record": record and [record.topic, record.arrival],
    }
    data = record.payload if record else b""
    while (answer := ask_daemon(settings.storage.path, asked, data, report)) is None:
        try:
            return rework_stored(settings, name, request, report)
        except InUse as error:
            if error.by_command or time.monotonic() > deadline:
                raise
            time.sleep(0.2)
    return answer


def local(time: str, zone: tzinfo) -> str:
    """Return a published time as the site's clock shows it, to the second."""
    moment = datetime.fromisoformat(time).astimezone(zone)
    return moment.isoformat(timespec="seconds").replace("+00:00", "Z")


def print_outcome(done: Document, summary: str, zone: tzinfo) -> None:
    """Print what a command did, and the site's answer now."""
    for remark in done["remarks"]:
        print(f"note: {remark}", file=sys.stderr)
    site = done["site"]
    print(summary)
    if site["time"]:
        print(f"At {local(site['time'], zone)}: {site['headline']}. {site['detail']}".rstrip())
