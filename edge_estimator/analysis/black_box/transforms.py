"""Functions of an input, which let a linear equation fit a curved response, as in Beck's 1/u."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from edge_estimator.models.terms import Array

_FORMS: dict[str, Callable[[Array], Array]] = {
    "1/{}": np.reciprocal,
    "log({})": np.log,
    "sqrt({})": np.sqrt,
    "{}^2": np.square,
}
KNOWN = ", ".join(form.format("NAME") for form in _FORMS)


class Transformed(NamedTuple):
    """A sensor, and the form in which it enters the equation."""

    sensor: str
    form: str = "{}"

    @classmethod
    def parse(cls, text: str) -> "Transformed":
        """Read a sensor's name, or a function of it such as ``1/flow``."""
        for form in _FORMS:
            if match := re.fullmatch("(.+)".join(map(re.escape, form.split("{}"))), text):
                return cls(match[1], form)
        return cls(text)

    def unit(self, own: str) -> str:
        """Return the result's unit, given the sensor's."""
        is_bare = self.form.endswith(")") or self.form == "{}" or own.isalpha()
        return self.form.format(own if is_bare else f"({own})")

    @np.errstate(all="ignore")
    def __call__(self, values: Array) -> Array:
        """Return the function of some values, with NaN where it has none."""
        result = _FORMS.get(self.form, np.asarray)(values)
        return np.where(np.isfinite(result), result, np.nan)
