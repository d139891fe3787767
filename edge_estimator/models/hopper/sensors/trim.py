"""Follows the trim, which makes the draughts, and the levels, differ from each other."""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from edge_estimator.models.hopper.trip.state import smooth
from edge_estimator.models.review import Notes
from edge_estimator.models.terms import Sensor

_FOLLOWS, _FRESH = 20.0, 60.0
"""The seconds over which an offset is averaged, and for which a reading counts towards one."""
_MOST = {"draught": 4.0, "hopper_level": 0.5}
"""The largest offset that trim and list can give, in m. Any more is a gauge's fault."""
_SUDDEN = {"draught": 4.0, "hopper_level": 0.1}
"""The same for a change from one reading to the next, swell apart."""


class Place(NamedTuple):
    """What is remembered of one gauge of a group."""

    reading: float = 0.0
    age: float = _FRESH
    offset: float | None = None


class Trim:
    """Gives each of several gauges of one quantity its offset from their common value.

    The offsets are kept, so that the value does not jump when one of the gauges drops out.
    """

    def __init__(self, sensors: Sequence[Sensor]) -> None:
        for sensor in sensors:
            if "along" in sensor.options and sensor.quantity not in _MOST:
                raise ValueError(f"{sensor.name} has along; only a level or a draught takes it")
        groups = {q: [sensor for sensor in sensors if sensor.quantity == q] for q in _MOST}
        self._groups = {q: _weights(group) for q, group in groups.items() if len(group) > 1}

    def follow(
        self, notes: Notes, readings: Mapping[str, float], noise: Mapping[str, float], dt: float
    ) -> dict[str, Place]:
        """Return each grouped gauge's place after a sample."""
        places = {}
        for quantity, weights in self._groups.items():
            for name in weights:
                last, age, offset = notes.get(name) or Place()
                age = 0.0 if name in readings else age + dt
                places[name] = Place(readings.get(name, last), age, offset)
            if all(places[name].age < _FRESH for name in weights):
                common = sum([weight * places[name].reading for name, weight in weights.items()])
                for name in weights:
                    reading, age, offset = places[name]
                    seen = min(max(reading - common, -_MOST[quantity]), _MOST[quantity])
                    if offset is None:
                        offset = seen
                    elif abs(seen - offset) < _SUDDEN[quantity] + 3 * noise[name]:
                        offset = smooth(offset, seen, dt, _FOLLOWS)
                    places[name] = Place(reading, age, offset)
        return places

    def pooled(self, noise: Mapping[str, float]) -> dict[str, float]:
        """Return the noise with one value for each group, so that lags in its offsets cancel."""
        shared = dict(noise)
        for weights in self._groups.values():
            shared |= dict.fromkeys(weights, fmean([noise[name] for name in weights]))
        return shared


def _weights(group: Sequence[Sensor]) -> dict[str, float]:
    """Return each gauge's weight in the value of a straight line through all, where along is 0."""
    placed = [sensor.options["along"] for sensor in group if "along" in sensor.options]
    if 0 < len(placed) < len(group):
        raise ValueError(f"give along for every {group[0].quantity}, or for none")
    terms = [[1.0] * len(group), *([placed] if len(set(placed)) > 1 else [])]
    weights = np.linalg.pinv(np.transpose(terms))[0].tolist()
    return {sensor.name: weight for sensor, weight in zip(group, weights, strict=True)}
