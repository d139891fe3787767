"""Works out the numbers of an estimate from a belief."""

import math
from typing import NamedTuple

import numpy as np

from edge_estimator.estimators.protocol import Belief, Estimator
from edge_estimator.models.protocol import bounds
from edge_estimator.models.terms import Step
from edge_estimator.site.output.messages import Document
from edge_estimator.site.output.propagation import OutputUncertainty, result


class Report(NamedTuple):
    """The sections of an estimate, and what each measuring sensor should read."""

    sections: dict[str, Document]
    expected: list[float]
    expected_sd: list[float]


class Reporter:
    """Gives every output of any model its standard deviation, by linearising at the mean."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator, self._model = estimator, estimator.model
        self._upper = bounds(self._model)[1]
        self._noise = [sensor.noise for sensor in self._model.measuring]

    def __call__(self, belief: Belief, step: Step) -> Report:
        """Return the report on a belief. Raises StepError if any number is not finite."""
        moments = self._estimator.moments(belief)
        spread = OutputUncertainty(moments.mean, moments.covariance, self._upper)
        sections: dict[str, Document] = {"values": {}, "parameters": {}}
        for name, given in self._model.derive(spread.states, step).items():
            output, batch = self._model.outputs[name], np.asarray(given, float)
            if output.section != "profile":
                sections[output.section][name] = spread.of_number(batch, output)
                continue
            profile = sections.setdefault("profile", {})
            extra = (output.unexplained or [0.0] * batch.shape[1]) if output.uncertain else None
            profile[name], sds = spread.of_columns(batch, *output.limits, extra)
            if output.uncertain:
                profile[f"{name}_sd"] = sds
        for name, (value, sd, unit) in self._estimator.extras(belief).items():
            sections["parameters"][name] = result(value, sd, unit)
        readings = np.asarray(self._model.observe(spread.states), float)
        return Report(sections, *spread.of_columns(readings, -math.inf, math.inf, self._noise))
