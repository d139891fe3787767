"""The questions about where a probe sends its readings."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from edge_estimator.cli.init.prompt import ask, confirm, one_of, rounded, say, unless_none
from edge_estimator.ingest.autoconfig.draft import Draft, toml_value
from edge_estimator.ingest.autoconfig.fields import Field
from edge_estimator.ingest.autoconfig.guess import guess_sensor, has_words, is_plausible
from edge_estimator.ingest.autoconfig.joining import is_live, is_logged, merge
from edge_estimator.ingest.autoconfig.vocabulary import IGNORED_WORDS
from edge_estimator.models.drafting import DraftSensor
from edge_estimator.models.units import conversion
from edge_estimator.settings.problems import validate
from edge_estimator.settings.sensor import SensorSettings

_NO_PROBE = rf"{IGNORED_WORDS}|rssi|snr|linkquality|voltage|uptime|count|id"
_MOST_LISTED = 40
_FARTHEST = 0.5
"""A number that differs from a probe's last reading by more than this share is not offered."""


class Sources:
    """Gives a draft's probes their topics, from the numbers that were heard or as typed."""

    def __init__(self, draft: Draft) -> None:
        self._draft, self._last_topic = draft, ""
        unknown = [f for f in draft.unused if "topic" in f.keys and "quantity" not in f.keys]
        self._heard = sorted(unknown, key=lambda field: not _may_be_a_probe(field))

    def show(self) -> None:
        """List the numbers that were heard and are no sensor's, the likeliest first."""
        if self._heard:
            say("These numbers were heard, but their names do not say what they measure:")
        for number, field in enumerate(self._heard[:_MOST_LISTED], 1):
            print(f"{number:4}  {location(field.keys)}: {rounded(field.values[-1])}")
        if (more := len(self._heard) - _MOST_LISTED) > 0:
            say(f"There are {more} more, which you can name by their topic.", indent="  ")

    def ask_of_new(self, probe: DraftSensor) -> None:
        """Ask where a probe sends that no file has."""
        if not self._heard:
            source = self._ask_field(ask("  On which MQTT topic?", _topic, self._last_topic))
        else:
            fitting = (f for f in self._free() if _may_be_a_probe(f) and _can_read(probe, f))
            question = "  Which in the list is it (or type its topic)?"
            while not (chosen := self._choose(question, probe, next(fitting, None))):
                say("This probe is in no file, so it needs a topic.", indent="  ")
            source = chosen
        probe.keys.values |= source.keys
        probe.readings = source.values

    def ask_of_logged(self) -> None:
        """Ask where the probes send that only a file has so far."""
        probes = sorted((s for s in self._draft.used if s.quantity.at_depth), key=lambda s: s.depth)
        logged = [probe for probe in probes if not is_live(probe)]
        if logged and self._heard:
            self.show()
            for index, probe in enumerate(logged):
                keys = probe.keys.values
                question = (
                    f"Which is the probe at {keys['depth']}, last {rounded(probe.readings[-1])} "
                    f"{keys['unit']} in the file (or type its topic, or none)?"
                )
                offer = _pair_nearest(logged[index:], self._free()).get(probe)
                if source := self._choose(question, probe, offer):
                    self._connect(probe, source)
        elif logged == probes:
            for probe in logged:
                depth = probe.keys.values["depth"]
                question = f"On which MQTT topic does the probe at {depth} send?"
                if topic := ask(question, unless_none(_topic), self._last_topic or "none"):
                    self._connect(probe, self._ask_field(topic))
                elif not self._last_topic:
                    return

    def _free(self) -> list[Field]:
        """Return the listed numbers that no probe has taken."""
        listed = self._heard[:_MOST_LISTED]
        return [field for field in listed if not any(map(field.is_read_by, self._draft.sensors))]

    def _choose(self, question: str, probe: DraftSensor, offer: Field | None) -> Field | None:
        """Ask for a listed number, by its place or its name, or else for a topic."""
        default = str(self._heard.index(offer) + 1) if offer else "none" * is_logged(probe)
        while True:
            choice = ask(question, unless_none(partial(self._understand, probe)), default)
            if not isinstance(choice, str):
                return choice
            if self._heard_on(choice) or confirm("  That topic was not heard. Keep it?", "no"):
                return self._ask_field(choice)

    def _understand(self, probe: DraftSensor, answer: str) -> Field | str:
        listed = self._heard[:_MOST_LISTED]
        named = [f for n, f in enumerate(listed, 1) if answer in (str(n), f.name)]
        if not named and not re.fullmatch(r"[-\d.,% ]+", answer):
            return _topic(answer)
        if len(named) != 1:
            raise ValueError(f"give its place in the list, from 1 to {len(listed)}")
        if (field := named[0]) not in self._free():
            raise ValueError("another probe is read from there")
        if not _can_read(probe, field):
            raise ValueError(f"this probe cannot read {rounded(field.values[-1])}")
        return field

    def _heard_on(self, topic: str) -> dict[object, Field]:
        """Return what was heard on a topic, by its path. That of a bare number is None."""
        return {f.keys.get("field"): f for f in self._draft.fields if f.keys.get("topic") == topic}

    def _ask_field(self, topic: str) -> Field:
        """Ask for a probe's name in a topic's messages, and question one that they did not have."""
        self._last_topic, heard = topic, self._heard_on(topic)
        others = [sensor.keys.values for sensor in self._draft.sensors]
        taken = {keys.get("field") for keys in others if keys.get("topic") == topic}

        def understand(answer: str) -> str | None:
            if (path := unless_none(_path)(answer)) in taken:
                raise ValueError("another sensor is read from there; give this one's own name")
            return path

        question = '  Under which name, as in {"moisture": 27.3} (none for a bare number)?'
        while (
            path := ask(question, understand, "" if taken or heard else "moisture")
        ) not in heard:
            if heard:
                names = ", ".join(toml_value(name) if name else "a bare number" for name in heard)
                say(f"That was not in the topic's messages, which had {names}.", indent="  ")
            if not heard or confirm("  Keep it?", "no"):
                return Field(
                    path or topic, (), {"topic": topic} | ({"field": path} if path else {})
                )
        return heard[path]

    def _connect(self, probe: DraftSensor, source: Field) -> None:
        """Give a file's probe its source. If that was heard, its values show its unit."""
        if live := _as_live(probe, source):
            sensors = self._draft.sensors
            sensors.insert(sensors.index(probe), live)
            merge(live, probe, sensors)
        else:
            probe.keys.values |= source.keys
            _ask_live_unit(probe)


