"""A commented site, drafted from named fields with some of their values."""

import json
import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count

from edge_estimator.ingest.autoconfig.fields import Field
from edge_estimator.ingest.autoconfig.guess import (
    Keys,
    guess_probe,
    guess_sensor,
    is_plausible,
    says,
    words,
)
from edge_estimator.ingest.autoconfig.vocabulary import KINDS
from edge_estimator.models.registry import MODELS, load_class
from edge_estimator.models.terms import Quantity, Role
from edge_estimator.models.units import amount
from edge_estimator.settings.errors import InputError

_MODELS = ("soil", "hopper", "river")
_COLUMN_DEPTH = 1.5
_FIRST_KEYS = ("quantity", "unit", "depth")
_MOST_LISTED = 60


@dataclass
class _Sensor:
    seen: Field
    keys: Keys
    quantity: Quantity
    left_out: str = ""
    """Why it is written as a comment."""

    @property
    def kind(self) -> str:
        return str(self.keys.values["quantity"])

    @property
    def depth(self) -> float:
        return amount(self.keys.values.get("depth", 0), "m")


def draft_site(
    fields: Sequence[Field], site: Keys | None = None, model: Mapping[str, object] | None = None
) -> str:
    """The TOML of one site, with each guess marked. Raises InputError if nothing is known.

    ``site`` and ``model`` hold keys that the caller knows, such as a time zone or a latitude.
    """
    kind, sensors = _choose_model(fields)
    _leave_out(sensors)
    used = [sensor for sensor in sensors if not sensor.left_out]
    options = Keys()
    options.guess("kind", kind, "from the sensors")
    if kind == "soil":
        options.values.update(model or {})
        _complete_soil(options, used)
    elif kind == "hopper":
        _complete_hopper(options, used)
    else:
        options.guess("volume", "150000 m3", "give the volume of the reach")
        if all(sensor.kind != "flow" for sensor in used):
            options.guess("flow", "1 m3/s", "give the usual flow")
    table = f"sites.{ {'soil': 'field', 'hopper': 'ship', 'river': 'reach'}[kind] }"
    lines = [f"[{table}]", *_lines(site or Keys())]
    if "timezone" not in (site or Keys()).values:
        lines.append('# timezone = "Europe/Amsterdam"  # for stamps with no zone; or "+01:00"')
    lines += ["", f"[{table}.model]", *_lines(options)]
    names = dict(zip(map(id, used), _names(used), strict=True))
    spare = (f"spare_{number}" for number in count(1))
    for sensor in sorted(sensors, key=lambda sensor: bool(sensor.left_out)):
        block = [f"[{table}.sensors.{names.get(id(sensor)) or next(spare)}]", *_lines(sensor.keys)]
        if sensor.left_out:
            block = [f"# {line}" for line in (f"Left out: {sensor.left_out}.", *block)]
        lines += ["", *block]
    taken = {id(sensor.seen) for sensor in sensors}
    if rest := [seen for seen in fields if id(seen) not in taken]:
        lines += ["", *(f"# {line}" for line in textwrap.wrap(f"Not used: {_list(rest)}", 98))]
    return "\n".join(lines) + "\n"


def _choose_model(fields: Sequence[Field]) -> tuple[str, list[_Sensor]]:
    """The model that most fields measure for, else the one that most fields drive."""
    drafts = {}
    for kind in _MODELS:
        known = load_class(kind, MODELS).quantities
        drafts[kind] = [
            _Sensor(seen, keys, known[keys.values["quantity"]])
            for seen in fields
            if (keys := guess_sensor(seen, known))
        ]

    def fit(kind: str) -> tuple[int, int]:
        alive = [s for s in drafts[kind] if is_plausible(s.seen, s.keys, s.quantity)]
        return sum(s.quantity.role is Role.MEASURED for s in alive), len(alive)

    if not any(fit(kind)[0] for kind in _MODELS):
        known, named = load_class("soil", MODELS).quantities, [s.seen for s in drafts["soil"]]
        drafts["soil"] += [
            _Sensor(seen, keys, known[keys.values["quantity"]])
            for seen in fields
            if seen not in named and (keys := guess_probe(seen, known))
        ]
    if not any(fit(best := max(_MODELS, key=fit))):
        raise InputError(
            f"none of {_list(fields) or 'the fields'} is known by its name and values; run "
            "edge-estimator init alone, and give each sensor its column or field"
        )
    return best, drafts[best]


