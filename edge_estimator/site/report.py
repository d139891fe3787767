"""From a belief to the numbers in an estimate."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from edge_estimator.estimators.protocol import Belief, Estimator
from edge_estimator.models.protocol import StepError, bounds, sensor_variances
from edge_estimator.models.terms import Array, Step
from edge_estimator.site.estimate import Document

_DIGITS = 7
_POWERS = np.array([float(10**k) for k in range(23)])  # those that a float holds exactly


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
        self._noise = sensor_variances(self._model)
        self._directions = np.eye(len(self._upper) + 1, len(self._upper), k=-1)
        self._layout: tuple[Array, ...] = ()

    def __call__(self, belief: Belief, step: Step) -> Report:
        """Raises StepError if any number is not finite."""
        moments, sensors = self._estimator.moments(belief), len(self._noise)
        nudge = 1e-4 * np.sqrt(np.abs(moments.covariance.diagonal()))
        nudge[moments.mean + nudge > self._upper] *= -1
        states = moments.mean + self._directions * nudge
        outputs = self._model.derive(states, step)
        table = np.column_stack([self._model.observe(states), *outputs.values()])
        slope = (table[1:] - table[0]) / np.where(nudge == 0, 1.0, nudge)[:, None]
        variance = np.abs(((moments.covariance @ slope) * slope).sum(axis=0))
        lowest, highest, unexplained = self._layout or self._lay_out(outputs)
        variance += unexplained
        table[0] = np.minimum(np.maximum(table[0], lowest), highest)
        variance = np.minimum(variance, (highest - lowest) ** 2)

        extras = self._estimator.extras(belief)
        pairs = np.array([[e.value for e in extras.values()], [e.sd for e in extras.values()]])
        numbers = np.hstack([[table[0], np.sqrt(variance)], pairs])
        if not np.isfinite(numbers).all():
            raise StepError("the estimate is not finite")
        means, sds = rounded(numbers).tolist()

        sections: dict[str, Document] = {"values": {}, "parameters": {}}
        at = sensors
        for name, batch in outputs.items():
            output, width = self._model.outputs[name], batch[0].size
            section = sections.setdefault(output.section, {})
            if output.section != "profile":
                section[name] = {"value": means[at], "sd": sds[at], "unit": output.unit}
            else:
                section[name] = means[at : at + width]
                if output.uncertain:
                    section[f"{name}_sd"] = sds[at : at + width]
            at += width
        for (name, extra), mean, sd in zip(extras.items(), means[at:], sds[at:], strict=True):
            sections["parameters"][name] = {"value": mean, "sd": sd, "unit": extra.unit}
        return Report(sections, means[:sensors], sds[:sensors])

    def _lay_out(self, outputs: Mapping[str, Array]) -> tuple[Array, ...]:
        """Each column's limits, and the variance that the belief does not hold."""
        columns = [(-np.inf, np.inf, variance) for variance in self._noise]
        for name, batch in outputs.items():
            output = self._model.outputs[name]
            spreads = np.broadcast_to(output.unexplained, batch[0].size)
            columns += [(*output.limits, sd**2) for sd in spreads]
        self._layout = tuple(np.array(columns).reshape(-1, 3).T)
        return self._layout


def rounded(numbers: Array) -> Array:
    """To seven significant digits, which no sensor exceeds and which halves a message."""
    exponent = np.floor(np.log10(np.fmax(np.abs(numbers), 1e-99))).astype(int)
    scale = _POWERS.take(_DIGITS - 1 - exponent, mode="clip")
    result: Array = np.rint(numbers * scale) / scale + 0.0
    return result
