"""Settling, over all the files at once, where each sensor is read."""

from collections.abc import Mapping, Sequence

from edge_estimator.ingest.files.sheet import Place, Sheet
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.sensor import ResolvedSensor
from edge_estimator.settings.site import SiteSettings


def assign(site: SiteSettings, sheets: Sequence[Sheet]) -> list[dict[str, Place]]:
    """The sensors to take from each sheet. Every sensor needs a file, and every file a sensor."""
    found = [_places(site, sheet) for sheet in sheets]
    chosen: list[dict[str, Place]] = [{} for _ in sheets]
    for name, source in site.sources.items():
        offers = [(i, place) for i, places in enumerate(found) for place in places[name]]
        offers = [(i, place) for i, place in offers if place.whole] or offers
        if not offers:
            raise _absent(source, sheets)
        twice = len({i for i, _ in offers}) < len(offers)
        if twice or len({place.label for _, place in offers if not place.whole}) > 1:
            labels = " and ".join(f"{p.label} in {sheets[i].file.name}" for i, p in offers[:8])
            raise InputError(
                f"sensor {name} matches {labels}; set its column to a whole name or a number"
            )
        for i, place in offers:
            chosen[i][name] = place
    used = {sheet.file.workbook for sheet, places in zip(sheets, chosen, strict=True) if places}
    for sheet, places in zip(sheets, chosen, strict=True):
        _check_senders(site, sheet, places)
        if not places and sheet.file.workbook not in used - {None}:
            raise sheet.file.error(f"no sensor reads {sheet.contents}; set a sensor's column")
    tables = [sheet for sheet in sheets if sheet.has_time_column is not None]
    if site.time_column and tables and not any(sheet.has_time_column for sheet in tables):
        raise tables[0].file.error(f"time_column is not among {tables[0].contents}; mend it")
    return chosen


def _places(site: SiteSettings, sheet: Sheet) -> dict[str, list[Place]]:
    """A column that one sensor names whole is not offered to another for a part of its name."""
    found = {name: sheet.find(source) for name, source in site.sources.items()}
    taken = {place.key for places in found.values() for place in places if place.whole}
    return {
        name: [
            place
            for place in places
            if place.whole or place.key not in taken or isinstance(site.sensors[name].column, int)
        ]
        for name, places in found.items()
    }


def _check_senders(site: SiteSettings, sheet: Sheet, places: Mapping[str, Place]) -> None:
    """Two probes that only their topics tell apart must not both get the readings of one."""
    first: dict[object, str] = {}
    for name, place in places.items():
        given, other = site.sensors[name], first.setdefault(place.key, name)
        if given.topic != site.sensors[other].topic and not given.column:
            raise sheet.file.error(
                f"sensors {other} and {name} would both read {place.label}, as the file has no "
                "topics; give each a column or a select, or log with mosquitto_sub -F %j"
            )


def _absent(source: ResolvedSensor, sheets: Sequence[Sheet]) -> InputError:
    name = source.sensor.name
    wanted = source.settings.column or source.settings.field or name
    return InputError(
        f'sensor {name}: no file has "{wanted}"; set its column (field, in JSON Lines) '
        "or remove it, and set the site's encoding if the names below look wrong\n"
        + "\n".join(f"{sheet.file.name} has {sheet.contents}" for sheet in sheets[:5])
    )