def location(keys: Mapping[str, object]) -> str:
    """Return the keys that find a sensor, as a user reads them."""
    found_by = ("topic", "select", "field", "column")
    return ", ".join(f"{key} {toml_value(keys[key])}" for key in found_by if key in keys)


def _as_live(probe: DraftSensor, field: Field) -> DraftSensor | None:
    """Return the sensor that a field would be if it came from a probe, unless it has no values."""
    known = {key: probe.keys.values[key] for key in ("quantity", "depth")}
    live = guess_sensor(field._replace(keys={**field.keys, **known}), {probe.kind: probe.quantity})
    if not (live and field.values):
        return None
    live.keys.guesses |= {key: why for key, why in probe.keys.guesses.items() if key in known}
    return live


def _can_read(probe: DraftSensor, field: Field) -> bool:
    """Return whether a probe could have sent a field. Only a file's probe has an open unit."""
    live = _as_live(probe, field) if is_logged(probe) else replace(probe, readings=field.values)
    return bool(live and is_plausible(live))


def _may_be_a_probe(field: Field) -> bool:
    return 0 < abs(field.values[-1]) <= 1500 and not has_words(field.name, _NO_PROBE)


def _pair_nearest(
    probes: Sequence[DraftSensor], fields: Sequence[Field]
) -> dict[DraftSensor, Field]:
    """Pair probes with the numbers that are nearest to their last readings, the closest first."""
    gaps = []
    for probe in probes:
        for field in filter(_may_be_a_probe, fields):
            if live := _as_live(probe, field):
                then, now = _last_reading(probe), _last_reading(live)
                gaps.append((abs(now - then) / max(abs(now), abs(then)), probe, field))
    pairs: dict[DraftSensor, Field] = {}
    for gap, probe, field in sorted(gaps, key=lambda each: each[0]):
        if gap <= _FARTHEST and field not in pairs.values():
            pairs.setdefault(probe, field)
    return pairs


def _last_reading(sensor: DraftSensor) -> float:
    """Return a sensor's last reading in the model's unit."""
    return conversion(str(sensor.keys.values["unit"]), sensor.quantity.unit)(sensor.readings[-1])


def _ask_live_unit(probe: DraftSensor) -> None:
    """Ask for a moisture probe's unit in messages, if its file states its own and so may differ."""
    if probe.kind == "water_content" and "unit" not in probe.keys.guesses:
        units, logged = {"percent": "%", "fraction": "m3/m3"}, probe.keys.values["unit"]
        usual = "percent" if logged == "%" else "fraction"
        unit = ask("  In percent (27.3) or as a fraction (0.273)?", one_of(units), usual)
        convert = conversion(str(logged), unit)
        probe.keys.values["unit"], probe.readings = unit, list(map(convert, probe.readings))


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
