"""Weighing the units and the zone that a file states against those of the settings."""

from datetime import tzinfo
from math import isclose

from edge_estimator.ingest.files.detect.units import stated_unit, suffixes_in
from edge_estimator.ingest.files.sheet import Place, Sheet
from edge_estimator.settings.sensor import ResolvedSensor, resolve
from edge_estimator.settings.site import SiteSettings


def as_stated(
    site: SiteSettings, name: str, sheet: Sheet, place: Place
) -> tuple[ResolvedSensor, str]:
    """A sensor as it is in one column, and a note if that is not as the settings have it.

    The ``unit`` of a sensor with a topic or a device is that of its messages, so the column's
    own wins. That of any other can only be meant for files, and may correct a wrong header.
    """
    source = site.sources[name]
    given, quantity = source.settings, source.quantity
    sure = stated_unit(place.units, quantity.unit)
    endings = suffixes_in(place.label.strip("'")) if sheet.has_time_column is not None else []
    unit = sure or (None if given.unit else stated_unit(endings, quantity.unit))
    if given.calibration or not unit:
        return source, ""
    unit += " suction" * str(given.unit).endswith(" suction")
    restated = given.model_copy(update={"unit": unit})
    stated = resolve(name, restated, site.model.kind, site.model.factory.quantities)
    if all(isclose(stated.convert(x), source.convert(x), abs_tol=1e-9) for x in (0, 1)):
        return source, ""
    if not sure:
        choices = f'unit = "{unit}" or "{quantity.unit}"'
        raise sheet.file.error(f"{place.label} may name a unit; give sensor {name} {choices}")
    says = f'{sheet.file.name}: {place.label} states the unit "{unit}"'
    if given.unit and not (given.topic or given.device):
        fix = f"remove sensor {name}'s unit if the file is right"
        return source, f"{says}, but is read as {given.unit}; {fix}"
    return stated, f"{says}, and is converted for sensor {name}"


def zone_of(site: SiteSettings, sheet: Sheet, local: bool) -> tuple[tzinfo, str]:
    """The zone of a file's local times, if it has any, and a note if it may be unexpected."""
    is_set, zone = "timezone" in site.model_fields_set, sheet.zone or site.timezone
    if local and sheet.zone and is_set and sheet.zone != site.timezone:
        return zone, f"{sheet.file.name}: its times are in {zone}, which overrides timezone"
    if local and not sheet.zone and not is_set:
        return zone, "times with no zone are read as UTC; set the site's timezone"
    return zone, ""
