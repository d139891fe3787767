"""Units as headers spell them."""

import re
from collections.abc import Iterable
from itertools import pairwise

from edge_estimator.ingest.values import tidy
from edge_estimator.models.units import conversion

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
    """The parts of ``Rain (in)``, ``Rain, in`` or ``Rain / in`` that may be a unit."""
    header = tidy(header)
    return [*_BRACKETS.findall(header), *_AFTER_A_MARK.findall(header)]


def suffixes_in(header: str) -> list[str]:
    """The words of ``Rain_in_Tot`` that may be a unit; that of ``head_10_cm`` is a depth's."""
    words = tidy(header).split("_")
    spelt = (word for before, word in pairwise(words) if not before.isdigit())
    return [word for word in spelt if any(re.fullmatch(form, word, re.I) for form in _SPELLINGS)]


def without_brackets(header: str) -> str:
    """A header less whatever it has in brackets."""
    return _BRACKETS.sub("", tidy(header))


def stated_unit(candidates: Iterable[str], target: str) -> str | None:
    """The first of some texts that is a unit of the same kind as ``target``, plainly spelt."""
    for text in map(tidy, candidates):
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
