"""Reads the meters of the suction pipes, and combines them into one inflow and one density."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from edge_estimator.models.terms import MINUTE, Sensor

_AT_REST, _TRICKLE = 5.0, 1.0
"""A flow within this many sd of zero, and below this many m3/s, is the noise of a pipe at rest."""
_DIAMETERS = (0.1, 2.5)
SAMPLE_PERIOD = 5.0
"""A meter's error is taken to last at least this long, however short the steps."""
FLOW_DRIFT = 0.03
"""The share by which the inflow typically strays in a minute from the reading that is held."""
DENSITY_DRIFT = 30.0
"""The same for its density, in kg/m3."""


class Inflow(NamedTuple):
    """What one pipe carries, or all of them. None stands for unknown."""

    flow: float | None
    density: float | None = None
    flow_variance: float = 0.0
    density_variance: float = 0.0


class Meter(NamedTuple):
    """A meter in a pipe. ``scale`` turns its reading into m3/s or kg/m3."""

    name: str
    key: str
    scale: float
    variance: float


class Pipe(NamedTuple):
    name: str
    flows: tuple[Meter, ...]
    densities: tuple[Meter, ...]


class Pipes:
    """Sums the flows and weights the densities by flow, averaging like meters of one pipe."""

    def __init__(self, sensors: Sequence[Sensor]) -> None:
        self.names = [sensor.name for sensor in sensors]
        meters = [sensor for sensor in sensors if sensor.quantity == "inflow_density"]
        groups: dict[str, list[Sensor]] = {}
        for sensor in sensors:
            if sensor not in meters:
                groups.setdefault(pipe_name(sensor) or f"/{sensor.name}", []).append(sensor)
        shared = [meter for meter in meters if pipe_name(meter) is None]
        if len(shared) > 1 and len(groups) > 1:
            raise ValueError(
                f"it is unclear which pipe {shared[0].name} is in; give the flow and the density "
                'sensor of each pipe one name, such as pipe = "port"'
            )
        for meter in meters:
            if pipe_name(meter) is not None and pipe_name(meter) not in groups:
                raise ValueError(
                    f"{meter.name} has no flow to go with it; give an inflow or a pipe_velocity "
                    f'sensor pipe = "{pipe_name(meter)}" too'
                )
        self.all: list[Pipe] = []
        for name, flows in groups.items():
            own = [meter for meter in meters if pipe_name(meter) == name] or shared
            if meters and not own:
                raise ValueError(
                    f"{flows[0].name} has no density to go with it; give it and its "
                    "inflow_density sensor the same pipe"
                )
            self.all.append(Pipe(name, (*map(_meter, flows),), (*map(_meter, own),)))
        ones = {meter.key: 1.0 for pipe in self.all for meter in pipe.flows + pipe.densities}
        self.typical = self.combine(self.read(ones, {}, at_rest=0.0))
        """The inflow with every pipe at work. Only its variances are used."""

    def read(
        self, held: Mapping[str, float], readings: Mapping[str, float], at_rest: float = _AT_REST
    ) -> list[Inflow]:
        """Return each pipe's inflow, midway between the held readings and those at a step's end."""
        carried = []
        for _, flows, densities in self.all:
            flow, flow_variance = _mean(flows, held, readings)
            if flow is not None and flow <= min(at_rest * math.sqrt(flow_variance), _TRICKLE):
                flow = 0.0
            density, density_variance = _mean(densities, held, readings)
            carried.append(Inflow(flow, density, flow_variance, density_variance))
        return carried

    def combine(self, carried: Sequence[Inflow]) -> Inflow:
        """Return the total inflow, unknown if any pipe is silent. An idle pipe needs no density."""
        total = flow_variance = mass = 0.0
        errors: dict[tuple[Meter, ...], float] = {}  # pipes may share a meter, and so its error
        for pipe, (flow, density, variance, density_variance) in zip(
            self.all, carried, strict=True
        ):
            if flow is None:
                return Inflow(None)
            if flow:
                total, flow_variance = total + flow, flow_variance + variance
                mass += flow * (math.nan if density is None else density)
                error = flow * math.sqrt(density_variance)
                errors[pipe.densities] = errors.get(pipe.densities, 0.0) + error
        if not total or math.isnan(mass):
            return Inflow(total if self.all else None, None, flow_variance)
        variance = sum([error**2 for error in errors.values()]) / total**2
        return Inflow(total, mass / total, flow_variance, variance)


def held_error(variance: float, drift: float, dt: float, period: float) -> float:
    """Return the sd of the integrated error, over ``dt``, of readings held for ``period``."""
    stale = drift**2 / MINUTE * period**2 / 3
    return math.sqrt(dt * (variance * max(period, SAMPLE_PERIOD) + stale))


def pipe_name(sensor: Sensor) -> str | None:
    """Return the name of the pipe that a meter is in, if it was given."""
    return sensor.options.get("pipe")


def scale(sensor: Sensor) -> float:
    """Return the pipe's cross-section in m2 for a velocity sensor, and 1 for any other."""
    diameter: float | None = sensor.options.get("diameter")
    if sensor.quantity != "pipe_velocity":
        if diameter is not None:
            raise ValueError(f"{sensor.name} has a diameter; only a pipe_velocity takes one")
        return 1.0
    if diameter is None or not _DIAMETERS[0] <= diameter <= _DIAMETERS[1]:
        raise ValueError(
            f"{sensor.name} needs its pipe's inner diameter, from {_DIAMETERS[0]} to "
            f'{_DIAMETERS[1]} m; write one like diameter = "1100 mm"'
        )
    return math.pi / 4 * diameter**2


def _meter(sensor: Sensor) -> Meter:
    size = scale(sensor)
    return Meter(sensor.name, sensor.input_key, size, (size * sensor.noise) ** 2)


def _mean(
    meters: Sequence[Meter], held: Mapping[str, float], readings: Mapping[str, float]
) -> tuple[float | None, float]:
    """Return the mean of the meters that are reporting, and its variance."""
    total = variance = count = 0.0
    for name, key, size, own in meters:
        if (before := held.get(key)) is not None:
            total += size * (before + readings.get(name, before)) / 2
            variance, count = variance + own, count + 1
    return (total / count, variance / count**2) if count else (None, 0.0)
