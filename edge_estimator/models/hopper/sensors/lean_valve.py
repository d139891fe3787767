"""Reads the state of the valves that send lean mixture overboard, past the hopper."""

from collections.abc import Mapping, Sequence

from edge_estimator.models.hopper.sensors.pipes import pipe_name
from edge_estimator.models.hopper.sensors.quantities import OF_THE_LEAN_VALVE
from edge_estimator.models.terms import Sensor

USUAL_LEAN = 1100.0
"""The kg/m3 at which a valve is taken to switch, on a ship that turns out to have one."""


class LeanValve:
    """Knows which sensor watches each pipe's valve. One with no ``pipe`` watches them all."""

    def __init__(self, sensors: Sequence[Sensor], pipes: Sequence[str]) -> None:
        self._sensors = [sensor for sensor in sensors if sensor.quantity in OF_THE_LEAN_VALVE]
        watching = {pipe_name(sensor): sensor.name for sensor in self._sensors}
        for pipe, name in watching.items():
            if not pipes or (pipe is not None and pipe not in pipes):
                raise ValueError(f"{name} has no flow to go with it; give it the pipe of one")
        if len(watching) < len(self._sensors):
            raise ValueError('give each lean_valve or lean_time its own pipe, like pipe = "port"')
        self._names = [watching.get(pipe, watching.get(None, "")) for pipe in pipes]

    def follow(
        self, last: Mapping[str, Sequence[float]], readings: Mapping[str, float]
    ) -> tuple[dict[str, Sequence[float]], list[float | None]]:
        """Return each sensor's reading and state, and the share of a step that each valve was open.

        A timer that has run on since its reading before shows an open valve.
        """
        now, shares = dict[str, Sequence[float]](), {}
        for sensor in self._sensors:
            name = sensor.name
            if (known := last.get(name)) or name in readings:
                before, was_open = known or (readings[name], 0.0)
                reading = readings.get(name, before)
                if sensor.quantity == "lean_valve":
                    now[name], shares[name] = (reading, reading), (before + reading) / 2
                else:
                    shares[name] = float(reading > before) if name in readings else was_open
                    now[name] = reading, shares[name]
        return now, [shares.get(name) for name in self._names]
