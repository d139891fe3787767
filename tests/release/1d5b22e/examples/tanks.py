"""Two tanks: a pump fills the upper one, which drains into the lower one, which drains away."""

from typing import Annotated

import numpy as np

import edge_estimator as ee


class Tanks(ee.Model):
    class Options(ee.Options):
        area: Annotated[float, ee.physical("m2")]
        outlet: Annotated[float, ee.physical("m2")]

    quantities = {
        "upper_level": ee.Quantity("m", noise=0.01, limits=(-0.1, 10)),
        "lower_level": ee.Quantity("m", noise=0.01, limits=(-0.1, 10)),
        "pump": ee.Quantity("m3/s", ee.Role.HELD, limits=(0, 1)),
    }
    variables = [ee.Variable("upper_level", "m", lower=0), ee.Variable("lower_level", "m", lower=0)]
    outputs = {"volume": ee.Output("m3"), "outflow": ee.Output("L/s")}
    stages = [ee.Stage((name,), (name,)) for name in ("upper_level", "lower_level")]
    memory = 6 * 3600

    def __init__(self, options, sensors):
        super().__init__(options, sensors)
        self.area, outlet = options.area, options.outlet
        self.parameters = {"outlet": ee.Parameter(outlet, "m2", sd=0.3 * outlet, lower=0)}
        self.gauged = [int(sensor.quantity == "lower_level") for sensor in self.measuring]

    def flows(self, levels, learnt):
        """Torricelli's law, in m3/s out of each tank."""
        outlet = np.reshape(learnt.get("outlet", self.parameters["outlet"].value), (-1, 1))
        return outlet * np.sqrt(2 * 9.81 * np.maximum(levels, 0))

    def prior(self, readings):
        return ee.Gaussian(np.full(2, 1.0), np.eye(2) * 0.5**2)

    def advance(self, states, step, learnt={}):
        pump, parts = step.inputs.get("pump", 0.0), int(step.dt / 10) + 1
        for _ in range(parts):
            upper, lower = self.flows(states, learnt).T
            rates = np.column_stack([pump - upper, upper - lower]) / self.area
            states = states + rates * step.dt / parts
        return states

    def process_noise(self, state, step):
        return np.eye(2) * 0.002**2 * step.dt / 60

    def observe(self, states, learnt={}):
        return states[:, self.gauged]

    def derive(self, states, step, learnt={}):
        outflow = 1000 * self.flows(states, learnt)[:, 1]
        return {"volume": self.area * states.sum(axis=1), "outflow": outflow}
