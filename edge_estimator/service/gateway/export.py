"""Writing a site's kept messages to a file, and finding the notes among them."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import groupby
from operator import attrgetter
from pathlib import Path

from edge_estimator.ingest.files import export
from edge_estimator.ingest.files.bundle import bundled_readings
from edge_estimator.ingest.messages import Message
from edge_estimator.ingest.reading import iso
from edge_estimator.ingest.stream import FILES_TOPIC, NOTE_TOPIC, READINGS_TOPIC, MessageStream
from edge_estimator.service.gateway.commands import Report
from edge_estimator.service.mqtt.router import TopicRouter, note_topic
from edge_estimator.service.storage.archive import ArchiveReader
from edge_estimator.service.storage.backup import archive_in, reading, replacing, unarchived
from edge_estimator.service.storage.directory import database_in
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.load import Settings
from edge_estimator.settings.site import SiteSettings

_REPORT_EVERY = 1000


def export_site(
    settings: Settings, name: str, target: Path, report: Report
) -> tuple[int, list[str]]:
    """Write an export. Return its count of messages, and remarks on what it lacks."""
    site, remarks, count = settings.sites[name], list[str](), 0
    is_pipe = target.exists() and not target.is_file()
    with (
        reading(settings.storage.path) as store,
        nullcontext(target) if is_pipe else replacing(target) as temp,
        temp.open("w", encoding="ascii") as file,
    ):
        file.write(export.header(name))
        archive = archive_in(store, name)
        total, snapshots = (archive.last_position(), archive.snapshots()) if archive else (0, [])
        for position, record in _records(settings, name, store, archive):
            for message in _messages(site, record, remarks):
                count += bool(file.write(export.line(message)))
            if position % _REPORT_EVERY == 0:
                report("Writing", position, total)
    if archive and archive.damaged:
        remarks.append(f"{archive.damaged:,} kept messages are damaged; check the disk")
    if not archive or any(s.data is not None or s.position for s in snapshots[:1]):
        why = f"{name} did not begin afresh with the first of these messages"
        remarks.append(f"{why}, so their replay gives what recompute --afresh would")
    elif any(snapshot.barrier for snapshot in snapshots[1:]):
        why = f"the settings or the clocks of {name} have changed along the way"
        remarks.append(f"{why}, so the replay of these messages gives what recompute would")
    return count, remarks


def kept_notes(settings: Settings, name: str) -> set[tuple[str, int]]:
    """Return the words and the time of each of a site's notes, those that undo others included."""
    if not database_in(settings.storage.path).exists():
        return set()
    stream = MessageStream(settings.sites[name])
    with reading(settings.storage.path) as store:
        records = _records(settings, name, store, archive_in(store, name))
        verdicts = [stream.read(record)[0] for _, record in records if record.topic == NOTE_TOPIC]
    return {(r.sensor[1:], r.time) for verdict in verdicts for r in verdict.readings}


def _records(
    settings: Settings, name: str, store: sqlite3.Connection, archive: ArchiveReader | None
) -> Iterator[tuple[int, Message]]:
    """Yield a site's numbered records, and then its messages that are still in the journal."""
    yield from archive.records(0) if archive else ()
    router = TopicRouter({name: settings.sites[name]}, settings.mqtt)
    notes = note_topic(settings.mqtt.prefix, name)
    for message in unarchived(store, name):
        if router.sites(message.topic):
            yield -1, message._replace(topic=NOTE_TOPIC) if message.topic == notes else message


def _messages(site: SiteSettings, record: Message, remarks: list[str]) -> Iterator[Message]:
    """Yield a record as it is, or an import as a message for each time."""
    if record.topic != FILES_TOPIC:
        yield record
        return
    try:
        for time, readings in groupby(bundled_readings(site, record), attrgetter("time")):
            values: dict[str, float] = {}
            for sensor, _, value in readings:
                if sensor in values:  # a conflict, which the site resolves
                    yield _readings(record, time, {sensor: values[sensor]})
                values[sensor] = value
            yield _readings(record, time, values)
    except InputError as error:
        remarks.append(f"an import is left out, as today's settings cannot read it: {error}")


def _readings(record: Message, time: int, values: dict[str, float]) -> Message:
    payload = json.dumps({"time": iso(time), "readings": values}).encode()
    return Message(READINGS_TOPIC, payload, record.arrival)
