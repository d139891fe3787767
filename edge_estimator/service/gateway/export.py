"""Writing a site's kept messages to a file."""

import json
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import groupby
from operator import attrgetter
from pathlib import Path

from edge_estimator.ingest.files import export
from edge_estimator.ingest.files.bundle import bundled_readings
from edge_estimator.ingest.messages import Message
from edge_estimator.ingest.reading import iso
from edge_estimator.ingest.stream import FILES_TOPIC, NOTE_TOPIC, READINGS_TOPIC
from edge_estimator.service.gateway.commands import Report
from edge_estimator.service.mqtt.router import TopicRouter, note_topic
from edge_estimator.service.storage.backup import archive_in, reading, replacing, unarchived
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.load import Settings
from edge_estimator.settings.site import SiteSettings

_REPORT_EVERY = 1000


def export_site(
    settings: Settings, name: str, target: Path, report: Report
) -> tuple[int, list[str]]:
    """Write an export. Return its count of messages, and remarks on what it lacks."""
    site, remarks, count = settings.sites[name], list[str](), 0
    router, notes = TopicRouter({name: site}, settings.mqtt), note_topic(settings.mqtt.prefix, name)
    is_pipe = target.exists() and not target.is_file()
    with (
        reading(settings.storage.path) as store,
        nullcontext(target) if is_pipe else replacing(target) as temp,
        temp.open("w", encoding="ascii") as file,
    ):
        file.write(export.header(name))
        if archive := archive_in(store, name):
            total = archive.last_position()
            for position, record in archive.records(0):
                for message in _messages(site, record, remarks):
                    count += bool(file.write(export.line(message)))
                if position % _REPORT_EVERY == 0:
                    report("Writing", position, total)
            remarks += [f"{archive.damaged:,} kept messages are damaged"] * bool(archive.damaged)
        if not archive or any(s.data is not None or s.position for s in archive.snapshots()[:1]):
            remarks.append(
                f"{name} did not begin afresh with the first of these messages, so their replay "
                "gives what recompute --afresh would, and not its estimates"
            )
        for message in unarchived(store, name):
            if router.sites(message.topic):
                topic = NOTE_TOPIC if message.topic == notes else message.topic
                count += bool(file.write(export.line(message._replace(topic=topic))))
    return count, remarks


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
