"""Understands amounts, dates and places as people type them. Each function raises ValueError."""

import re
from datetime import date

from edge_estimator.ingest.times import parse_stamp
from edge_estimator.ingest.values import parse_number
from edge_estimator.models.units import amount

_AMOUNT = re.compile(r"([-+]?[\d.,]*\d)\s*(.*)")
_SPELLINGS = {
    r"\s*(/|\bper\b|\ban?\b)\s*": "/",
    r"\bhrs?\b|\bhour\b": "h",
    r'"|\binch(es)?\b': "in",
    r"\bl\b": "L",
    r"\bac\b": "acre",
}
_DEGREES = r"([-+]?\d{1,3}(?:[.,]\d+)?)\s*°?\s*"
_POSITION = re.compile(rf"{_DEGREES}([NS])?(?:[,;\s]+{_DEGREES}([EW])?)?", re.IGNORECASE)


def quantity(answer: str, usual_unit: str = "") -> str:
    """Return an amount above zero as the configuration writes it. It may omit a usual unit."""
    found = _AMOUNT.fullmatch(answer)
    if not found or not (meanings := sorted(set(parse_number(found[1]).values()))):
        raise ValueError("give a number, and then its unit")
    if len(meanings) > 1 and "," in found[1]:
        raise ValueError(f"that could be {meanings[0]:g} or {meanings[1]:g}; type one of these")
    if meanings[0] <= 0:
        raise ValueError("give a number above zero")
    if not (unit := found[2].lower().removesuffix(".") or usual_unit):
        raise ValueError("add the unit, as in the question")
    for spelling, plain in _SPELLINGS.items():
        unit = re.sub(spelling, plain, unit)
    return f"{meanings[0]:.10g} {unit}"


def has_unit_like(text: str, unit: str) -> bool:
    """Return whether an amount converts to a unit."""
    try:
        amount(text, unit)
    except ValueError:
        return False
    return True


def day(answer: str) -> date:
    """Return a date, unless its day could be its month."""
    meanings = sorted({moment.date() for moment in parse_stamp(answer).values()})
    if not meanings:
        raise ValueError("give a date with its year, like 2026-05-02 or 2 May 2026")
    if len(meanings) > 1:
        raise ValueError(f"that could be {' or '.join(map(str, meanings))}; type one of these")
    return meanings[0]


def position(answer: str) -> dict[str, float]:
    """Return a latitude, and the longitude if one follows as it does on a map."""
    if not (found := _POSITION.fullmatch(answer)):
        raise ValueError("give degrees like 45.1 or 33.9 S, or paste a map's 45.1, 9.7")
    degrees = {}
    for name, limit, first in ("latitude", 90, 1), ("longitude", 180, 3):
        if number := found[first]:
            value = float(number.replace(",", "."))
            if abs(value) > limit:
                raise ValueError(f"a {name} is at most {limit}; the latitude comes first")
            degrees[name] = -abs(value) if (found[first + 1] or "N") in "SWsw" else value
    return degrees
