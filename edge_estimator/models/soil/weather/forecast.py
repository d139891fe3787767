"""Keeps the latest forecast of rain and of reference ET."""

from collections.abc import Mapping, Sequence
from typing import Any

from edge_estimator.models.review import Event, Evidence, Notes
from edge_estimator.models.terms import DAY, Sensor, split_lead

_KINDS = {"rain_forecast": "rain", "reference_et_forecast": "reference_et"}
_STALE = 2 * DAY
"""The age at which a forecast is dropped."""


class Forecast:
    """The forecasts that stand at one sample. Each sensor's newest replaces its earlier one."""

    def __init__(self, sensors: Sequence[Sensor], evidence: Evidence, notes: Notes) -> None:
        self._now = evidence.step.time
        self._kinds = {s.name: _KINDS[s.quantity] for s in sensors if s.quantity in _KINDS}
        self.notes: dict[str, Any] = {}
        """By sensor: the forecast's age, and its periods as start and amount, timed from issue."""
        self.events: list[Event] = []
        for name in self._kinds:
            if name in evidence.readings and (periods := _periods(name, evidence.readings)):
                self.notes[name] = {"age": 0.0, "periods": periods}
            elif old := notes.get(name):
                if (age := old["age"] + evidence.step.dt) <= _STALE:
                    self.notes[name] = {**old, "age": age}
                else:
                    message = f"{name} has sent no forecast for two days; its last one is ignored"
                    self.events.append(Event("forecast_stale", message, name))

    def total(self, kind: str, start: float, end: float, daily: float) -> float:
        """Return the mm expected between two Unix times, with ``daily`` where nothing is forecast.

        Several forecasts of one kind are averaged.
        """
        totals = [
            _total(kept["periods"], kept["age"] + start - self._now, end - start, daily)
            for name, kept in self.notes.items()
            if self._kinds[name] == kind
        ]
        return sum(totals) / len(totals) if totals else daily * (end - start) / DAY


def _periods(sensor: str, readings: Mapping[str, float]) -> list[list[float]]:
    found = ((*split_lead(key), amount) for key, amount in readings.items())
    return sorted([lead, mm] for name, lead, mm in found if name == sensor and lead is not None)


def _total(periods: Sequence[Sequence[float]], start: float, span: float, daily: float) -> float:
    """Each period lasts until the next begins, and the last as long as the one before it."""
    total, uncovered, length = 0.0, span, DAY
    for at, (begins, amount) in enumerate(periods):
        length = min(periods[at + 1][0] - begins, DAY) if at + 1 < len(periods) else length
        if (overlap := min(begins + length, start + span) - max(begins, start)) > 0:
            total += max(amount, 0.0) * overlap / length
            uncovered -= overlap
    return total + daily * uncovered / DAY
