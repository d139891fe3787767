"""Reads what a person tells a site, such as ``irrigated 20 mm``, as a reading."""

import json
from datetime import tzinfo

from edge_estimator.ingest.formats.plain import load_json
from edge_estimator.ingest.messages import Message
from edge_estimator.ingest.reading import NOTE, SECOND, Reading, Unusable, iso, quote
from edge_estimator.ingest.times import instants
from edge_estimator.models.review import UserNote
from edge_estimator.settings.site import SiteSettings

UNDO = "undo "
"""Put before a note's words, this takes back the note with the same words and time."""
_LONGEST = 1000
_SOON = 600 * SECOND


def note_payload(words: str, time: int | None) -> bytes:
    """Return the payload of a note. One without a time is dated by its arrival."""
    return json.dumps({"note": words, **({} if time is None else {"time": iso(time)})}).encode()


def parse_note(site: SiteSettings, words: str, time: int) -> UserNote:
    """Return what some words mean to a site's model. Raises ValueError."""
    note = site.built_model.read_note(words, time / SECOND)
    if note.options:
        site.amended(note.options)
    return note


def read_note(site: SiteSettings, message: Message, now: int) -> Reading:
    """Return the reading of a note, which is plain words or JSON. Raises Unusable."""
    words, stamp = _parts(message.payload)
    if stamp is None and message.retained:
        raise Unusable("retained", "a retained note of unknown age; give it a time")
    time = now - now % SECOND if stamp is None else _time(stamp, site.timezone, site.date_order)
    if time > now + _SOON:
        raise Unusable("bad_time", f"{iso(time)} is in the future; note what has been done")
    undone = words.lower().startswith(UNDO)
    try:
        note = parse_note(site, words[len(UNDO) :] if undone else words, time)
    except ValueError as error:
        raise Unusable("bad_value", str(error)) from None
    return Reading(NOTE + UNDO * undone + note.text, time, -note.amount if undone else note.amount)


def _parts(payload: bytes) -> tuple[str, object]:
    if len(payload) > _LONGEST:
        raise Unusable("too_large", f"a note has at most {_LONGEST} bytes")
    text = payload.decode(errors="replace").strip()
    body = load_json(text) if text.startswith(("{", '"')) else text
    if isinstance(body, str):
        return body, None
    if not isinstance(body, dict) or not isinstance(body.get("note"), str):
        raise Unusable("unreadable", f'{quote(text)} is no note; send {{"note": "full"}}')
    if unknown := body.keys() - {"note", "time"}:
        raise Unusable("unreadable", f"a note has no {quote(min(unknown))}; give note and time")
    return body["note"].strip(), body.get("time")


def _time(stamp: object, zone: tzinfo, order: str | None) -> int:
    return instants(stamp, zone, order)[0]
