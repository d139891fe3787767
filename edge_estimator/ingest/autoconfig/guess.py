"""Guessing a field's quantity, unit and depth from its name and its values."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

from edge_estimator.ingest.autoconfig.fields import Field
from edge_estimator.ingest.autoconfig.vocabulary import COUNTER_WORDS, IGNORED_WORDS, VOCABULARY
from edge_estimator.ingest.files.detect.header_metadata import stated_unit, units_in
from edge_estimator.models.drafting import DraftKeys, DraftSensor
from edge_estimator.models.terms import Quantity
from edge_estimator.models.units import conversion

_DEPTH = re.compile(r"(?<![\d.])(\d+(?:\.\d+)?)[ _]?(cm|mm|in|inch|m|meters?|metres?)(?![a-z\d/])")
_BELOW_GROUND = re.compile(r":-(\d+)")
"""As in SCAN's ``SMS.I-1:-2``, which is in inches."""
_LAST_NUMBER = re.compile(r"[a-z][ _-]?(\d{1,3})(?:[ _]avg)?$")
_PROBE = "water_content"
_MIN_BARE_DEPTH = 5
"""A smaller number after a name counts the probes."""


def words(name: str) -> str:
    """``AirT_10cm`` as ``air t 10 cm``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W\d_]+|\d+", spaced.casefold()))


def has_words(name: str, pattern: str) -> bool:
    """Return whether a name has some whole words."""
    return bool(re.search(rf"\b({pattern})\b", words(name)))


def guess_sensor(field: Field, quantities: Mapping[str, Quantity]) -> DraftSensor | None:
    """Return a sensor for a model that takes these quantities, if the field looks like one."""
    name = str(field.keys.get("quantity") or _quantity(field, quantities))
    if name not in quantities:
        return None
    keys, quantity = DraftKeys(dict(field.keys)), quantities[name]
    keys.guess("quantity", name, "from the name" + " and the values" * name.endswith("_total"))
    if unit := stated_unit([*field.units, *units_in(field.name)], quantity.unit):
        keys.values.setdefault("unit", unit)
    keys.guess("unit", *_unit(field, name, quantity))
    if name == "pressure_head" and "unit" not in field.keys and min(field.values, default=-1) >= 0:
        keys.values["unit"] = f"{keys.values['unit']} suction"
        keys.guesses["unit"] = "no value is negative"
    if (quantity.at_depth or name == "soil_temperature") and (depth := _depth(field.name)):
        keys.guess("depth", *depth)
    label, suffix = field.name, keys.values.get("depth")
    return DraftSensor(label, words(label).split(), field.values, keys, quantity, suffix)


def guess_probe(field: Field, quantities: Mapping[str, Quantity]) -> DraftSensor | None:
    """Guess a moisture probe from how the values move, for a field whose name says nothing."""
    sizes = sorted(field.values)
    if len(set(sizes)) < 2 or all(map(float.is_integer, map(float, sizes))):
        return None
    low, high = sizes[len(sizes) // 20], sizes[-1 - len(sizes) // 20]
    if has_words(field.name, IGNORED_WORDS) or not (
        0.02 <= low <= high <= 0.6 or 5 <= low <= high <= 60
    ):
        return None
    if sensor := guess_sensor(field._replace(keys={**field.keys, "quantity": _PROBE}), quantities):
        sensor.keys.guesses["quantity"] = "from the values alone"
    return sensor


def is_plausible(sensor: DraftSensor) -> bool:
    """Return whether most readings lie within the limits of a working sensor."""
    convert = conversion(str(sensor.keys.values["unit"]), sensor.quantity.unit)
    (low, high), readings = sensor.quantity.limits, sensor.readings
    return sum(low <= convert(value) <= high for value in readings) > len(readings) / 2


def _quantity(field: Field, quantities: Mapping[str, Quantity]) -> str | None:
    if has_words(re.sub(r"\(.*", "", field.name), IGNORED_WORDS):
        return None
    exact = [name for name in quantities if words(field.name).endswith(words(name))]
    # In "soil_probe.battery" or "moisture_sensor_temperature", the last part says what it is.
    parts = field.name.split(".")[-1], field.name
    fits = (
        n
        for part in parts
        for n, k in VOCABULARY.items()
        if n in quantities and has_words(part, k.words)
    )
    name = max(exact, key=len) if exact else next(fits, None)
    if name == "water_content" and words(field.name).endswith(("temp", "temperature")):
        return "soil_temperature"
    if f"{name}_total" in quantities and (
        _counts_up(field.values) or has_words(field.name, COUNTER_WORDS)
    ):
        return name if _rises_and_falls(field.values) else f"{name}_total"
    return name


def _counts_up(values: Sequence[float]) -> bool:
    steps = [after - before for before, after in pairwise(values) if after != before]
    rises = sum(step > 0 for step in steps)
    return len(values) > 2 and min(values[len(values) // 2 :]) > 0 and rises >= 0.8 * len(steps)


def _rises_and_falls(values: Sequence[float]) -> bool:
    """Tell amounts, which fall about as often as they rise, from a counter, which seldom falls."""
    falls = sum(0 < after < before for before, after in pairwise(values))
    return falls > 2 and falls > sum(after > before for before, after in pairwise(values)) / 4


def _unit(field: Field, name: str, quantity: Quantity) -> tuple[str, str]:
    # The 2 in of "moisture 2 in" is a depth.
    endings = re.split(r"[_ .]", _DEPTH.sub("", field.name.lower()))[1:]
    if unit := stated_unit((e for e in endings if e not in ("t", "h", "a", "u")), quantity.unit):
        return unit, "from the name"
    sizes = sorted(map(abs, field.values))
    if sizes and name in VOCABULARY and VOCABULARY[name].units:
        large = sizes[int(0.9 * (len(sizes) - 1))]
        unit = next(unit for unit, bound in VOCABULARY[name].units if large <= bound)
        return unit, f"from values like {field.values[len(sizes) // 2]:g}"
    return quantity.unit, "none is stated"


def _depth(name: str) -> tuple[str, str] | None:
    text = name.lower()
    if (found := _DEPTH.search(text)) and float(found[1]):
        unit = {"inch": "in"}.get(found[2], "m" if found[2].startswith("met") else found[2])
        return f"{found[1]} {unit}", "from the name"
    if found := _BELOW_GROUND.search(text):
        return f"{found[1]} in", "from the name"
    if (found := _LAST_NUMBER.search(text)) and int(found[1]) >= _MIN_BARE_DEPTH:
        return f"{int(found[1])} cm", "if the name's number is in cm"
    return None
