"""A user's own model: a pump fills a cistern that leaks."""

from typing import Annotated

import numpy as np

import edge_estimator as ee
from edge_estimator.models.protocol import Answer, Model
from edge_estimator.models.review import Event, Review
from edge_estimator.models.terms import Habits


class Cistern(Model):
    class Options(ee.Options):
        area: Annotated[float, ee.physical("m2")]

    quantities = {
        "level": ee.Quantity("m", noise=0.005, limits=(0, 9), habits=Habits(jump=0.3, pace=1e-3)),
        "pump": ee.Quantity("m3/s", ee.Role.HELD),
    }
    variables = [ee.Variable("level", "m", lower=0, upper=9)]
    outputs = {"volume": ee.Output("m3")}
    parameters = {"leak": ee.Parameter(0.002, "m3/s", 0.003, lower=0, upper=1)}
    stages = [ee.Stage(("level",), ("level",))]
    memory = 86400

    def __init__(self, options, sensors):
        super().__init__(options, sensors)
        self.area = options.area
        (self.gauge,) = self.measuring
        assert (self.gauge.quantity, self.gauge.depth) == ("level", None)

    def prior(self, readings):
        return ee.Gaussian(np.nan_to_num(readings, nan=1), np.eye(1) * (20 * self.gauge.noise) ** 2)

    def advance(self, states, step, learnt={}):
        leak = np.reshape(learnt.get("leak", self.parameters["leak"].value), (-1, 1))
        return states + (step.inputs.get("pump", 0) - leak) * step.dt / self.area

    def process_noise(self, state, step):
        return np.eye(1) * 1e-9 * step.dt

    def observe(self, states, learnt={}):
        return states

    def derive(self, states, step, learnt={}):
        return {"volume": self.area * states[:, 0]}

    def review(self, evidence):
        """Count the samples and keep the highest level, which a spike must not raise."""
        notes, events = evidence.notes, []
        count = notes.get("count", 0) + 1
        highest = max(notes.get("highest", 0), evidence.readings.get(self.gauge.name, 0))
        if count == 100:
            message = f"the hundredth sample came at {evidence.step.time:.0f}"
            events = [Event("counted", message, self.gauge.name, evidence.values)]
        return Review(
            evidence.step.inputs,
            notes={"count": count, "highest": highest},
            events=events,
            conditions={"samples": str(count), "highest": f"{highest:.1f} m", "full": highest > 3},
        )

    def answer(self, values, conditions):
        headline = f"About {values['volume']['value']:.0f} m3"
        return Answer(headline, f"It has stood at {conditions['highest']}.", urgent=False)
