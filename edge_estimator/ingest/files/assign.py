"""Settling, over all the files at once, where each sensor is read."""

from collections.abc import Sequence
from math import isclose

from edge_estimator.ingest.files.sheet import Place, Sheet
from edge_estimator.models.units import conversion
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.site import SiteSettings, Source


def assign(site: SiteSettings, sheets: Sequence[Sheet]) -> list[dict[str, Place]]:
    """The sensors to take from each sheet. Every sensor needs a file, and every file a sensor."""
    chosen: list[dict[str, Place]] = [{} for _ in sheets]
    for name, source in site.sources.items():
        offers = [(i, p) for i, sheet in enumerate(sheets) for p in sheet.places.get(name, ())]
        offers = [(i, place) for i, place in offers if place.whole] or offers
        if not offers:
            wanted = source.settings.column or source.settings.field or name
            raise InputError(
                f'sensor {name}: no file has "{wanted}"; set its column (field, in JSON Lines) '
                "or remove it, and set the site's encoding if the names below look wrong\n"
                + "\n".join(f"{sheet.file.name} has {sheet.contents}" for sheet in sheets[:5])
            )
        twice = len({i for i, _ in offers}) < len(offers)
        if twice or len({place.label for _, place in offers if not place.whole}) > 1:
            labels = " and ".join(f"{p.label} in {sheets[i].file.name}" for i, p in offers[:8])
            raise InputError(
                f"sensor {name} matches {labels}; set its column to a whole header or a number"
            )
        for i, place in offers:
            _check_unit(source, sheets[i], place)
            chosen[i][name] = place
    for sheet, places in zip(sheets, chosen, strict=True):
        if not places:
            raise sheet.file.error(f"no sensor reads {sheet.contents}; set a sensor's column")
    tables = [sheet for sheet in sheets if sheet.has_time_column is not None]
    if site.time_column and tables and not any(sheet.has_time_column for sheet in tables):
        raise tables[0].file.error(f"time_column is not among {tables[0].contents}; mend it")
    return chosen


def _check_unit(source: Source, sheet: Sheet, place: Place) -> None:
    """A sensor with no ``unit`` must not take a column of inches for millimetres."""
    for unit in () if source.settings.unit else place.units:
        try:
            stated = conversion(unit, source.quantity.unit)
        except ValueError:
            continue
        if not (isclose(stated.scale, 1) and isclose(stated.offset, 0, abs_tol=1e-9)):
            raise sheet.file.error(
                f"column {place.label} is in {unit}, not {source.quantity.unit}; "
                f'give sensor {source.sensor.name} unit = "{unit}"'
            )
