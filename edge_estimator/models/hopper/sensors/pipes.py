"""Combines the meters of the suction pipes into one inflow and one density."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from edge_estimator.models.terms import Sensor

_AT_REST, _TRICKLE = 5.0, 1.0
"""A flow within this many sd of zero, and below this many m3/s, is the noise of a pipe at rest."""
_DIAMETERS = (0.1, 2.5)


class Inflow(NamedTuple):
    """The total inflow of all pipes. None stands for unknown."""

    flow: float | None
    density: float | None = None
    flow_variance: float = 0.0
    density_variance: float = 0.0


class Meter(NamedTuple):
    """A meter in a pipe. ``scale`` turns its reading into m3/s or kg/m3."""

    key: str
    scale: float
    variance: float


class Pipe(NamedTuple):
    flows: Sequence[Meter]
    densities: Sequence[Meter]


class Pipes:
    """Sums the flows and weights the densities by flow, averaging like meters of one pipe."""

    def __init__(self, sensors: Sequence[Sensor]) -> None:
        self.keys = {sensor.name: sensor.input_key for sensor in sensors}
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
        self._pipes = []
        for name, flows in groups.items():
            own = [meter for meter in meters if pipe_name(meter) == name] or shared
            if meters and not own:
                raise ValueError(
                    f"{flows[0].name} has no density to go with it; give it and its "
                    "inflow_density sensor the same pipe"
                )
            self._pipes.append(Pipe([*map(_meter, flows)], [*map(_meter, own)]))
        equal = {m.key: 1.0 for pipe in self._pipes for m in (*pipe.flows, *pipe.densities)}
        self.typical = self.combine(equal, at_rest=0.0)
        """The inflow with every pipe at work. Only its variances are used."""

    def step_mean(self, held: Mapping[str, float], readings: Mapping[str, float]) -> Inflow:
        """Return the inflow midway between the held readings and those at the step's end."""
        means = {
            key: (held[key] + readings.get(name, held[key])) / 2
            for name, key in self.keys.items()
            if key in held
        }
        return self.combine(means)

    def combine(self, inputs: Mapping[str, float], at_rest: float = _AT_REST) -> Inflow:
        """Return the total inflow, unknown if any pipe is silent. An idle pipe needs no density."""
        total = flow_variance = 0.0
        carried: dict[Meter, float] | None = {}
        for flows, densities in self._pipes:
            if not (reporting := [meter for meter in flows if meter.key in inputs]):
                return Inflow(None)
            flow = sum([meter.scale * inputs[meter.key] for meter in reporting]) / len(reporting)
            variance = sum([meter.variance for meter in reporting]) / len(reporting) ** 2
            if flow <= min(at_rest * math.sqrt(variance), _TRICKLE):
                continue
            total, flow_variance = total + flow, flow_variance + variance
            if carried is None or not (reporting := [m for m in densities if m.key in inputs]):
                carried = None
                continue
            for meter in reporting:
                carried[meter] = carried.get(meter, 0.0) + flow / len(reporting)
        if not carried:
            return Inflow(total if self._pipes else None, None, flow_variance)
        density = sum([flow * inputs[meter.key] for meter, flow in carried.items()]) / total
        variance = sum([flow**2 * meter.variance for meter, flow in carried.items()]) / total**2
        return Inflow(total, density, flow_variance, variance)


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
    return Meter(sensor.input_key, scale(sensor), (scale(sensor) * sensor.noise) ** 2)
