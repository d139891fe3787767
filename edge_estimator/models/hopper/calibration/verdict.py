"""What the calibration means: its published figures, the totals' errors, and meters to see to."""

import math
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from edge_estimator.models.hopper.calibration.meters import DELAY, WATER, Errors, MeterFilter, label
from edge_estimator.models.hopper.calibration.suction import Calibration
from edge_estimator.models.hopper.options import HopperOptions
from edge_estimator.models.hopper.sensors.pipes import Pipes
from edge_estimator.models.protocol import differentiate
from edge_estimator.models.review import Event
from edge_estimator.models.terms import Array, Output

_WORKING = 280.0
"""The kg/m3 above water at which a density meter is judged, which is where it works."""
_SURE = 3.0
"""The sd by which an error must differ from none, before it is reported."""
_BENT, _BENT_BY_ERROR = 0.002, 0.2
"""The share of the solids that calibrated meters still miss, as on another sand or at another
speed; and the share of their own errors that is added to that."""
_UNITS = {"pipe_delay": "s", "sea_density": "kg/m3", "gain": "", "span": "", "zero": "kg/m3"}


class Verdict(NamedTuple):
    """What follows from the calibration as it stands."""

    parameters: dict[str, Sequence[float]]
    """The value and the sd of each error."""
    relative: float
    """The sd of the metered solids at a working density, as a share of them."""
    unchecked: float
    """The sd in kg of the solids that were metered while this load overflowed."""


class Judge:
    """Works out a ``Verdict``, and the events for meters that need calibrating."""

    def __init__(self, options: HopperOptions, pipes: Pipes, meters: MeterFilter) -> None:
        self._options, self._filter, self._count = options, meters, len(pipes.all)
        self._labels = {
            "flow": [label(pipe.flows) for pipe in pipes.all],
            "density": [label(pipe.densities) for pipe in pipes.all],
        }
        self.outputs = {
            name: Output(unit, "parameters", reviewed=True)
            for name in meters.names
            for kind, unit in _UNITS.items()
            if name.startswith(kind)
        }

    def verdict(self, known: Calibration) -> Verdict:
        errors, options = known.errors, self._options
        values = list(errors.mean)
        values[WATER] += options.water_density
        values[DELAY] = max(values[DELAY], 0.0)
        parameters: dict[str, Sequence[float]] = {
            name: (values[at], errors.sd(at))
            for at, name in enumerate(errors.names)
            if name in self.outputs
        }
        (_, usual), (_, usual_sd) = self._filter.carried(
            errors, [1.0] * self._count + [_WORKING] * self._count
        )
        shares = self._misreadings(np.array([errors.mean]), {}).reshape(2, -1).mean(axis=1)
        unchecked, bent = 0.0, math.hypot(_BENT, *_BENT_BY_ERROR * shares)
        if known.unchecked:
            (_, excess), (_, sd) = self._filter.carried(errors, known.unchecked)
            unchecked = math.hypot(sd, bent * excess) / options.buoyancy
        return Verdict(parameters, math.hypot(usual_sd / usual, bent), unchecked)

    def events(self, known: Calibration) -> list[Event]:
        """Update ``known.flagged``, and return an event for each change in it."""
        events, tolerance = [], self._options.meter_tolerance
        flagged = {tuple(group) for group in known.flagged}
        for kind, group, error, sd in self._errors(known.errors):
            name = " and ".join(group)
            values = {
                "error": {"value": round(100 * error, 2), "sd": round(100 * sd, 2), "unit": "%"}
            }
            sensor = name if len(group) == 1 and "+" not in name else None
            told = any(set(group) & set(other) for other in flagged)
            if group in flagged and abs(error) + sd < tolerance:
                flagged.remove(group)
                events.append(Event("meter_in_tolerance", f"{name}: in tolerance", sensor, values))
            elif abs(error) > max(tolerance + sd, _SURE * sd) and not told:
                flagged.add(group)
                message = _misreads(kind, name, len(group), error, sd)
                events.append(Event("meter_needs_calibration", message, sensor, values))
        known.flagged = sorted(flagged)
        return events

    def _errors(self, errors: Errors) -> Iterator[tuple[str, tuple[str, ...], float, float]]:
        """Yield the kind, names, error and sd of each meter, and then of all of that kind.

        Two pipes mostly work together, so often only the mean error of their meters is known.
        """
        shares, J = differentiate(self._misreadings, np.array(errors.mean), {})
        for at, (kind, labels) in enumerate(self._labels.items()):
            meters = tuple(dict.fromkeys(labels))
            for group in dict.fromkeys([*((meter,) for meter in meters), meters]):
                rows = [at * self._count + labels.index(meter) for meter in group]
                slope = J[rows].mean(axis=0)
                sd = math.sqrt(abs(slope.dot(errors.covariance).dot(slope)))
                yield kind, group, fmean(shares[rows]), sd

    def _misreadings(self, states: Array, _: object) -> Array:
        """Return the share by which each pipe's flow, and then each one's solids, are overread."""
        meters = self._filter
        density = states[:, meters.span] + states[:, meters.zero] / _WORKING
        return np.hstack([states[:, meters.gain], density]) - 1


def _misreads(kind: str, name: str, count: int, error: float, sd: float) -> str:
    size = f"{abs(error):.1%} +/- {1.96 * sd:.1%} too {'much' if error > 0 else 'little'}"
    what = "flow" if kind == "flow" else "density above the water's"
    reads, them = ("reads", "it") if count == 1 else ("read, on average,", "them")
    return (
        f"{name} {reads} {size} {what}, by the hopper's gauges. The estimates allow for that; "
        f"have {them} calibrated, and check the ship's tables"
    )
