"""A simulated grower, who knows of the field only what the daemon publishes."""

import math
from typing import Literal, NamedTuple

from edge_estimator.cli.demo.link import Link
from edge_estimator.models.terms import DAY, HOUR
from edge_estimator.site.output.answer import answer_of
from edge_estimator.site.output.messages import Document
from edge_estimator.studies.simulation.scenarios import (
    FIELD_TOPIC,
    FORECAST_TOPIC,
    DemoField,
    stamp,
    time_of,
)

FIELD = "simulated-field"
_MORNING, _DELIVERY = 6 * HOUR, 5 * DAY


class Entry(NamedTuple):
    """A line of the grower's diary: what the daemon said, and what the grower did."""

    time: float
    kind: Literal["advice", "watering", "fault", "repair"]
    said: str
    done: str = ""


class Grower:
    """Reads the advice each morning and follows it, and replaces a probe that is called faulty."""

    def __init__(self, field: DemoField, link: Link) -> None:
        self.field, self._link = field, link
        self._model = field.site().built_model
        self._broken, self._delivery = "", math.inf
        self.diary: list[Entry] = []

    def live_until(self, end: float, dt: float = HOUR) -> None:
        """Go on to a Unix time in steps of ``dt`` seconds, uploading then and each morning."""
        field = self.field
        while field.time < end:
            morning = field.time + DAY - (field.time - _MORNING) % DAY
            until, records = min(morning, end), []
            while field.time < until:
                records.append(field.record(min(dt, until - field.time)))
            self._link.send(FIELD_TOPIC, records)
            if until == morning:
                self._link.send(FORECAST_TOPIC, field.forecast())
            estimate = self._link.estimate(FIELD, stamp(until))
            if until == morning:
                self._see_to_probes()
                self._follow(estimate)

    def _follow(self, estimate: Document) -> None:
        now, conditions = self.field.time, estimate["conditions"]
        said = answer_of(self._model, estimate).headline
        if conditions["irrigate_now"]:
            minutes = round(estimate["values"]["run_time"]["value"])
            self.field.irrigate(minutes / 60)
            done = "Waters for {} h {:02} min".format(*divmod(minutes, 60))
            self.diary.append(Entry(now, "watering", said, done))
        elif not self.diary or conditions["wait_for_rain"] or not estimate["valid"]:
            self.diary.append(Entry(now, "advice", said, "Waits"))

    def _see_to_probes(self) -> None:
        now = self.field.time
        for event in self._link.events(FIELD):
            time = time_of(event["time"])
            if event["kind"] == "sensor_fault" and not self._broken:
                self._broken, self._delivery = event["sensor"], now + _DELIVERY
                self.diary.append(Entry(time, "fault", event["message"], "Orders a new probe"))
            elif event["kind"] == "sensor_recovered" and event["sensor"] == self._broken:
                self._broken, self._delivery = "", math.inf
                self.diary.append(Entry(time, "repair", event["message"]))
        if now >= self._delivery:
            self.field.mended, self._delivery = True, math.inf
            self._link.note(FIELD, f"moved {self._broken}", stamp(now))
            self.diary.append(
                Entry(now, "repair", "(The new probe comes.)", "Fits it, and says so")
            )
