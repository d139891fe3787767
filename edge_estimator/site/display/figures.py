"""Single results and readings, as a person reads them."""

from collections.abc import Callable
from datetime import datetime, tzinfo
from typing import NamedTuple

import numpy as np

from edge_estimator.models.terms import Array
from edge_estimator.models.units import conversion
from edge_estimator.settings.daemon import Units
from edge_estimator.settings.sensor import ResolvedSensor
from edge_estimator.site.display.shapes import Fact
from edge_estimator.site.output.labels import label
from edge_estimator.site.output.messages import Document
from edge_estimator.site.output.units import Scale, rounded_to, scale, spelt

REACH = 1.96
"""The standard deviations on each side of a 95% interval."""


class Viewer(NamedTuple):
    """The units and the time zone of the person who looks."""

    units: Units
    zone: tzinfo

    def scale_of(self, name: str, result: Document) -> Scale:
        """Return how to show a published result."""
        if result["unit"] == "1" and name.endswith("_fraction"):
            return Scale("%", 100)
        return scale(result["unit"], self.units, abs(result["value"]) + result["sd"])

    def figure(self, name: str, result: Document) -> Fact:
        """Return a result, with half its 95% interval as the remark."""
        if not result.get("observed", True):
            return Fact(label(name), "Not seen")
        unit, factor, offset = self.scale_of(name, result)
        reach = REACH * factor * result["sd"]
        text = with_unit(rounded_to(factor * result["value"] + offset, reach), unit)
        return Fact(label(name), text, f"± {rounded_to(reach, reach)}" if reach else "")

    def day(self, time: float) -> str:
        """Return the day of a Unix time, as in Sun 14 Jun."""
        local = datetime.fromtimestamp(time, self.zone)
        return f"{local:%a} {local.day} {local:%b}"

    def place(self, source: ResolvedSensor) -> str:
        """Return a sensor's depth, as in "30 cm", or nothing if it has none."""
        unit, factor, _ = scale("cm", self.units)
        depth = source.sensor.depth
        return "" if depth is None else f"{round(100 * factor * depth, 1):g} {unit}"

    def own_unit(self, source: ResolvedSensor) -> tuple[str, Callable[[Array], Array]]:
        """Return the unit that a measuring sensor is configured in, and the conversion to it."""
        own, quantity = source.settings.unit, source.quantity
        if own == "pF":
            return own, lambda head: np.log10(np.maximum(-100 * head, 1.0))
        if own:
            change = conversion(own, quantity.unit)
            return spelt(own), lambda value: (value - change.offset) / change.scale
        unit, factor, offset = scale(quantity.unit, self.units, quantity.noise)
        return unit, lambda value: factor * value + offset


def with_unit(number: str, unit: str) -> str:
    """Return a number followed by its unit."""
    return number + unit if unit in ("", "%") else f"{number} {unit}"
