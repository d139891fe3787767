"""The questions about sensors: which belong to the site, how deep they lie and where they send."""

import json
import re
from collections.abc import Sequence
from functools import partial

from edge_estimator.cli.init import answers
from edge_estimator.cli.init.prompt import ask, one_of, say, unless_none
from edge_estimator.ingest.autoconfig.draft import Draft, toml_value
from edge_estimator.ingest.autoconfig.guess import is_plausible
from edge_estimator.ingest.autoconfig.joining import is_live, is_logged, join
from edge_estimator.models.drafting import DraftKeys, DraftSensor
from edge_estimator.models.soil.quantities import QUANTITIES
from edge_estimator.models.units import amount, conversion
from edge_estimator.settings.daemon import Units
from edge_estimator.settings.problems import validate
from edge_estimator.settings.sensor import SensorSettings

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
    count = ask("How many soil probes are there, counting each depth?", _count, "1")
    question = "Do they read percent (27.3), a fraction (0.273) or a suction in kPa?"
    kind, unit = ask(question, _reading, "percent")
    for number in range(1, count + 1):
        keys = DraftKeys({"quantity": kind, "unit": unit})
        draft.sensors.append(probe := DraftSensor("", [], (), keys, QUANTITIES[kind]))
        _ask_depth(probe, f"probe {number}", draft.sensors, units)
        _ask_source(probe, draft.sensors, ask("  On which MQTT topic?", _topic, _last(draft)))


def ask_which_belong(draft: Draft) -> None:
    """List the sensors that were heard, and drop those that the user says are of another place."""
    heard = [sensor for sensor in draft.sensors if is_live(sensor) and is_plausible(sensor)]
    say("These sensors were heard:")
    for number, sensor in enumerate(heard, 1):
        print(f"{number:4}  {describe(sensor)}")
    if len(heard) > 1:
        question = "Which of these numbers are not of this place?"
        for number in ask(question, unless_none(partial(_numbers, len(heard))), "none") or ():
            draft.sensors.remove(heard[number - 1])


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


def ask_topics(draft: Draft) -> None:
    """Ask where the probes of a file send their readings, until one sends none."""
    probes = sorted((s for s in draft.used if s.quantity.at_depth), key=lambda s: s.depth)
    for probe in probes:
        question = f"On which MQTT topic does the probe at {probe.keys.values['depth']} send?"
        if topic := ask(question, unless_none(_topic), _last(draft) or "none"):
            _ask_source(probe, draft.sensors, topic)
            _ask_live_unit(probe)
        elif not _last(draft):
            return


def describe(sensor: DraftSensor) -> str:
    """Return a line that tells a user which sensor this is."""
    keys, what = sensor.keys.values, sensor.kind.replace("_", " ")
    what += f" at {keys['depth']}" if sensor.depth else ""
    what += f", {sensor.readings[-1]:g} {keys['unit']}" if sensor.readings else ""
    found_by = [f"{key} {toml_value(keys[key])}" for key in ("topic", "field") if key in keys]
    return f"{what}: {', '.join(found_by + ['in the file'] * is_logged(sensor))}"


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


def _ask_source(probe: DraftSensor, others: Sequence[DraftSensor], topic: str) -> None:
    taken = {s.keys.values.get("field") for s in others if s.keys.values.get("topic") == topic}

    def field(answer: str) -> str | None:
        path = unless_none(_path)(answer)
        if path in taken:
            raise ValueError("another probe is read from there; give this one's own name")
        return path

    example = '{"moisture": 27.3}'
    question = f"  Under which name, as in {example} (none for a bare number)?"
    path = ask(question, field, "" if taken else "moisture")
    probe.keys.values |= {"topic": topic, **({"field": path} if path else {})}


def _ask_live_unit(probe: DraftSensor) -> None:
    """Ask for a moisture probe's unit in messages, if its file states its own and so may differ."""
    if probe.kind == "water_content" and "unit" not in probe.keys.guesses:
        units, logged = {"percent": "%", "fraction": "m3/m3"}, probe.keys.values["unit"]
        usual = "percent" if logged == "%" else "fraction"
        unit = ask("  In percent (27.3) or as a fraction (0.273)?", one_of(units), usual)
        convert = conversion(str(logged), unit)
        probe.keys.values["unit"], probe.readings = unit, list(map(convert, probe.readings))


def _last(draft: Draft) -> str:
    """Return the topic that was given last, or nothing."""
    return next((str(s.keys.values["topic"]) for s in reversed(draft.sensors) if is_live(s)), "")


def _count(answer: str) -> int:
    if not answer.isdecimal() or not 1 <= int(answer) <= _MOST_PROBES:
        raise ValueError(f"give a number from 1 to {_MOST_PROBES}")
    return int(answer)


def _numbers(count: int, answer: str) -> set[int]:
    words = set(re.split(r"[\s,;]+", answer.strip(",;. "))) - {"and"}
    if not words < {str(number) for number in range(1, count + 1)}:
        raise ValueError(f"give numbers from 1 to {count}, like 1 2, and keep at least one sensor")
    return set(map(int, words))


def _reading(answer: str) -> tuple[str, str]:
    return one_of(_READINGS)({"%": "percent", "m3/m3": "fraction"}.get(answer, answer))


def _topic(answer: str) -> str:
    validate(SensorSettings, {"quantity": "", "topic": answer})
    return answer


def _path(answer: str) -> str:
    """Return a field's path. A name with spaces or punctuation gets the quotes that it needs."""
    try:
        validate(SensorSettings, {"quantity": "", "field": answer})
    except ValueError:
        return json.dumps(answer)
    return answer
