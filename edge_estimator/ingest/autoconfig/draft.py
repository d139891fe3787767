"""A site that is being drafted, and its commented TOML."""

import json
import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

from edge_estimator.ingest.autoconfig.fields import Field
from edge_estimator.ingest.autoconfig.guess import has_words, is_plausible
from edge_estimator.ingest.autoconfig.joining import is_live
from edge_estimator.ingest.autoconfig.vocabulary import VOCABULARY
from edge_estimator.models.drafting import DRAFTERS, DraftKeys, DraftSensor

_FIRST_KEYS = ("quantity", "unit", "depth")
_MAX_LISTED = 60


@dataclass
class Draft:
    """What is known or guessed of a site so far. A caller may add to it before it is written."""

    kind: str
    sensors: list[DraftSensor] = field(default_factory=list)
    site: DraftKeys = field(default_factory=DraftKeys)
    options: DraftKeys = field(default_factory=DraftKeys)
    fields: Sequence[Field] = ()
    """All that the files and the messages hold."""

    @property
    def used(self) -> list[DraftSensor]:
        """The sensors that are not left out."""
        left_out = self.left_out()
        return [sensor for sensor in self.sensors if sensor not in left_out]

    @property
    def unused(self) -> list[Field]:
        """The fields that no sensor reads."""
        return [each for each in self.fields if not any(map(each.is_read_by, self.sensors))]

    def complete(self) -> dict[str, DraftSensor]:
        """Guess what is still missing, and return the sensors that are used by their names."""
        used = self.used
        DRAFTERS[self.kind].complete(self.options, used)
        return dict(zip(_names(used), used, strict=True))

    def toml(self) -> str:
        """Complete the site, and return its TOML with each guess marked."""
        left_out, named = self.left_out(), self.complete()
        table = f"sites.{DRAFTERS[self.kind].site_name}"
        lines = [f"[{table}]", *key_lines(self.site)]
        if "timezone" not in self.site.values:
            lines.append('# timezone = "Europe/Amsterdam"  # for stamps with no zone; or "+01:00"')
        lines += ["", f"[{table}.model]", *key_lines(self.options)]
        for name, sensor in named.items():
            lines += ["", f"[{table}.sensors.{name}]", *key_lines(sensor.keys)]
        for number, sensor in enumerate((s for s in self.sensors if s in left_out), 1):
            block = [f"Left out: {left_out[sensor]}.", f"[{table}.sensors.spare_{number}]"]
            lines += ["", *(f"# {line}" for line in (*block, *key_lines(sensor.keys)))]
        if unused := self.unused:
            wrapped = textwrap.wrap(f"Not used: {listed(unused)}", 98)
            lines += ["", *(f"# {line}" for line in wrapped)]
        return "\n".join(lines) + "\n"

    def left_out(self) -> dict[DraftSensor, str]:
        """Return each sensor that is to be written as a comment, with the reason.

        A second rain gauge, or a second probe at one depth, may well belong to another site.
        """
        first: dict[tuple[str, float], DraftSensor] = {}
        reasons = {}
        for sensor in sorted(self.sensors, key=_preference):
            quantity, slot = sensor.quantity, (sensor.quantity.feeds or sensor.kind, sensor.depth)
            if sensor.label and not sensor.readings:
                reasons[sensor] = "it has no readings"
            elif sensor.label and not is_plausible(sensor):
                reasons[sensor] = "most readings are impossible in this unit"
            elif quantity.separate or (quantity.at_depth and not sensor.depth):
                continue
            elif first.setdefault(slot, sensor) is not sensor:
                reasons[sensor] = f"{toml_value(first[slot].label)} gives the same"
        return reasons


def _preference(sensor: DraftSensor) -> tuple[bool, bool]:
    return not is_live(sensor), not has_words(sensor.label, "avg|average|mean")


def _names(sensors: Sequence[DraftSensor]) -> Iterator[str]:
    counts: Counter[str] = Counter()
    for sensor in sensors:
        name = VOCABULARY[sensor.kind].short if sensor.kind in VOCABULARY else sensor.kind
        if sensor.suffix:
            name += "_" + re.sub(r"\W", "_", str(sensor.suffix).replace(" ", ""))
        counts[name] += 1
        yield name if counts[name] == 1 else f"{name}_{counts[name]}"


def key_lines(keys: DraftKeys) -> Iterator[str]:
    """Yield the lines of a table's keys."""
    first = [key for key in _FIRST_KEYS if key in keys.values and "quantity" in keys.values]
    for key in dict.fromkeys([*first, *keys.values]):
        line = f"{key} = {toml_value(keys.values[key])}"
        yield f"{line:<31} # GUESS: {keys.guesses[key]}" if key in keys.guesses else line


def toml_value(value: object) -> str:
    """Return a value as TOML, with nothing in it that could end a comment or act on a terminal."""
    if isinstance(value, Mapping):
        pairs = (f"{toml_value(k)} = {toml_value(v)}" for k, v in value.items())
        return "{ " + ", ".join(pairs) + " }"
    text = str(value) if isinstance(value, date) else json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)


def listed(fields: Sequence[Field]) -> str:
    """Return the names of some fields, for a message."""
    more = f" and {len(fields) - _MAX_LISTED} more" * (len(fields) > _MAX_LISTED)
    return ", ".join(toml_value(each.name) for each in fields[:_MAX_LISTED]) + more
