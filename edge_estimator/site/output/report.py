"""Works out the numbers of an estimate from a belief."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from edge_estimator.estimators.protocol import Belief, Estimator
from edge_estimator.models.protocol import StepError, Values, bounds
from edge_estimator.models.terms import Array, Gaussian, Step
from edge_estimator.site.output.messages import Document
from edge_estimator.site.output.propagation import OutputUncertainty, result, rounded
from edge_estimator.site.state import Turn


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
        self._averaged = {n: o.averaged for n, o in self._model.outputs.items() if o.averaged}
        self._replaceable = [
            n for n, o in self._model.outputs.items() if o.section == "values" and not o.reviewed
        ]

    def rates_after(self, before: Belief | None, step: Step, values: Values) -> dict[str, float]:
        """Return the ``mean_rates`` over a step from the previous sample's belief."""
        start = self._estimator.moments(before).mean if before and self._averaged else None
        return self.mean_rates(start, step, values)

    def mean_rates(self, start: Array | None, step: Step, values: Values) -> dict[str, float]:
        """Return each averaged output's mean over the step, or over its own time if that is longer.

        ``start`` and ``values`` are of the previous sample. With no step yet, nothing has flowed.
        """
        if not (self._averaged and step.dt) or start is None:
            return dict.fromkeys(self._averaged, 0.0)
        flows, rates = self._model.flows(start, step), {}
        for name, time in self._averaged.items():
            last = values[name]["value"] if name in values else 0.0
            rates[name] = last + min(step.dt / time, 1.0) * (flows[name] - last)
        return rates

    def brief(
        self,
        belief: Belief,
        rates: Mapping[str, float],
        reviewed: Mapping[str, tuple[float, float]],
    ) -> Report:
        """Return only what the next step rests on, for a sample whose estimate nobody will see."""
        values = {name: result(rate, 0.0, "") for name, rate in rates.items()}
        readings = self._model.observe(self._estimator.moments(belief).mean[None])[0].tolist()
        if not math.isfinite(sum(readings)):
            raise StepError("the estimate is not finite")
        sections = {"values": values, "parameters": {}}
        self._add_reviewed(sections, reviewed)
        return Report(sections, [*map(rounded, readings)], [])

    def _add_reviewed(
        self, sections: dict[str, Document], reviewed: Mapping[str, tuple[float, float]]
    ) -> None:
        for name, (value, sd) in reviewed.items():
            output = self._model.outputs[name]
            sections[output.section][name] = result(value, sd, output.unit, *output.limits)

    def __call__(
        self,
        belief: Belief,
        turn: Turn,
        rates: Mapping[str, float],
        moments: Gaussian | None = None,
    ) -> Report:
        """Return the report on a belief, or on other ``moments`` in place of its own.

        Raises StepError if a number is not finite or not possible.
        """
        moments = moments or self._estimator.moments(belief)
        spread = OutputUncertainty(moments.mean, moments.covariance, self._upper)
        model, reviewed = self._model, turn.review.values
        derived = (model.derive_rest if reviewed else model.derive)(spread.states, turn.step)
        sections = spread.describe(derived, model.outputs)
        # What the review has replaced keeps its place, which is at the head of a soil's values.
        left_out = [name for name in self._replaceable if name in reviewed and name not in derived]
        sections["values"] = dict.fromkeys(left_out) | sections["values"]
        for name, rate in rates.items():
            # A mean is as uncertain, for its size, as the rate at this instant.
            now = sections["values"][name]
            share = min(now["sd"] / abs(now["value"]), 1.0) if now["value"] else 1.0
            sections["values"][name] = result(rate, share * abs(rate), now["unit"])
        self._add_reviewed(sections, reviewed)
        for name, (value, sd, unit) in self._estimator.extras(belief).items():
            sections["parameters"][name] = result(value, sd, unit)
        readings = np.asarray(self._model.observe(spread.states), float)
        return Report(sections, *spread.of_columns(readings, -math.inf, math.inf, turn.noise))
