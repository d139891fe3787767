"""Reads the units that a file's header states, and reconciles them and its zone with the site's."""

import re
from collections.abc import Iterable
from datetime import tzinfo
from itertools import pairwise
from math import isclose

from edge_estimator.ingest.files.sheet import Channel, Sheet
from edge_estimator.ingest.values import normalize_text
from edge_estimator.models.units import conversion
from edge_estimator.settings.sensor import ResolvedSensor, resolve
from edge_estimator.settings.site import SiteSettings

_BRACKETS = re.compile(r"[(\[]([^()\[\]]{1,40})[)\]]")
_AFTER_A_MARK = re.compile(r"(?:, ?| / | in )([^,()\[\]]{1,12}?) *(?:[(\[]|$)")
_SPELLINGS = {
    r"(vol\.?[- ]?)?(%|pct|percent)[- ]?(rh|vwc|vol\.?|v/v)?": "%",
    r"(c?m)\^?3 ?(/ ?\1\^?3|\1\^?-3)|v/v|fraction": "m3/m3",
    r"(°|o|deg(ree)?s?)?[ _.]?c(elsius)?": "degC",
    r"(°|o|deg(ree)?s?)?[ _.]?f(ahrenheit)?": "degF",
    r"w(atts?)?(/m\^?2| ?m\^?-2)": "W/m2",
    r"in(ch|ches)?\.?": "in",
    r"(in(ch|ches)?)/h(r|our)?": "in/h",
    r"cb|cbars?|centibars?": "kPa",
    r"mm": "mm",
    r"cm": "cm",
    r"kpa": "kPa",
    r"hpa": "hPa",
    r"mg/l": "mg/L",
}
_RATIOS = ("%", "m3/m3")


def units_in(header: str) -> list[str]:
    """Return the parts of ``Rain (in)``, ``Rain, in`` or ``Rain / in`` that may be a unit."""
    header = normalize_text(header)
    return [*_BRACKETS.findall(header), *_AFTER_A_MARK.findall(header)]


def suffixes_in(header: str) -> list[str]:
    """Return the words of ``Rain_in_Tot`` that may be a unit, but not of ``head_10_cm``."""
    words = normalize_text(header).split("_")
    spelt = (word for before, word in pairwise(words) if not before.isdigit())
    return [word for word in spelt if any(re.fullmatch(form, word, re.I) for form in _SPELLINGS)]


def without_brackets(header: str) -> str:
    """Return a header without what it has in brackets."""
    return _BRACKETS.sub("", normalize_text(header))


def stated_unit(candidates: Iterable[str], target: str) -> str | None:
    """Return the first of some texts that is a unit of the same kind as ``target``."""
    for text in map(normalize_text, candidates):
        plain = (unit for form, unit in _SPELLINGS.items() if re.fullmatch(form, text, re.I))
        unit = next(plain, text)
        # Counts, angles and ppm have no dimension either, and would convert to a ratio.
        if not unit or (target in _RATIOS and unit not in _RATIOS):
            continue
        try:
            conversion(unit, target)
        except ValueError:
            continue
        return unit
    return None


def apply_header_unit(
    site: SiteSettings, name: str, sheet: Sheet, channel: Channel
) -> tuple[ResolvedSensor, str]:
    """Return a sensor with its column's unit, and a note if the settings differ.

    The ``unit`` of a sensor with a topic or a device is that of its messages, so the column's
    own wins. That of any other can only be meant for files, and may correct a wrong header.
    """
    source = site.sources[name]
    given, quantity = source.settings, source.quantity
    sure = stated_unit(channel.units, quantity.unit)
    endings = suffixes_in(channel.label.strip("'")) if sheet.has_time_column is not None else []
    unit = sure or (None if given.unit else stated_unit(endings, quantity.unit))
    if given.calibration or not unit:
        return source, ""
    unit += " suction" * str(given.unit).endswith(" suction")
    restated = given.model_copy(update={"unit": unit})
    stated = resolve(name, restated, site.model)
    if all(isclose(stated.convert(x), source.convert(x), abs_tol=1e-9) for x in (0, 1)):
        return source, ""
    if not sure:
        choices = f'unit = "{unit}" or "{quantity.unit}"'
        raise sheet.file.error(f"{channel.label} may name a unit; give sensor {name} {choices}")
    subject = f'{sheet.file.name}: {channel.label} states the unit "{unit}"'
    if given.unit and not (given.topic or given.device):
        fix = f"remove sensor {name}'s unit if the file is right"
        return source, f"{subject}, but is read as {given.unit}; {fix}"
    return stated, f"{subject}, and is converted for sensor {name}"


def choose_zone(site: SiteSettings, sheet: Sheet, local: bool) -> tuple[tzinfo, str]:
    """Return the zone of a file's local times, and a note if it may be unexpected."""
    is_set, zone = "timezone" in site.model_fields_set, sheet.zone or site.timezone
    if local and sheet.zone and is_set and sheet.zone != site.timezone:
        return zone, f"{sheet.file.name}: its times are in {zone}, which overrides timezone"
    if local and not sheet.zone and not is_set:
        return zone, "times with no zone are read as UTC; set the site's timezone"
    return zone, ""
