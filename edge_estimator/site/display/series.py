"""A stretch of a site's results, thinned to what a chart can show."""

import math
from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass, field

from edge_estimator.ingest.reading import SECOND
from edge_estimator.models.terms import ACCUMULATING
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.output.messages import Document, SampleResult

_HOUR = 3600 * SECOND
_MOST_POINTS, _MOST_EVENTS = 2000, 500


@dataclass
class Series:
    """The results, oldest first. Times are in microseconds."""

    estimates: list[tuple[int, Document]] = field(default_factory=list)
    readings: dict[str, list[tuple[int, float, bool]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    """Each sensor's readings, and whether they were used."""
    inputs: list[tuple[int, Mapping[str, float]]] = field(default_factory=list)
    """The amounts, such as rain, that came up to each time."""
    events: list[Document] = field(default_factory=list)
    current: bool = True
    """Whether the last estimate still speaks for the present."""

    @property
    def has_values(self) -> bool:
        """Whether there is an estimate that did not fail."""
        return any(estimate["values"] for _, estimate in self.estimates)


def accumulated_inputs(settings: SiteSettings) -> list[str]:
    """Return a site's inputs that come in amounts, such as rain."""
    model = settings.built_model
    names = [*(source.sensor.quantity for source in settings.sources.values()), model.noted_amount]
    found = ((name, model.quantities[name]) for name in filter(None, names))
    return list(dict.fromkeys(q.feeds or name for name, q in found if q.role in ACCUMULATING))


class SeriesCollector:
    """Collects the results of a replay. It thins a long run evenly, so that memory is bounded."""

    def __init__(self, settings: SiteSettings, samples: int) -> None:
        self._stride, self._seen = max(math.ceil(samples / _MOST_POINTS), 1), 0
        self._accumulating, self._series = accumulated_inputs(settings), Series()
        self._hours: dict[int, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        self._events: deque[Document] = deque(maxlen=_MOST_EVENTS)
        self._readings: dict[str, tuple[int, float, bool]] = {}
        self._unkept: tuple[int, Document] | None = None

    def add(self, result: SampleResult) -> None:
        """Add the next result. One that changes the advice is kept, while there is room."""
        time, estimate, kept = result.time, result.estimate, self._series.estimates
        self._events += result.events
        for name in self._accumulating:
            if rate := result.step.inputs.get(name):
                self._hours[time + -time % _HOUR][name] += rate * result.step.dt
        for name, sensor in estimate["sensors"].items():
            if sensor["reading"] is not None:  # thinning must not skip a slow sensor's readings
                self._readings[name] = time, sensor["reading"], sensor["status"] == "ok"
        changed = kept and estimate.get("conditions") != kept[-1][1].get("conditions")
        self._unkept = time, estimate
        if self._seen % self._stride == 0 or (changed and len(kept) < 2 * _MOST_POINTS):
            self._keep()
        self._seen += 1

    def finish(self) -> Series:
        """Return the series, which ends with the last result."""
        self._keep()
        self._series.inputs, self._series.events = list(self._hours.items()), list(self._events)
        return self._series

    def _keep(self) -> None:
        self._series.estimates += filter(None, [self._unkept])
        for name, reading in self._readings.items():
            self._series.readings[name].append(reading)
        self._unkept, self._readings = None, {}
