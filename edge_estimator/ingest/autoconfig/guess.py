"""Guessing a field's quantity, unit and depth from its name and its values."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

from edge_estimator.ingest.autoconfig.fields import Field
from edge_estimator.ingest.autoconfig.vocabulary import COUNTER_WORDS, IGNORED_WORDS, VOCABULARY
from edge_estimator.ingest.files.detect.header_metadata import units_in
from edge_estimator.ingest.stated_units import first_understood, looks_like_a_unit, unit_in_name
from edge_estimator.ingest.values import normalize_text
from edge_estimator.models.drafting import DraftKeys, DraftSensor
from edge_estimator.models.terms import Quantity
from edge_estimator.models.units import conversion

_DEPTH = re.compile(r"(?<![\d.])(\d+(?:\.\d+)?)[ _]?(cm|mm|in|inch|m|meters?|metres?)(?![a-z\d/])")
_BELOW_GROUND = re.compile(r":-(\d+)")
"""As in SCAN's ``SMS.I-1:-2``, which is in inches."""
_RANGE = re.compile(r"(?<![\d.])(\d+)(?:-|[ _]?to[ _]?|(?<=\D0)_)(\d+)[ _]?(cm|mm|in)(?![a-z\d/])")
_METRES = re.compile(r"[ _-](0\.\d+)(?![\d.])")
_BARE_NUMBER = re.compile(r"[a-z][ _-]?(\d{1,3})(?=$|[ _(.-]+(?!min|h\b|hr|day)[a-z%])")
_OF_SOIL = r"soil\w*|probe|shallow|deep|top|bed|boden\w*|\d+ (cm|in)"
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
    stated = _stated_units(field)
    if unit := first_understood(stated, quantity.unit):
        keys.values.setdefault("unit", unit)
    elif name == _PROBE and "quantity" not in field.keys and any(map(looks_like_a_unit, stated)):
        return None
    keys.guess("unit", *_unit(field, name, quantity))
    if name == "pressure_head" and "unit" not in field.keys and min(field.values, default=-1) >= 0:
        keys.values["unit"] = f"{str(keys.values['unit']).removesuffix(' suction')} suction"
        keys.guesses["unit"] = "no value is negative"
    if (quantity.at_depth or name == "soil_temperature") and (depth := _depth(field.name)):
        keys.guess("depth", *depth)
    label, suffix = field.name, keys.values.get("depth")
    return DraftSensor(label, words(label).split(), field.values, keys, quantity, suffix)


def guess_probe(field: Field, quantities: Mapping[str, Quantity]) -> DraftSensor | None:
    """Guess a moisture probe from its values, if its unit or its place in the soil suggests one."""
    stated = _stated_units(field)
    unit, sizes = first_understood(stated, "m3/m3"), sorted(field.values)
    placed = has_words(field.name, _OF_SOIL) and (unit or not any(map(looks_like_a_unit, stated)))
    nameless = has_words(field.name, r"^column \d+$") and max(sizes, default=1) < 1
    if (
        not (unit == "m3/m3" or placed or nameless)
        or has_words(field.name, IGNORED_WORDS)
        or not sizes
    ):
        return None
    low, high = sizes[len(sizes) // 20], sizes[-1 - len(sizes) // 20]
    if not (0.02 <= low <= high <= 0.6 or 5 <= low <= high <= 60):
        return None
    if sensor := guess_sensor(field._replace(keys={**field.keys, "quantity": _PROBE}), quantities):
        sensor.keys.guesses["quantity"] = "from the values, and its unit or place"
    return sensor


def is_plausible(sensor: DraftSensor) -> bool:
    """Return whether most readings lie within the limits of a working sensor."""
    convert = conversion(str(sensor.keys.values["unit"]), sensor.quantity.unit)
    (low, high), readings = sensor.quantity.limits, sensor.readings
    return sum(low <= convert(value) <= high for value in readings) > len(readings) / 2


def _stated_units(field: Field) -> list[str]:
    return [normalize_text(text) for text in (*field.units, *units_in(field.name))]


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
    daily = name == "rain" and _restarts(field.values)  # a watering may well repeat its dose
    if f"{name}_total" in quantities and (
        daily or _counts_up(field.values) or has_words(field.name, COUNTER_WORDS)
    ):
        return name if _rises_and_falls(field.values) else f"{name}_total"
    return name


def _counts_up(values: Sequence[float]) -> bool:
    steps = [after - before for before, after in pairwise(values) if after != before]
    rises = sum(step > 0 for step in steps)
    return len(values) > 2 and min(values[len(values) // 2 :]) > 0 and rises >= 0.8 * len(steps)


def _restarts(values: Sequence[float]) -> bool:
    """Tell a daily total, which stays up after a shower, from amounts, which return to zero."""
    least = min((value for value in values if value > 0), default=0.0)
    many = len(set(values)) > 2
    steps = [(before, after) for before, after in pairwise(values) if before > least * many]
    stays = sum(after == before for before, after in steps)
    return stays > max(len(steps) / 2, 3)


def _rises_and_falls(values: Sequence[float]) -> bool:
    """Tell amounts, which fall about as often as they rise, from a counter, which seldom falls."""
    falls = sum(0 < after < before for before, after in pairwise(values))
    return falls > 2 and falls > sum(after > before for before, after in pairwise(values)) / 4


def _unit(field: Field, name: str, quantity: Quantity) -> tuple[str, str]:
    if unit := unit_in_name(field.name, quantity.unit):
        return unit.rstrip("?"), "from the name"
    sizes = sorted(map(abs, field.values))
    if sizes and name in VOCABULARY and VOCABULARY[name].units:
        large = sizes[int(0.9 * (len(sizes) - 1))]
        unit = next(unit for unit, bound in VOCABULARY[name].units if large <= bound)
        return unit, f"from values like {field.values[len(sizes) // 2]:g}"
    return quantity.unit, "none is stated"


def _depth(name: str) -> tuple[str, str] | None:
    text = name.lower()
    if found := _RANGE.search(text):
        return f"{(int(found[1]) + int(found[2])) / 2:g} {found[3]}", "the middle of the name's"
    if (found := _DEPTH.search(text)) and float(found[1]):
        unit = {"inch": "in"}.get(found[2], "m" if found[2].startswith("met") else found[2])
        return f"{found[1]} {unit}", "from the name"
    if found := _BELOW_GROUND.search(text):
        return f"{found[1]} in", "from the name"
    if found := _METRES.search(text):
        return f"{found[1]} m", "if the name's number is in m"
    numbers = [int(n) for n in _BARE_NUMBER.findall(text) if int(n) >= _MIN_BARE_DEPTH]
    return (f"{numbers[-1]} cm", "if the name's number is in cm") if numbers else None
