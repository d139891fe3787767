"""Numbers as devices and spreadsheets write them, and the ways to say that there is none."""

import math
import re
import unicodedata
from functools import cache

from edge_estimator.ingest.reading import Unusable, quote
from edge_estimator.ingest.stated_units import agrees, understood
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
_WITH_UNIT = re.compile(r"(.*?\d[.,]?) ?([^\d\s.,)'\u2019+-].*)")
_EXPONENT = re.compile(r"[eE][-+]?\d+")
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


def split_unit(text: str) -> tuple[str, str | None]:
    """Return tidied text like ``0.10 in`` as its number and its unit, if it has one."""
    text = normalize_text(text)
    found = _WITH_UNIT.fullmatch(text) if len(text) <= _MAX_NUMBER_LENGTH else None
    if found and not _EXPONENT.fullmatch(found[2]):
        return found[1], found[2]
    return text, None


def parse_number(text: str) -> dict[str, float]:
    """Return the value under each decimal mark that fits the text; "1,234" has two."""
    if text.endswith((")", "-")):
        text = _ACCOUNTING_NEGATIVE.sub(r"-\1\2", text)
    return {
        mark: float((text.replace(match[2], "") if match[2] else text).replace(",", "."))
        for mark, pattern in _NUMBERS.items()
        if (match := pattern.fullmatch(text))
    }


class WrongSign(Unusable):
    """A head that would flood the ground, and so is likely a suction."""


_shared_set = cache(frozenset[object])
"""Most sensors have the same codes, and a set for each would take 1 kB."""


class ValueReader:
    """Turns what one sensor sends into a value in its quantity's unit.

    With ``points``, plain text like 1.234 has a decimal point whatever ``decimal`` says.
    """

    def __init__(self, source: ResolvedSensor, decimal: str | None, points: bool = False) -> None:
        self._source, self._name, self._decimal = source, source.sensor.name, decimal
        self._points = points or decimal != ","
        low, high = source.quantity.limits
        impossible = (c for c in _CODES_IF_IMPOSSIBLE if not low <= source.convert(c) <= high)
        self._codes = _shared_set((*_CODES, *impossible, *source.settings.missing))
        self._highest = (source.sensor.depth or 0.0) + source.quantity.ceiling

    def __call__(self, given: object, unit: object = None) -> float | None:
        """Convert a value, or return None if it is missing. Raises Unusable unless it is finite.

        ``unit`` is what the message states. Text may state its own.
        """
        if isinstance(given, float) or type(given) is int:
            number = given
        elif isinstance(given, str) and self._points and _PLAIN.fullmatch(given):
            number = float(given)
        elif isinstance(given, dict) and "value" in given:
            return self(given["value"], given.get("unit") or given.get("units") or unit)
        elif given is None:
            return None
        else:
            number, unit = self._from_other(given, unit)
        if number != number or number in self._codes:
            return None
        if abs(number) > 1e300:
            raise self._not_a_number(given)
        convert = self._conversion(unit) if unit else self._source.convert
        if not -math.inf < (value := convert(number)) < self._highest:
            raise self._out_of_range(given, value, unit)
        return value

    def _conversion(self, stated: object) -> Conversion:
        """Return the conversion for a stated unit, which must fit any that is configured."""
        source, configured = self._source, self._source.settings.unit
        if source.settings.calibration or configured in ("pF", stated) or source.quantity.switch:
            return source.convert
        if stated == "dimensionless" and configured:  # SenML's %, which devices use either way
            return source.convert
        text = normalize_text(stated) if isinstance(stated, str) and len(stated) < 40 else ""
        unit = understood(text, source.quantity.unit)
        if configured and (not unit or agrees(unit, source)):
            return source.convert
        if configured:
            problem = f'it states the unit "{unit}", and not "{configured}"; mend or remove'
        elif not unit:
            problem = f"{quote(stated)} is no known unit like {source.quantity.unit}; set"
        else:
            return conversion(unit, source.quantity.unit)
        raise Unusable("bad_value", f"{self._name}: {problem} the sensor's unit")

    def _out_of_range(self, given: object, value: float, stated: object) -> Unusable:
        if math.isinf(value):
            return self._not_a_number(given)
        if math.isnan(value):
            why = "lies outside the calibration; extend it, or check the probe"
            return Unusable("bad_value", f"{self._name}: {quote(given)} {why}")
        target = self._source.quantity.unit
        unit = self._source.settings.unit or (stated and understood(str(stated), target)) or target
        fix = f'if it is a suction, set unit = "{"kPa" if unit == "cbar" else unit} suction"'
        fix = "remove suction from unit" if self._source.convert.scale < 0 else fix
        return WrongSign(
            "bad_value", f"{self._name}: {quote(given)} is too high for its depth; {fix}"
        )

    def _from_other(self, given: object, unit: object) -> tuple[float, object]:
        """Return the number and the unit of text, of a switch, or of a list of one register."""
        text = given[0] if isinstance(given, list) and len(given) == 1 else given
        if self._source.quantity.switch and str(text).strip().lower() in _SWITCH_WORDS:
            return _SWITCH_WORDS[str(text).strip().lower()], None
        if isinstance(text, float) or type(text) is int:
            return text, unit
        if not isinstance(text, str) or len(text) > _MAX_NUMBER_LENGTH:
            raise self._not_a_number(given)
        if text.startswith("[") and text.endswith("]") and "," not in text:
            text = text[1:-1]
        text, own = split_unit(text)
        if text.lower() in _MISSING_WORDS:
            return math.nan, None
        meanings = parse_number(text)
        mark = self._decimal or ("," if "." not in meanings else ".")
        if mark not in meanings or (own and not self._is_unit(own)):
            raise self._not_a_number(given)
        if not self._decimal and len(meanings) > 1 and "," in text:
            raise Unusable(
                "bad_value", f'{self._name}: {quote(text)} has two meanings; set decimal = ","'
            )
        return meanings[mark], own or unit

    def _is_unit(self, text: str) -> bool:
        """Return whether what follows a number is its unit, and no flag as in ``12 E``."""
        own = str(self._source.settings.unit).removesuffix(" suction")
        return text == own or bool(understood(text, self._source.quantity.unit))

    def _not_a_number(self, given: object) -> Unusable:
        return Unusable(
            "bad_value",
            f"{self._name}: {quote(given)} is no finite number; check the sensor, and its field "
            "or column",
        )
