"""The units in which people read amounts, metric or US. Messages and metrics never use these."""

import math
import re
from typing import NamedTuple

from edge_estimator.settings.daemon import Units


class Scale(NamedTuple):
    """A unit as it is shown. A number in it is ``factor * value + offset``."""

    unit: str
    factor: float = 1.0
    offset: float = 0.0


_INCH, _FOOT, _LONG_TON = 25.4, 0.3048, 1.0160469088  # mm, m, t
_METRIC = {
    "1": Scale(""),
    "m3/m3": Scale("%", 100),
    "mm/d": Scale("mm a day"),
    "degC": Scale("°C"),
}
_US = _METRIC | {
    "mm": Scale("in", 1 / _INCH),
    "mm/d": Scale("in a day", 1 / _INCH),
    "cm": Scale("in", 10 / _INCH),
    "m": Scale("ft", 1 / _FOOT),
    "L": Scale("gal", 1 / 3.785411784),
    "m3": Scale("yd³", (3 * _FOOT) ** -3),
    "m3/s": Scale("ft³/s", _FOOT**-3),
    "kg": Scale("lb", 1 / 0.45359237),
    "kg/m3": Scale("lb/ft³", _FOOT**3 / 0.45359237),
    "t": Scale("long tons", 1 / _LONG_TON),
    "t/h": Scale("long tons/h", 1 / _LONG_TON),
    "degC": Scale("°F", 1.8, 32.0),
}
_TONNES_FROM = 10_000.0  # kg
_NUMBER = r"\d+(?:,\d{3})*(?:\.\d+)?"
_AMOUNT = re.compile(rf"(?<![\w.,])({_NUMBER})(?: \+/- ({_NUMBER}))? (mm|L|t/h|t)(?![\w/])")


def scale(unit: str, units: Units, size: float = 0.0) -> Scale:
    """Return how to show numbers of a published unit that are about as large as ``size``."""
    if unit == "kg" and size >= _TONNES_FROM:
        tonnes = scale("t", units)
        return tonnes._replace(factor=tonnes.factor / 1000)
    return (_US if units == "us" else _METRIC).get(unit) or Scale(spelt(unit))


def spelt(unit: str) -> str:
    """Return a unit with its powers raised, as in m³."""
    return unit.replace("m2", "m²").replace("m3", "m³").replace("degC", "°C").replace("degF", "°F")


def rounded_to(value: float, doubt: float) -> str:
    """Write a number down to the second digit of its doubt, or to four digits if it has none."""
    decimals = 1 - math.floor(math.log10(doubt or abs(value) / 100 or 10))
    if decimals < 0:  # however doubtful it is, 46 does not become 50
        decimals = max(decimals, 1 - math.floor(math.log10(max(abs(value), 10))))
    return f"{value:.1e}" if decimals > 6 else f"{round(value, decimals):z,.{max(decimals, 0)}f}"


def in_units(text: str, units: Units) -> str:
    """Return a sentence of a model with its amounts of water and solids in these units."""

    def convert(match: re.Match[str]) -> str:
        *numbers, unit = filter(None, match.groups())
        shown, decimals = scale(unit, units), 0
        amounts = [shown.factor * float(number.replace(",", "")) for number in numbers]
        if unit == "mm":  # a whole number of mm does not tell the hundredths of an inch
            decimals = 1 if amounts[0] > 0.5 and "." not in numbers[0] else 2
        return " +/- ".join(f"{amount:,.{decimals}f}" for amount in amounts) + f" {shown.unit}"

    return text if units == "metric" else _AMOUNT.sub(convert, text)
