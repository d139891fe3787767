"""The fields of some MQTT messages, to draft a site from."""

from collections.abc import Iterable
from contextlib import suppress

from edge_estimator.ingest.drafting.fields import Field, Sampler, leaves, number_in
from edge_estimator.ingest.formats import format_class
from edge_estimator.ingest.skip import Unusable

_SIGNS = {b'"end_device_ids"': "ttn", b'"deviceInfo"': "chirpstack"}
_MOST_FIELDS = 2000


def message_fields(messages: Iterable[tuple[str | None, bytes]]) -> list[Field]:
    """Each number in some topics and payloads. A log may lack the topics."""
    formats = {name: format_class(name)() for name in ("json", *_SIGNS.values())}
    found: dict[tuple[str | None, str, object, str], Sampler] = {}
    for topic, payload in messages:
        form = next((name for sign, name in _SIGNS.items() if sign in payload), "json")
        with suppress(Unusable):
            for record in formats[form].decode(topic or "", payload):
                device = None if topic else (record.tags or {}).get("device_id")
                values = (
                    [("", record.body)] if isinstance(record.body, str) else leaves(record.body)
                )
                for path, value in values:
                    key = topic, form, device and str(device), path
                    room = key in found or len(found) < _MOST_FIELDS
                    if room and (number := number_in(value)) is not None:
                        found.setdefault(key, Sampler()).add(number)
    fields = []
    for (topic, form, device, path), sampler in found.items():
        select = device and {"device_id": device}
        keys = {"topic": topic, "format": form != "json" and form, "select": select, "field": path}
        given = {name: value for name, value in keys.items() if value}
        fields.append(Field(path or topic or "", sampler.values, given))
    return fields
