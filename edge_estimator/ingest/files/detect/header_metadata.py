"""Reconciles the units and the zone that a file's header states with the site's."""

import re
from datetime import tzinfo
from typing import NamedTuple

from edge_estimator.ingest.files.sheet import Channel, Sheet
from edge_estimator.ingest.stated_units import (
    agrees,
    first_understood,
    looks_like_a_unit,
    unit_in_name,
)
from edge_estimator.ingest.values import normalize_text
from edge_estimator.settings.sensor import ResolvedSensor, resolve
from edge_estimator.settings.site import SiteSettings

_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]{1,40})[)\]}]")
_AFTER_A_MARK = re.compile(r"(?:, ?| [-\u2013\u2014/:|] | in )(?=([^,()\[\]]{1,14}?) *(?:[(\[]|$))")
_SYMBOL = re.compile(r"(?:°\w|%|\w+/\w+\^?\d?)$")
_PER_PERIOD = re.compile(r"(.+?) ?(?:/ ?\d* ?(?:min|hr?|hour|d|day)|[ .](?:h|d|day)\^?-1)", re.I)


class StatedUnit(NamedTuple):
    """How a sensor's column is to be read."""

    source: ResolvedSensor
    note: str = ""
    rival: ResolvedSensor | None = None
    """The sensor with the header's unit, if its own differs. The values must rule that out."""


def units_in(header: str) -> list[str]:
    """Return the parts of ``Rain (in)``, ``Rain - in`` or ``Air °F`` that may be a unit."""
    header = normalize_text(header)
    found = _BRACKETS.findall(header) + _AFTER_A_MARK.findall(header)
    return found + _SYMBOL.findall(header) * (" " in header or "°" in header)


def without_brackets(header: str) -> str:
    """Return a header without what it has in brackets."""
    return _BRACKETS.sub("", normalize_text(header))


def apply_header_unit(site: SiteSettings, name: str, sheet: Sheet, channel: Channel) -> StatedUnit:
    """Return how to read a sensor's column. Raises InputError for a unit that is not understood.

    The ``unit`` of a sensor with a topic or a device is that of its messages, so the column's
    own wins. That of any other can only be meant for files.
    """
    source = site.sources[name]
    given, target = source.settings, source.quantity.unit
    if given.calibration or given.unit == "pF" or sheet.has_time_column is None:
        return StatedUnit(source)
    texts, note = [normalize_text(text) for text in channel.units], ""
    unit = first_understood(texts, target)
    if (
        not unit
        and target == "mm"
        and (rates := [m for t in texts if (m := _PER_PERIOD.fullmatch(t))])
    ):
        unit = first_understood((rate[1] for rate in rates), target)
        note = (
            f"{sheet.file.name}: {channel.label} is read as the amount since the row before; if "
            f"it is a rate for another time, give sensor {name} a calibration, or a _rate quantity"
        )
    unit = unit or unit_in_name(without_brackets(channel.label.strip("'\"")), target)
    if not unit or unit.endswith("?"):
        strange = unit or next(filter(looks_like_a_unit, texts), None)
        if strange and not given.unit:
            raise sheet.file.error(
                f'{channel.label} states "{strange.rstrip("?")}", which is not understood as a '
                f"unit like {target}; give sensor {name} its unit, or a calibration"
            )
        return StatedUnit(source)
    suction = unit.endswith(" suction") or str(given.unit).endswith(" suction")
    if agrees(unit, source) and suction == (source.convert.scale < 0):
        return StatedUnit(source, note)
    unit = unit.removesuffix(" suction") + " suction" * suction
    stated = resolve(name, given.model_copy(update={"unit": unit}), site.model)
    subject = f'{sheet.file.name}: {channel.label} states the unit "{unit}"'
    if given.unit and not (given.topic or given.device):
        return StatedUnit(source, f"{subject}, but sensor {name} has {given.unit}", stated)
    return StatedUnit(stated, note or f"{subject}, and is converted for sensor {name}")


def choose_zone(site: SiteSettings, sheet: Sheet, local: bool) -> tuple[tzinfo, str]:
    """Return the zone of a file's local times, and a note if it may be unexpected."""
    is_set, zone = "timezone" in site.model_fields_set, sheet.zone or site.timezone
    if local and sheet.zone and is_set and sheet.zone != site.timezone:
        return zone, f"{sheet.file.name}: its times are in {zone}, which overrides timezone"
    if local and not sheet.zone and not is_set:
        return zone, "times with no zone are read as UTC; set the site's timezone"
    return zone, ""
