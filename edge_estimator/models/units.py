"""Converts between units. pint runs once, when settings load, and never for each sample."""

import math
import re
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pint

_WATER_COLUMN = "1000 kg/m**3 * standard_gravity"
_AMOUNT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)
_UNIT_TEXT = re.compile(r"[\w%°/*^.·⋅⁻() -]{0,40}")
_SUCTION = re.compile(r"(.+?) +\(?(?:suction|tension)\)?", re.IGNORECASE)
_SPELLINGS = {
    "degC": ("c", "cel", "deg c", "degc", "° c", "℃", "\u00bac"),
    "degF": ("f", "deg f", "degf", "° f", "℉", "\u00baf"),
    "%": ("%rh", "% rh", "%vwc", "% vwc", "%vol", "% vol", "vol%", "vol %"),
    "centibar": ("cb",),
    "millibar": ("mb",),
    "gallon/minute": ("gpm",),
    "ft3/s": ("cfs",),
    "yd3": ("cy",),
    "long_ton": ("lt", "long ton", "long tons"),
}
"""Spellings used in the field, in lower case, that pint would misread or reject."""
_NAMES = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings}
_BARE_POWER = re.compile(r"(?<=[A-Za-z])(-?\d)(?![\dA-Za-z])")


@dataclass(frozen=True)
class Conversion:
    """Converts from one unit to another: ``scale * value + offset``."""

    scale: float = 1.0
    offset: float = 0.0

    def __call__(self, value: float) -> float:
        # Twelve digits hide binary noise, so that 27.3 % is 0.273 and not 0.27300000000000002.
        return float(f"{self.scale * value + self.offset:.12g}")

    def inverse(self, value: float) -> float:
        """Return the number that converts to ``value``."""
        return (value - self.offset) / self.scale


@cache
def _registry() -> "pint.UnitRegistry[Any]":
    import pint  # a third of a second, which commands that read no settings need not pay

    return pint.UnitRegistry()


def _parse(unit: str) -> Any:
    unit = _NAMES.get(unit.lower(), unit)
    if _UNIT_TEXT.fullmatch(unit):
        try:
            return _registry().Unit(_BARE_POWER.sub(r"**\1", unit.replace("⋅", "*")))
        except Exception:  # noqa: BLE001 - pint's parser raises many unrelated types
            pass
    raise ValueError(f'"{unit}" is not a known unit; write one like "cm", "m3/s", "%" or "degC"')


def is_unit(text: str) -> bool:
    """Return whether some text is a known unit."""
    try:
        _parse(text)
    except ValueError:
        return False
    return True


@lru_cache(maxsize=512)
def conversion(source: str, target: str) -> Conversion:
    """Return the conversion from ``source`` to ``target``. A pressure becomes a head of water.

    A unit such as ``kPa suction`` has the opposite sign.
    """
    if source == target:
        return Conversion()
    if suction := _SUCTION.fullmatch(source):
        return Conversion(-conversion(suction[1], target).scale)
    registry, old, new = _registry(), _parse(source), _parse(target)
    zero, one = registry.Quantity(0.0, old), registry.Quantity(1.0, old)
    if one.check("[pressure]") and new.is_compatible_with("m"):
        zero, one = zero / registry(_WATER_COLUMN), one / registry(_WATER_COLUMN)
    if not one.is_compatible_with(new):
        raise ValueError(f'"{source}" does not convert to {target}; use a unit of that kind')
    offset = float(zero.to(new).magnitude)
    return Conversion(float(one.to(new).magnitude) - offset, offset)


@cache
def _si(unit: str) -> str:
    return str(_registry().Quantity(1.0, _parse(unit)).to_base_units().units)


def amount(given: object, unit: str) -> float:
    """Read an option such as ``"10 cm"``, or a bare number in SI, as a number in ``unit``.

    Temperatures are read as differences, which is what a noise level is.
    """
    if isinstance(given, int | float) and not isinstance(given, bool):
        value, source = float(given), ""
    elif isinstance(given, str) and (match := _AMOUNT.fullmatch(given)):
        value, source = float(match[1]), match[2]
    else:
        raise ValueError(f'expected a number with a unit, such as "2.5 {unit}"')
    if source.startswith(","):
        raise ValueError(f'"{given}" has a comma; write decimals with a point and no separators')
    if not math.isfinite(value):
        raise ValueError("expected a finite number")
    source = f"1{source}" if source.startswith("/") else source
    return Conversion(conversion(source or _si(unit), unit).scale)(value)
