"""Understands the units that headers, field names, cells and messages state."""

import re
from collections.abc import Iterable
from functools import lru_cache
from math import isclose

from edge_estimator.models.units import conversion, is_unit
from edge_estimator.settings.sensor import ResolvedSensor

_PER = r" ?(?:/|per|p) ?"
_SPELLINGS = {
    r"(vol\.?[- ]?)?(%|pct|perc|percent(age)?)[- ]?(rh|vwc|vol\.?|v/v)?": "%",
    r"(c?m)\^?3 ?(/ ?\1\^?3|[ .⋅·]?\1\^?-3)|m3m3|v/v|vol/vol|wfv|fraction|dimensionless": "m3/m3",
    r"(°|o|deg(ree)?s?)?[ _.]?c(elsius)?": "degC",
    r"(°|o|deg(ree)?s?)?[ _.]?f(ahrenheit)?": "degF",
    r"kelvin|deg ?k": "K",
    r"w(atts?)?(/m\^?2|[ .⋅·]?m\^?-?2)|w/sq ?m": "W/m2",
    r'in(ch|ches|s)?\.?|"': "in",
    rf"in(ch|ches)?{_PER}h(r|our)?": "in/h",
    rf"mm{_PER}h(r|our)?": "mm/h",
    r"mm|millimet(er|re)s?|(l|kg)(/m\^?2|[ .⋅·]m\^?-2)": "mm",
    r"cm|centimet(er|re)s?": "cm",
    r"ft|feet|foot": "ft",
    r"cb|cbars?|centibars?": "cbar",
    r"kpa": "kPa",
    r"hpa|mbar": "hPa",
    r"bars?": "bar",
    r"mph|mi/h": "mph",
    r"km/?hr?|kph": "km/h",
    r"mps|m/s(ec)?|m ?s\^?-1": "m/s",
    r"fps|ft/s(ec)?": "ft/s",
    r"kts?|kn|knots?": "knot",
    r"mg/?l": "mg/L",
    r"tonnes?": "t",
    r"m3/?h": "m3/h",
    r"l/s|lps": "L/s",
    r"l/min|lpm": "L/min",
    r"gpm|cfs": "",
}
"""Ways to write a unit, in any letter case. One with no meaning here is known as it stands."""
_ALSO_IN_NAMES = ("m", "t", "kg", "m3", "m3/s", "kg/m3", "t/m3", "g/cm3", "psi", "MPa")
_RATIOS = ("%", "m3/m3")
_TERM = r"[A-Za-z%°µ]{1,14}(\^?-?[1-3])?"
_SIMPLE = re.compile(rf"{_TERM}([/ ⋅·]{_TERM})?")
"""pint does arithmetic on its input, so of a sender's text it gets only the likes of m^3/s."""
_WORD = re.compile(r"[^\W_]+|%")
_HUMP = re.compile(r"(?<=[a-z])(?<![^A-Za-z][khm])(?=[A-Z])(?!Pa\b)|(?<=[a-z]{3})(?=[kh]Pa)")
_TRAILER = re.compile(r"avg|ave|mean|tot|total|sum|smp|min|max|value|\d+[a-z]*", re.I)
_JOINED = re.compile(
    r".*(?:rain|precip|prcp|rate)(in|mm)|.*temp(?:in)?\d*([cf])|.+?(mph|kmh|kph|kpa)", re.I
)
_NO_UNITS = re.compile(rf"{_TRAILER.pattern}|ts|rn|std|na", re.I)
_UNIT_LIKE = re.compile(
    r".*[°%].*|\S*[a-z]\d?/\d*[a-z]\S*|(0[.,]0*1|1/10+|tenths?) ?\D*(mm|in|deg)\w*", re.I
)


@lru_cache(maxsize=1024)
def understood(text: str, target: str) -> str | None:
    """Return a unit as the configuration would spell it, if it converts to ``target``."""
    sign, text = " suction" * text.startswith("-"), text.strip("- ")
    unit = _respelt(text) or (text if _SIMPLE.fullmatch(text) else "")
    # Counts, angles and ppm have no dimension either, and would convert to a ratio.
    if not unit or (target in _RATIOS and unit not in _RATIOS):
        return None
    for choice in (unit + sign, *[f"{unit}/h"] * (target == "mm/h")):
        try:
            conversion(choice, target)
        except (ValueError, ArithmeticError):
            continue
        return choice
    return None


def first_understood(candidates: Iterable[str], target: str) -> str | None:
    """Return the first of some texts that is a unit of the same kind as ``target``."""
    return next(filter(None, (understood(text, target) for text in candidates)), None)


def looks_like_a_unit(text: str) -> bool:
    """Return whether some text beside a name is meant as a unit, and not as a remark."""
    if len(text) > 20 or ":" in text or text.lower() == "n/a":
        return False
    known = _respelt(text) or (_SIMPLE.fullmatch(text) and is_unit(text))
    known = known and (len(text) > 1 or text in "VKm") and not _NO_UNITS.fullmatch(text)
    return bool(known or _UNIT_LIKE.fullmatch(text))


def unit_in_name(name: str, target: str) -> str | None:
    """Return the unit that a name like ``Rain_in_Tot``, ``windSpeedMph`` or ``tempf`` ends in.

    A depth, as in ``head_10_cm``, is none. The "in" of ``rain_in_24h`` comes back with a "?".
    """
    words, dropped = _WORD.findall(_HUMP.sub(" ", name)), ""
    while len(words) > 1 and _TRAILER.fullmatch(words[-1]) and not _ends(words, target):
        dropped = words.pop()
    if not words:
        return None
    unit = _ends(words, target)
    if not unit and (joined := _JOINED.fullmatch(words[-1])):
        unit = understood(joined[joined.lastindex or 0], target)
    if unit == "in" and words[-1].lower() == "in":  # which is also a word
        return None if target != "mm" else "in?" if dropped[:1].isdigit() else unit
    return unit


def agrees(unit: str, source: ResolvedSensor) -> bool:
    """Return whether a unit is the one that a sensor is read in. Any suction is left aside."""
    stated, own = conversion(unit, source.quantity.unit), source.convert
    scale, offset = isclose(abs(stated.scale), abs(own.scale)), stated.offset - own.offset
    return scale and abs(offset) < 1e-6


def _respelt(text: str) -> str:
    found = (unit or text for form, unit in _SPELLINGS.items() if re.fullmatch(form, text, re.I))
    return next(found, "")


def _ends(words: list[str], target: str) -> str | None:
    for count in (2, 1):
        if len(words) > count and not words[-count - 1].isdigit():
            for text in ("/".join(words[-count:]), "".join(words[-count:])):
                if (_respelt(text) or text in _ALSO_IN_NAMES) and (
                    unit := understood(text, target)
                ):
                    return unit
    return None
