"""The file that ``export`` writes: a site's messages in order of arrival, as JSON Lines.

It is read by the code that reads a live site's messages, so the clocks are judged alike.
"""

import base64
import json
from collections.abc import Iterator, Mapping
from contextlib import closing
from datetime import datetime, timedelta, tzinfo

from edge_estimator.ingest.files.merge import StreamSorter
from edge_estimator.ingest.files.sheet import BadRow, Channel, DecodedRow
from edge_estimator.ingest.files.text import TextFile
from edge_estimator.ingest.messages import Message
from edge_estimator.ingest.reading import EPOCH, SECOND, iso, quote
from edge_estimator.ingest.stream import PAUSE_TOPIC, MessageStream
from edge_estimator.settings.sensor import ResolvedSensor
from edge_estimator.settings.site import SiteSettings

_MARK = '{"edge_estimator_export": 1'


def header(site: str) -> str:
    """Return an export's first line."""
    return f'{_MARK}, "site": {json.dumps(site)}}}\n'


def line(message: Message) -> str:
    """Return a message as a line, with the keys that ``mosquitto_sub -F %j`` gives it."""
    try:
        body = {"payload": message.payload.decode()}
    except UnicodeDecodeError:
        body = {"base64": base64.b64encode(message.payload).decode()}
    retain = {"retain": 1} if message.retained else {}
    return json.dumps({"tst": iso(message.arrival), "topic": message.topic} | retain | body) + "\n"


def _message(text: str) -> Message:
    entry = json.loads(text.removesuffix(","))
    payload = base64.b64decode(entry["base64"]) if "base64" in entry else entry["payload"].encode()
    arrival = (datetime.fromisoformat(entry["tst"]) - EPOCH) // timedelta(microseconds=1)
    return Message(str(entry["topic"]), payload, arrival, bool(entry.get("retain")))


class Export:
    """A Sheet that has every sensor of its site, and its notes."""

    zone: tzinfo | None = None
    decimal: str | None = "."
    has_time_column: bool | None = None
    contents = "a site's kept messages"

    @staticmethod
    def recognises(file: TextFile) -> bool:
        """Return whether a file begins as an export does."""
        return any(text.lstrip().startswith(_MARK) for text in file.sample[:5])

    def __init__(self, file: TextFile, site: SiteSettings) -> None:
        self.file, self._site = file, site

    def find(self, source: ResolvedSensor) -> list[Channel]:
        return [Channel(source.sensor.name, key=source.sensor.name)]

    def rows(self, chosen: Mapping[str, Channel]) -> Iterator[DecodedRow | BadRow]:
        stream = MessageStream(self._site)
        with closing(StreamSorter(stream)) as sorter:
            for number, text in enumerate(map(str.strip, self.file.lines()), 1):
                if not text or text.startswith(_MARK):
                    continue
                try:
                    message = _message(text)
                except (ValueError, LookupError, TypeError, AttributeError):
                    yield BadRow(number, "unreadable lines", quote(text))
                    continue
                for reason, detail in sorter.take(number, message):
                    yield BadRow(number, f"messages ({reason.replace('_', ' ')})", detail, True)
            sorter.take(0, Message(PAUSE_TOPIC, b"", stream.clocks.arrival + 60 * SECOND))
            sorter.flush()
            yield from (DecodedRow(number, [reading]) for reading, number in sorter.with_lines())
