"""Turns all that reaches a site, in order of arrival, into readings with their final times.

Beside the devices' messages, the stream has records of the site's own. Their topics begin with a
wildcard, which no published message can have.
"""

import json
import math
from typing import Any

from edge_estimator.ingest.clocks import Clocks, Verdict
from edge_estimator.ingest.messages import Message, MessageReader
from edge_estimator.ingest.notes import read_note
from edge_estimator.ingest.reading import NOTE, Reading, Skip, Unusable, quote
from edge_estimator.ingest.times import instants
from edge_estimator.models.terms import split_lead
from edge_estimator.settings.site import SiteSettings

OWN = "#"
NOTE_TOPIC = "#note"
PAUSE_TOPIC = "#pause"
"""Says that nothing has arrived up to this time, so that held messages need not wait longer."""
READINGS_TOPIC = "#readings"
"""One time's readings in their quantities' units, as an export has them for an imported file."""
FILES_TOPIC = "#files"
"""The files of one import, as a zip archive."""

ORDINARY = ("other_device", "unchanged")
"""Reasons to skip a message that are no fault on a shared topic."""


class MessageStream:
    """Reads a site's messages and judges their clocks. The result depends on the messages alone."""

    def __init__(self, site: SiteSettings, saved: dict[str, Any] | None = None) -> None:
        """Begin anew, or go on from a checkpoint that has the keys of ``save``."""
        self._site, self.reader, self.clocks = site, MessageReader(site), Clocks(site)
        if saved:
            self.reader.restore(saved.get("formats", {}))
        if saved and "clocks" in saved:
            self.clocks.restore(saved["clocks"])

    def read(self, message: Message) -> tuple[Verdict, list[Skip]]:
        """Return the readings that are ready after a message, and what of it was skipped."""
        if not message.topic.startswith(OWN):
            readings, skipped = self.reader.read(message)
            return self.clocks.screen(readings, message.arrival), skipped
        try:
            if message.topic == NOTE_TOPIC:
                now = max(self.clocks.now(message.arrival), message.arrival)
                return Verdict([read_note(self._site, message, now)]), []
            if message.topic == READINGS_TOPIC:
                return Verdict(self._readings(message.payload)), []
        except Unusable as error:
            return Verdict(), [error.skip]
        return self.clocks.expire(message.arrival), []

    def save(self) -> dict[str, Any]:
        """Return what the formats and the clocks remember, as JSON data."""
        return {"formats": self.reader.save(), "clocks": self.clocks.save()}

    def _readings(self, payload: bytes) -> list[Reading]:
        try:
            body = json.loads(payload)
            time = instants(body["time"], self._site.timezone, None, first_year=1)[0]
            return [
                Reading(name, time, float(value))
                for name, value in body["readings"].items()
                if math.isfinite(value)
                and (name[0] == NOTE or split_lead(name)[0] in self._site.sensors)
            ]
        except (ValueError, LookupError, TypeError, AttributeError):
            raise Unusable("unreadable", f"{quote(payload)} is no line of an export") from None
