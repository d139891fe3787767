"""Reads what a person tells a site, such as ``irrigated 20 mm``, as a reading."""

import json
from collections.abc import Set
from datetime import tzinfo

from edge_estimator.ingest.formats.plain import load_json
from edge_estimator.ingest.messages import Message
from edge_estimator.ingest.reading import NOTE, SECOND, Reading, Unusable, iso, quote
from edge_estimator.ingest.times import instants
from edge_estimator.models.review import UserNote
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.site import SiteSettings

UNDO = "undo "
"""Put before a note's words, this takes back the note with the same words and time."""
_LONGEST = 1000
_SOON, _SAME_TIME = 600 * SECOND, 60 * SECOND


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


def time_among(notes: Set[tuple[str, int]], text: str, time: int, exact: bool) -> int:
    """Return the time to give a new note, beside those that a site has. Raises InputError.

    An undo takes the time of the latest note that it fits, unless its own is ``exact``. A note that
    was undone is given again a second later, since an undo wins in any order.
    """
    if not text.startswith(UNDO):
        while (UNDO + text, time) in notes:
            time += SECOND
        return time
    standing = sorted(
        (at, words)
        for words, at in notes
        if not words.startswith(UNDO) and (UNDO + words, at) not in notes
    )
    fitting = [at for at, words in standing if UNDO + words == text]
    if fitting := [at for at in fitting if not exact or abs(at - time) < _SAME_TIME]:
        return fitting[-1]
    listed = ", ".join(f"{words} at {iso(at)}" for at, words in standing[-5:]) or "none"
    raise InputError(f"there is no such note to undo; the latest are: {listed}")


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
