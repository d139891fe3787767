"""Small models of a user's own, whose right answers can be worked out by hand."""

import time
from pathlib import Path
from typing import ClassVar

import numpy as np

from edge_estimator.models.options import Options
from edge_estimator.models.protocol import NOTHING, Model
from edge_estimator.models.review import Event, Review
from edge_estimator.models.terms import Gaussian, Output, Quantity, Role, Variable


class TankOptions(Options):
    leak: float = 0.0
    """The first guess of a lasting variable that the level falls by, in mm/h."""
    fails_at: tuple[float, ...] = ()
    """Unix times at which a step raises."""
    waits_for: str | None = None
    """A step blocks until this file exists, and meanwhile makes one that ends in ``.awaited``."""


class Tank(Model):
    """A level that rises with the rain and the pump."""

    Options = TankOptions
    late_window, stale_after, memory = 7200.0, 6 * 3600.0, 10 * 86400.0
    quantities: ClassVar = {
        "level": Quantity("mm", noise=1.0, limits=(-1e5, 1e5)),
        "rain": Quantity("mm", Role.AMOUNT, limits=(0, 500), valid_for=3 * 3600),
        "rain_total": Quantity("mm", Role.COUNTER, feeds="rain", valid_for=3 * 3600),
        "rain_rate": Quantity("mm/h", Role.HOURLY_RATE, feeds="rain", valid_for=3 * 3600),
        "pump": Quantity("mm/s", Role.HELD, additive=True, valid_for=3 * 3600),
    }
    variables = (Variable("level", "mm"), Variable("leak", "mm/h", balance=False, lasting=True))
    outputs: ClassVar = {"level": Output("mm"), "leak": Output("mm/h", "parameters")}

    def __init__(self, options, sensors):
        super().__init__(options, sensors)
        self.options = options

    def prior(self, readings):
        return Gaussian(np.array([0.0, self.options.leak]), np.diag([100.0**2, 1.0]))

    def advance(self, states, step, learnt=NOTHING):
        if step.time in self.options.fails_at:
            raise RuntimeError("a fault in the model")
        while self.options.waits_for and not Path(self.options.waits_for).exists():
            Path(f"{self.options.waits_for}.awaited").touch()
            time.sleep(0.01)
        inflow = step.inputs.get("rain", 0.0) + step.inputs.get("pump", 0.0)
        level, leak = states.T
        return np.column_stack([level + (inflow - leak / 3600) * step.dt, leak])

    def process_noise(self, state, step):
        return np.diag([step.dt / 3600, 0.0])

    def observe(self, states, learnt=NOTHING):
        return np.repeat(states[:, :1], len(self.measuring), axis=1)

    def derive(self, states, step, learnt=NOTHING):
        return {"level": states[:, 0], "leak": states[:, 1]}


TANK = "tests.support.toys:Tank"


class Logbook(Tank):
    """A tank that notes its highest reading, and distrusts one above 1,000 mm."""

    derived_inputs = ("highest",)

    def review(self, evidence):
        level, before = evidence.readings.get("level", 0.0), evidence.notes.get("highest", 0.0)
        highest, record = max(level, before), level > before and bool(evidence.values)
        return Review(
            {**evidence.step.inputs, "highest": highest},
            {"highest": highest},
            [Event("record", "the highest yet", values=evidence.values)] if record else [],
            {"level": "flooded"} if level > 1000 else {},
            {"record": record},
            ["level"] if level > 1000 else [],
        )


LOGBOOK = "tests.support.toys:Logbook"