def _leave_out(sensors: Sequence[_Sensor]) -> None:
    """A second rain gauge, or a second probe at one depth, may well be at another place."""
    first: dict[tuple[str, float], _Sensor] = {}
    for sensor in sorted(sensors, key=lambda s: not says(s.seen.name, "avg|average|mean")):
        quantity, place = sensor.quantity, (sensor.quantity.feeds or sensor.kind, sensor.depth)
        if not sensor.seen.values:
            sensor.left_out = "it has no readings"
        elif not is_plausible(sensor.seen, sensor.keys, quantity):
            sensor.left_out = "most readings are impossible in this unit"
        elif quantity.separate or (quantity.at_depth and not sensor.depth):
            continue
        elif first.setdefault(place, sensor) is not sensor:
            sensor.left_out = f"{_text(first[place].seen.name)} gives the same"


def _complete_soil(options: Keys, sensors: Sequence[_Sensor]) -> None:
    options.guess("texture", "loam", "give yours, one of the 12 USDA textures")
    depths: Counter[str] = Counter()
    for sensor in sensors:
        if sensor.quantity.at_depth and not sensor.depth:
            depths[sensor.kind] += 10
            sensor.keys.guess(
                "depth", f"{depths[sensor.kind]} cm", "none is stated; give the true one"
            )
    if (deepest := max(sensor.depth for sensor in sensors)) > _COLUMN_DEPTH / 1.25:
        options.guess("depth", f"{1.25 * deepest:.2g} m", "to reach below the deepest probe")


def _complete_hopper(options: Keys, sensors: Sequence[_Sensor]) -> None:
    for sensor in sensors:
        if sensor.kind == "displacement":
            lightest = f"{0.9 * min(sensor.seen.values):.0f} {sensor.keys.values['unit']}"
            options.guess("empty_ship", lightest, "give the displacement with a dry hopper")
        if sensor.kind == "hopper_level":
            table = [["0 m", "0 m3"], ["14 m", "12700 m3"]]
            options.guess("hopper_table", table, "give the ship's own levels and volumes")
        if sensor.kind == "pipe_velocity":
            sensor.keys.guess("diameter", "1000 mm", "give the pipe's inner diameter")
        side = re.search(r"\b(port|starboard|ps|sb|stbd)\b", words(sensor.seen.name))
        if side and sensor.quantity.separate:
            sensor.keys.guess("pipe", side[0], "from the name")


def _names(sensors: Sequence[_Sensor]) -> Iterator[str]:
    seen: Counter[str] = Counter()
    for sensor in sensors:
        keys = sensor.keys
        name = KINDS[sensor.kind].short if sensor.kind in KINDS else sensor.kind
        place = keys.values.get("pipe") or keys.values.get("depth")
        if place and not keys.guesses.get("depth", "").startswith("none"):
            name += "_" + re.sub(r"\W", "_", str(place).replace(" ", ""))
        seen[name] += 1
        yield name if seen[name] == 1 else f"{name}_{seen[name]}"


def _lines(keys: Keys) -> Iterator[str]:
    first = [key for key in _FIRST_KEYS if key in keys.values and "quantity" in keys.values]
    for key in dict.fromkeys([*first, *keys.values]):
        line = f"{key} = {_text(keys.values[key])}"
        yield f"{line:<31} # GUESS: {keys.guesses[key]}" if key in keys.guesses else line


def _text(value: object) -> str:
    """TOML, with nothing in it that could end a comment or act on a terminal."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_text(k)} = {_text(v)}" for k, v in value.items()) + " }"
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)


def _list(fields: Sequence[Field]) -> str:
    more = f" and {len(fields) - _MOST_LISTED} more" * (len(fields) > _MOST_LISTED)
    return ", ".join(_text(seen.name) for seen in fields[:_MOST_LISTED]) + more
