"""The questions about sensors: which belong to the site, and how deep the probes lie."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from edge_estimator.cli.init import answers
from edge_estimator.cli.init.prompt import ask, one_of, rounded, say, unless_none
from edge_estimator.cli.init.sources import Sources, location
from edge_estimator.ingest.autoconfig.draft import Draft, toml_value
from edge_estimator.ingest.autoconfig.fields import Field
from edge_estimator.ingest.autoconfig.guess import is_plausible
from edge_estimator.ingest.autoconfig.joining import is_live, join
from edge_estimator.ingest.autoconfig.site import draft_site
from edge_estimator.models.drafting import DraftKeys, DraftSensor
from edge_estimator.models.soil.quantities import QUANTITIES
from edge_estimator.models.units import amount
from edge_estimator.settings.daemon import Units
from edge_estimator.settings.errors import InputError

_READINGS = {
    "percent": ("water_content", "%"),
    "fraction": ("water_content", "m3/m3"),
    "kPa": ("pressure_head", "kPa suction"),
}
_DEPTHS = {"metric": "20 cm", "us": "8 inches"}
_SHALLOWEST, _DEEPEST = 0.01, 10.0  # m
_MOST_PROBES = 12


def ask_probes(draft: Draft, units: Units) -> None:
    """Ask for probes of which nothing is known, and add them."""
    sources = Sources(draft)
    sources.show()
    count = ask("How many soil probes are there, counting each depth?", _count, "1")
    question = "Do they read percent (27.3), a fraction (0.273) or a suction in kPa?"
    kind, unit = ask(question, _reading, "percent")
    for number in range(1, count + 1):
        keys = DraftKeys({"quantity": kind, "unit": unit})
        draft.sensors.append(probe := DraftSensor("", [], (), keys, QUANTITIES[kind]))
        _ask_depth(probe, f"probe {number}", draft.sensors, units)
        sources.ask_of_new(probe)


def ask_which_belong(fields: Sequence[Field], site: DraftKeys) -> Draft:
    """List the sensors that were heard, and return a draft of those that the user keeps."""
    draft = _draft(fields, site)
    if not (heard := [s for s in draft.sensors if is_live(s) and is_plausible(s)]):
        return draft
    say("These sensors were heard:")
    for number, sensor in enumerate(heard, 1):
        print(f"{number:4}  {describe(sensor)}")
    say("A broker may also carry sensors that stand elsewhere, as indoors or in another field.")
    question = "Leave any out? Type their numbers in the list, or Enter to keep all."
    numbers = ask(question, unless_none(partial(_numbers, len(heard))), "none") or ()
    others = [heard[number - 1] for number in numbers]
    kept = [f for f in fields if "column" in f.keys or not any(map(f.is_read_by, others))]
    return _draft(kept, site)


def ask_depths(draft: Draft, units: Units) -> None:
    """Ask for the depth of each probe whose name does not give it, the file's probes first."""
    by_depth = sorted(draft.used, key=lambda sensor: sensor.depth)
    logged = [s for s in by_depth if s.quantity.at_depth and s.depth and not is_live(s)]
    for probe in sorted(draft.used, key=is_live):
        if probe.quantity.at_depth and not probe.depth and probe in draft.used:
            if is_live(probe) and logged:
                depths = ", ".join(str(sensor.keys.values["depth"]) for sensor in logged)
                say(f"The file has probes at {depths}. Give the same depth for the same probe.")
                logged = []
            _ask_depth(probe, toml_value(probe.label), draft.used, units)
    join(draft.sensors)


def describe(sensor: DraftSensor) -> str:
    """Return a line that tells a user which sensor this is."""
    keys, what = sensor.keys.values, sensor.kind.replace("_", " ")
    what += f" at {keys['depth']}" if sensor.depth else ""
    what += f" ({keys['pipe']})" if "pipe" in keys else ""
    what += f", last {rounded(sensor.readings[-1])} {keys['unit']}" if sensor.readings else ""
    return f"{what}: {location(keys)}"


def _draft(fields: Sequence[Field], site: DraftKeys) -> Draft:
    """Return the draft of some fields, or of a field without sensors if none of them is known."""
    with suppress(InputError):
        return draft_site(fields, site)
    return Draft("soil", site=site, options=DraftKeys({"kind": "soil"}), fields=fields)


def _ask_depth(probe: DraftSensor, name: str, others: Sequence[DraftSensor], units: Units) -> None:
    unit = _DEPTHS[units].split()[1]
    alike = [s for s in others if s.kind == probe.kind and is_live(s) >= is_live(probe)]

    def depth(answer: str) -> str:
        given = answers.quantity(answer, unit)
        if not _SHALLOWEST <= (metres := amount(given, "m")) <= _DEEPEST:
            raise ValueError(f"that is {metres:g} m; give a depth like {_DEPTHS[units]}")
        if any(sensor.depth == metres for sensor in alike):
            raise ValueError("another probe has that depth, and a field takes one for each")
        return given

    probe.keys.values["depth"] = probe.suffix = ask(f"How deep is {name}, in {unit}?", depth)


def _count(answer: str) -> int:
    if not answer.isdecimal() or not 1 <= int(answer) <= _MOST_PROBES:
        raise ValueError(f"give a number from 1 to {_MOST_PROBES}")
    return int(answer)


def _numbers(count: int, answer: str) -> set[int]:
    words = set(re.split(r"[\s,;]+", answer.strip(",;. "))) - {"and"}
    if not words <= {str(number) for number in range(1, count + 1)}:
        raise ValueError(f"give numbers from 1 to {count}, with spaces between them, or none")
    return set(map(int, words))


def _reading(answer: str) -> tuple[str, str]:
    return one_of(_READINGS)({"%": "percent", "m3/m3": "fraction"}.get(answer, answer))
