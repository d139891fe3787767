"""Makes one sensor of a file's column and the live field that come from the same instrument."""

import math

from edge_estimator.ingest.autoconfig.guess import is_plausible
from edge_estimator.models.drafting import DraftSensor
from edge_estimator.models.units import conversion

_SAME_DEPTH = 0.03
"""Depths that differ by this share are one, as 4 in and 10 cm are."""


def is_live(sensor: DraftSensor) -> bool:
    """Return whether a sensor has a topic."""
    return "topic" in sensor.keys.values


def is_logged(sensor: DraftSensor) -> bool:
    """Return whether a sensor has a column in a file."""
    return "column" in sensor.keys.values


def join(sensors: list[DraftSensor]) -> None:
    """Move each column into the live sensor that it fits, where neither could be another's."""
    working = [sensor for sensor in sensors if sensor.readings and is_plausible(sensor)]
    live = [sensor for sensor in working if is_live(sensor) and not is_logged(sensor)]
    logged = [sensor for sensor in working if is_logged(sensor) and not is_live(sensor)]
    fitting = [(one, column) for one in live for column in logged if _fits(one, column)]
    pairs = [pair for pair in fitting if pair[0].depth and pair[1].depth]
    placed = {sensor for pair in pairs for sensor in pair}
    pairs += [pair for pair in fitting if placed.isdisjoint(pair)]
    for one, column in pairs:
        if sum(one is a or column is b for a, b in pairs) == 1:
            merge(one, column, sensors)


def merge(live: DraftSensor, logged: DraftSensor, sensors: list[DraftSensor]) -> None:
    """Move a column into a live sensor, unless the file would then be read in a wrong unit."""
    if _share_a_unit(live, logged):
        live.keys.values["column"] = logged.keys.values["column"]
        if logged.depth and not live.depth:
            live.keys.guess("depth", logged.keys.values["depth"], "from the file's column")
            live.suffix = logged.suffix
        sensors.remove(logged)


def _fits(live: DraftSensor, logged: DraftSensor) -> bool:
    if live.kind != logged.kind or live.keys.values.get("pipe") != logged.keys.values.get("pipe"):
        return False
    return not (live.depth and logged.depth) or math.isclose(
        live.depth, logged.depth, rel_tol=_SAME_DEPTH
    )


def _share_a_unit(live: DraftSensor, logged: DraftSensor) -> bool:
    """Return whether both can be read under the live unit. A file's stated unit is converted."""
    one, other = (conversion(str(s.keys.values["unit"]), s.quantity.unit) for s in (live, logged))
    return one == other or "unit" not in logged.keys.guesses
