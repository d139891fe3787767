"""Records what a diagnosis needs of a site's sample results, at four bytes a number."""

import math
from array import array
from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from edge_estimator.models.protocol import Model, first_guess
from edge_estimator.models.terms import Array, Step
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.output.messages import SampleResult

_ABSENT = {"value": math.nan, "sd": math.nan}


@dataclass(frozen=True)
class Trace:
    """Columns ``[k]`` by name over increasing Unix ``times``, NaN where there is no number."""

    times: Array
    scores: Mapping[str, Array]
    inputs: Mapping[str, Array]
    """Each input's mean since the previous time."""
    constants: Mapping[str, tuple[Array, Array]]
    """The estimate and sd of each parameter that is learnt as a constant."""
    origins: Mapping[str, float]
    """The origin of each constant that is learnt as log(value - origin)."""


class History:
    """Keeps the latest ``capacity`` samples in which a sensor was read, one row each.

    It keeps as many samples of inputs alone, and averages older ones into the next row, so that a
    busy rain gauge does not crowd out the probes. A sample from an earlier time replaces all rows
    from that time on.
    """

    def __init__(self, settings: SiteSettings, capacity: float = math.inf) -> None:
        model = settings.built_estimator.model
        self._sensors = [sensor.name for sensor in model.measuring]
        self._inputs = _inputs(settings)
        self._constants = _constants(model)
        self._origins = {
            name: known.origin
            for name, known in settings.built_model.parameters.items()
            if name in self._constants and known.origin is not None and known.value > known.origin
        }
        self._width = len(self._inputs) + len(self._sensors) + 2 * len(self._constants)
        self._capacity, self._times, self._rows = capacity, array("d"), array("f")
        self._read = bytearray()
        """For each row, whether a sensor was read."""

    def add(self, sample: SampleResult) -> None:
        """Record the result of a new or a recomputed sample."""
        step, times, read = sample.step, self._times, self._read
        if times and step.time <= times[-1]:
            self._remove(bisect_left(times, step.time), len(times))
        row = [sample.reported.get(key, math.nan) for key in self._inputs.values()]
        row += [sample.normalized_innovations.get(name, math.nan) for name in self._sensors]
        for name in self._constants:
            result = sample.estimate.get("parameters", {}).get(name, _ABSENT)
            row += result["value"], result["sd"]
        self._rows.extend(row)
        times.append(step.time)
        read.append(bool(sample.normalized_innovations))
        if len(read) > self._capacity and read.count(read[-1]) > self._capacity:
            if sample.normalized_innovations:
                self._remove(0, read.index(True) + 1)
            else:
                self._merge_forward(read.index(False))

    def trace(self) -> Trace:
        """Return a copy of the rows, as columns by name."""
        table = np.array(self._rows, dtype=float).reshape(len(self._times), self._width)
        columns = iter(np.where(np.isfinite(table), table, np.nan).T)
        inputs = {name: next(columns) for name in self._inputs}
        scores = {name: next(columns) for name in self._sensors}
        constants = {name: (next(columns), next(columns)) for name in self._constants}
        return Trace(np.array(self._times), scores, inputs, constants, self._origins)

    def _remove(self, start: int, stop: int) -> None:
        del self._times[start:stop], self._read[start:stop]
        del self._rows[start * self._width : stop * self._width]

    def _merge_forward(self, row: int) -> None:
        """Remove a row, and average its inputs into those of the next, weighted by time."""
        times, rows, first = self._times, self._rows, row * self._width
        start = times[max(row - 1, 0)]
        share = (times[row] - start) / (times[row + 1] - start)
        for at in range(first, first + len(self._inputs)):
            old, new = rows[at], rows[at + self._width]
            if not math.isnan(old):
                rows[at + self._width] = old if math.isnan(new) else new + share * (old - new)
        self._remove(row, row + 1)


def _inputs(settings: SiteSettings) -> dict[str, str]:
    """Return each input's key in a step, by its quantity, or by its sensor if it has a sibling."""
    driving = [source for source in settings.sources.values() if source.quantity.drives]
    counts, keys = Counter(source.sensor.quantity for source in driving), {}
    for source in driving:
        name, own = source.quantity.feeds or source.sensor.quantity, source.sensor.input_key
        if source.quantity.separate:
            keys[name if counts[name] == 1 else own] = own
        else:
            keys[name] = name
    return dict(sorted(keys.items()))


def _constants(model: Model) -> list[str]:
    """Return the names of the published parameters that have no process noise and no trend."""
    published = {name for name, output in model.outputs.items() if output.section == "parameters"}
    if not published:
        return []
    state = first_guess(model).mean
    noise = model.process_noise(state, Step(0.0, 60.0)).diagonal()
    return [
        variable.name
        for variable, variance in zip(model.variables, noise, strict=True)
        if variable.lasting and variable.name in published and variance == 0
        if f"trend_{variable.name}" not in published
    ]
