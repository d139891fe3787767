"""Numbers as devices and spreadsheets write them, and the ways to say that there is none."""

import math
import re
import unicodedata

from edge_estimator.ingest.skip import Unusable, quote
from edge_estimator.settings.site import Source

_MISSING_WORDS = frozenset(
    {"", "-", "--", "---", "\u2013", "\u2014", ".", "?", "nan", "-nan", "na", "n/a", "#n/a"}
    | {"null", "none", "nil", "missing", "unknown", "unavailable"}
)
_CODES = (-999, -999.9, -999.99, -6999, -7999, -9999, -9999.9, -99999)
_CODES_IF_IMPOSSIBLE = (-99, -99.9, 999, 999.9, 6999, 7999, 9999, 99999)
"""A tensiometer can truly read -99 cm, and a hopper hold 7999 m3."""

_LONGEST_NUMBER = 64
_PLAIN = re.compile(r"-?[0-9]{1,20}(\.[0-9]{1,20})?")
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other} '\u2019])\d{{3}}(?:\2\d{{3}})*)"
        rf"([{mark}]\d*)?([eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def tidy(text: str) -> str:
    """Text without padding, and with ordinary digits, spaces and minus signs."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
        text = "".join(c for c in text if unicodedata.category(c) != "Cf")
    return text.strip()


def bare(text: str, source: Source) -> str:
    """Tidy text without the sensor's own unit after it; any other unit stays, to be refused."""
    return tidy(text).removesuffix(source.settings.unit or source.quantity.unit).rstrip()


def numbers_in(text: str) -> dict[str, float]:
    """What tidy text means under each decimal mark that fits it: "1,234" has two meanings."""
    return {
        mark: float((text.replace(match[2], "") if match[2] else text).replace(",", "."))
        for mark, pattern in _NUMBERS.items()
        if (match := pattern.fullmatch(text))
    }


class ValueReader:
    """Turns what one sensor sends into a value in its quantity's unit."""

    def __init__(self, source: Source, decimal: str | None) -> None:
        self._source, self._name, self._decimal = source, source.sensor.name, decimal
        low, high = source.quantity.limits
        impossible = (c for c in _CODES_IF_IMPOSSIBLE if not low <= source.convert(c) <= high)
        self._codes = frozenset((*_CODES, *impossible, *source.settings.missing))

    def __call__(self, given: object) -> float | None:
        """None for a missing value. Raises Unusable for anything else that is no finite number."""
        if isinstance(given, str):
            number = self._from_text(given)
        elif isinstance(given, int | float) and not isinstance(given, bool):
            number = given
        elif given is None:
            return None
        else:
            raise self._refusal(given)
        if number != number or number in self._codes:
            return None
        if abs(number) > 1e300 or not math.isfinite(value := self._source.convert(number)):
            raise self._refusal(given)
        return value

    def _from_text(self, text: str) -> float:
        if self._decimal != "," and _PLAIN.fullmatch(text):
            return float(text)
        if len(text) > _LONGEST_NUMBER:
            raise self._refusal(text)
        if (text := bare(text, self._source)).lower() in _MISSING_WORDS:
            return math.nan
        meanings = numbers_in(text)
        mark = self._decimal or ("," if "." not in meanings else ".")
        if mark not in meanings:
            raise self._refusal(text)
        if not self._decimal and len(meanings) > 1 and "," in text:
            raise Unusable(
                "bad_value", f'{self._name}: {quote(text)} has two meanings; set decimal = ","'
            )
        return meanings[mark]

    def _refusal(self, given: object) -> Unusable:
        return Unusable(
            "bad_value",
            f"{self._name}: {quote(given)} is no finite number; check the sensor, and its field "
            "or column",
        )
