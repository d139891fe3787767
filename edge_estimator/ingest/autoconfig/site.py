"""Drafts the commented TOML of a site from named fields and samples of their values."""

import json
import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

from edge_estimator.ingest.autoconfig.fields import Field
from edge_estimator.ingest.autoconfig.guess import (
    guess_probe,
    guess_sensor,
    has_words,
    is_plausible,
)
from edge_estimator.ingest.autoconfig.vocabulary import VOCABULARY
from edge_estimator.models.drafting import DRAFTERS, DraftKeys, DraftSensor
from edge_estimator.models.registry import MODELS, load_class
from edge_estimator.models.terms import Role
from edge_estimator.settings.errors import InputError

_FIRST_KEYS = ("quantity", "unit", "depth")
_MAX_LISTED = 60


def draft_site(
    fields: Sequence[Field],
    site: DraftKeys | None = None,
    model: Mapping[str, object] | None = None,
) -> str:
    """Return the TOML of one site, with each guess marked. Raises InputError if no field is known.

    ``site`` and ``model`` hold keys that the caller knows, such as a time zone or a latitude.
    Those in ``model`` are written only if the chosen model has such an option.
    """
    kind, drafted = _choose_model(fields)
    sensors = list(drafted.values())
    left_out = dict(_left_out(sensors))
    used = [sensor for sensor in sensors if sensor not in left_out]
    site, options = site or DraftKeys(), DraftKeys()
    options.guess("kind", kind, "from the sensors")
    accepted = load_class(kind, MODELS).Options.model_fields
    options.values |= {key: value for key, value in (model or {}).items() if key in accepted}
    drafter = DRAFTERS[kind]
    drafter.complete(options, used)
    table = f"sites.{drafter.site_name}"
    lines = [f"[{table}]", *_lines(site)]
    if "timezone" not in site.values:
        lines.append('# timezone = "Europe/Amsterdam"  # for stamps with no zone; or "+01:00"')
    lines += ["", f"[{table}.model]", *_lines(options)]
    for name, sensor in zip(_names(used), used, strict=True):
        lines += ["", f"[{table}.sensors.{name}]", *_lines(sensor.keys)]
    for number, sensor in enumerate((s for s in sensors if s in left_out), 1):
        block = [f"Left out: {left_out[sensor]}.", f"[{table}.sensors.spare_{number}]"]
        lines += ["", *(f"# {line}" for line in (*block, *_lines(sensor.keys)))]
    if rest := [field for index, field in enumerate(fields) if index not in drafted]:
        lines += ["", *(f"# {line}" for line in textwrap.wrap(f"Not used: {_list(rest)}", 98))]
    return "\n".join(lines) + "\n"


def _choose_model(fields: Sequence[Field]) -> tuple[str, dict[int, DraftSensor]]:
    """Return the model that fits best, and its sensors by the index of their field.

    That is the model with most measuring sensors, and among those the one with most inputs.
    """
    drafts: dict[str, dict[int, DraftSensor]] = {kind: {} for kind in DRAFTERS}
    for guess in guess_sensor, guess_probe:  # the second, only if the first finds no measurement
        for kind, sensors in drafts.items():
            quantities = load_class(kind, MODELS).quantities
            for index, field in enumerate(fields):
                if index not in sensors and (sensor := guess(field, quantities)):
                    sensors[index] = sensor
        best = max(drafts, key=lambda kind: _score(drafts[kind].values()))
        measuring, plausible = _score(drafts[best].values())
        if measuring:
            break
    if not plausible:
        raise InputError(
            f"none of {_list(fields) or 'the fields'} is known by its name and values; run "
            "edge-estimator init alone, and give each sensor its column or field"
        )
    return best, drafts[best]


def _score(sensors: Iterable[DraftSensor]) -> tuple[int, int]:
    plausible = list(filter(is_plausible, sensors))
    return sum(sensor.quantity.role is Role.MEASURED for sensor in plausible), len(plausible)


def _left_out(sensors: Sequence[DraftSensor]) -> Iterator[tuple[DraftSensor, str]]:
    """Yield each sensor that is to be written as a comment, with the reason.

    A second rain gauge, or a second probe at one depth, may well belong to another site.
    """
    first: dict[tuple[str, float], DraftSensor] = {}
    for sensor in sorted(sensors, key=lambda s: not has_words(s.label, "avg|average|mean")):
        quantity, slot = sensor.quantity, (sensor.quantity.feeds or sensor.kind, sensor.depth)
        if not sensor.readings:
            yield sensor, "it has no readings"
        elif not is_plausible(sensor):
            yield sensor, "most readings are impossible in this unit"
        elif quantity.separate or (quantity.at_depth and not sensor.depth):
            continue
        elif first.setdefault(slot, sensor) is not sensor:
            yield sensor, f"{_text(first[slot].label)} gives the same"


def _names(sensors: Sequence[DraftSensor]) -> Iterator[str]:
    counts: Counter[str] = Counter()
    for sensor in sensors:
        name = VOCABULARY[sensor.kind].short if sensor.kind in VOCABULARY else sensor.kind
        if sensor.suffix:
            name += "_" + re.sub(r"\W", "_", str(sensor.suffix).replace(" ", ""))
        counts[name] += 1
        yield name if counts[name] == 1 else f"{name}_{counts[name]}"


def _lines(keys: DraftKeys) -> Iterator[str]:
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
    more = f" and {len(fields) - _MAX_LISTED} more" * (len(fields) > _MAX_LISTED)
    return ", ".join(_text(field.name) for field in fields[:_MAX_LISTED]) + more
