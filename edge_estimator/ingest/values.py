"""Numbers as devices and spreadsheets write them, and the ways to say that there is none."""

import math
import re
import unicodedata
from contextlib import suppress

from edge_estimator.ingest.reading import Unusable, quote
from edge_estimator.models.units import Conversion, conversion
from edge_estimator.settings.sensor import ResolvedSensor

_MISSING_WORDS = frozenset(
    {"", "-", "--", "---", "\u2013", "\u2014", ".", "?", "nan", "-nan", "na", "n/a", "#n/a"}
    | {"null", "none", "nil", "missing", "unknown", "unavailable"}
)
_SWITCH_WORDS = {
    **dict.fromkeys(("true", "on", "yes", "open", "opened"), 1),
    **dict.fromkeys(("false", "off", "no", "closed", "shut"), 0),
}
_CODES = (-999, -999.9, -999.99, -6999, -7999, -9999, -9999.9, -99999)
_CODES_IF_IMPOSSIBLE = (-99, -99.9, 999, 999.9, 6999, 7999, 9999, 99999)
"""A tensiometer can truly read -99 cm, and a hopper hold 7999 m3."""

_MAX_NUMBER_LENGTH = 64
_PLAIN = re.compile(r"-?[0-9]{1,20}(\.[0-9]{1,20})?")
_TERM = r"[A-Za-z%°]{1,14}(\^?-?[1-3]|⁻?[¹²³])?"
_SIMPLE_UNIT = re.compile(rf"{_TERM}([/ ⋅·]{_TERM})?")
"""pint does arithmetic on its input, so of a message's text it gets only the likes of m^3/s."""
_ACCOUNTING_NEGATIVE = re.compile(r"^\((\d[\d.,]*)\)$|^(\d[\d.,]*)-$")
"""A spreadsheet's accounting formats write -1.5 as (1.5) or 1.5-."""
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other} '\u2019])\d{{3}}(?:\2\d{{3}})*)"
        rf"([{mark}]\d*)?([eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def normalize_text(text: str) -> str:
    """Text without padding, and with ordinary digits, spaces and minus signs."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
        text = "".join(c for c in text if unicodedata.category(c) != "Cf")
    return text.strip()


def strip_unit(text: str, source: ResolvedSensor) -> str:
    """Tidy text without the sensor's own unit after it; any other unit stays, to be refused."""
    unit = (source.settings.unit or source.quantity.unit).removesuffix(" suction")
    return normalize_text(text).removesuffix(unit).rstrip()


def parse_number(text: str) -> dict[str, float]:
    """Return the value under each decimal mark that fits the text; "1,234" has two."""
    if text.endswith((")", "-")):
        text = _ACCOUNTING_NEGATIVE.sub(r"-\1\2", text)
    return {
        mark: float((text.replace(match[2], "") if match[2] else text).replace(",", "."))
        for mark, pattern in _NUMBERS.items()
        if (match := pattern.fullmatch(text))
    }


class ValueReader:
    """Turns what one sensor sends into a value in its quantity's unit.

    With ``points``, plain text like 1.234 has a decimal point whatever ``decimal`` says.
    """

    def __init__(self, source: ResolvedSensor, decimal: str | None, points: bool = False) -> None:
        self._source, self._name, self._decimal = source, source.sensor.name, decimal
        self._points = points or decimal != ","
        low, high = source.quantity.limits
        impossible = (c for c in _CODES_IF_IMPOSSIBLE if not low <= source.convert(c) <= high)
        self._codes = frozenset((*_CODES, *impossible, *source.settings.missing))
        self._takes_unit = not (source.settings.unit or source.settings.calibration)
        self._highest = (source.sensor.depth or 0.0) + source.quantity.ceiling

    def __call__(self, given: object, unit: object = None) -> float | None:
        """Convert a value, or return None if it is missing. Raises Unusable unless it is finite.

        ``unit`` is what the message states, and counts if the sensor's settings state none.
        """
        if self._source.quantity.switch and isinstance(given, str | bool):
            given = _SWITCH_WORDS.get(str(given).strip().lower(), given)
        if isinstance(given, float) or type(given) is int:
            number = given
        elif isinstance(given, str):
            number = self._from_text(given)
        elif given is None:
            return None
        elif isinstance(given, dict) and "value" in given:
            return self(given["value"], given.get("unit"))
        else:
            raise self._not_a_number(given)
        if number != number or number in self._codes:
            return None
        if abs(number) > 1e300:
            raise self._not_a_number(given)
        convert = (
            self._stated_conversion(unit) if unit and self._takes_unit else self._source.convert
        )
        if not -math.inf < (value := convert(number)) < self._highest:
            raise self._out_of_range(given, value)
        return value

    def _stated_conversion(self, unit: object) -> Conversion:
        if isinstance(unit, str) and _SIMPLE_UNIT.fullmatch(unit):
            with suppress(ValueError, ArithmeticError):
                return conversion(unit, self._source.quantity.unit)
        problem = f"{quote(unit)} does not convert to {self._source.quantity.unit}"
        raise Unusable("bad_value", f"{self._name}: the unit {problem}; set the sensor's unit")

    def _out_of_range(self, given: object, value: float) -> Unusable:
        if math.isinf(value):
            return self._not_a_number(given)
        why = "lies outside the calibration; extend it, or check the probe"
        if not math.isnan(value):
            unit = self._source.settings.unit or self._source.quantity.unit
            fix = "remove suction from unit" if self._source.convert.scale < 0 else None
            fix = fix or f'if it is a suction, set unit = "{unit} suction"'
            why = f"is too high for its depth; {fix}"
        return Unusable("bad_value", f"{self._name}: {quote(given)} {why}")

    def _from_text(self, text: str) -> float:
        if self._points and _PLAIN.fullmatch(text):
            return float(text)
        if len(text) > _MAX_NUMBER_LENGTH:
            raise self._not_a_number(text)
        if (text := strip_unit(text, self._source)).lower() in _MISSING_WORDS:
            return math.nan
        meanings = parse_number(text)
        mark = self._decimal or ("," if "." not in meanings else ".")
        if mark not in meanings:
            raise self._not_a_number(text)
        if not self._decimal and len(meanings) > 1 and "," in text:
            raise Unusable(
                "bad_value", f'{self._name}: {quote(text)} has two meanings; set decimal = ","'
            )
        return meanings[mark]

    def _not_a_number(self, given: object) -> Unusable:
        return Unusable(
            "bad_value",
            f"{self._name}: {quote(given)} is no finite number; check the sensor, and its field "
            "or column",
        )
