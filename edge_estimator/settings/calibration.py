"""Curves from what a probe sends, such as counts or permittivity, to a value in its unit."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Protocol, Self

import numpy as np
from pydantic import Field, model_validator

from edge_estimator.models.options import Options
from edge_estimator.models.units import Conversion
from edge_estimator.settings.problems import KeyProblem

TOPP = (-5.3e-2, 2.92e-2, -5.5e-4, 4.3e-6)
"""Topp, Davis and Annan (1980): m3/m3 of water in a mineral soil, from relative permittivity."""


class Curve(Protocol):
    """A function of one number."""

    def __call__(self, sent: float) -> float:
        """Return the value, or NaN where the curve has none."""

    def inverse(self, value: float) -> float:
        """Return a reading that gives this value, or one near it."""


@dataclass(frozen=True)
class Polynomial:
    """A polynomial whose coefficients start with the constant."""

    coefficients: tuple[float, ...]

    def __call__(self, sent: float) -> float:
        value = 0.0
        for coefficient in reversed(self.coefficients):
            value = value * sent + coefficient
        return value

    def inverse(self, value: float) -> float:
        roots = (np.polynomial.Polynomial(self.coefficients) - value).roots().astype(complex)
        return float(min(roots, key=lambda root: (abs(root.imag), root.real < 0, abs(root))).real)


@dataclass(frozen=True)
class Table:
    """Interpolates between points. A reading beyond them suggests a loose wire, and gives NaN."""

    sent: tuple[float, ...]
    values: tuple[float, ...]

    def __call__(self, sent: float) -> float:
        x, y = self.sent, self.values
        if not x[0] <= sent <= x[-1]:
            return math.nan
        i = min(bisect_right(x, sent), len(x) - 1)
        return y[i - 1] + (y[i] - y[i - 1]) * (sent - x[i - 1]) / (x[i] - x[i - 1])

    def inverse(self, value: float) -> float:
        values, sent = zip(*sorted(zip(self.values, self.sent, strict=True)), strict=True)
        return float(np.interp(value, values, sent))


class PF:
    """Converts pF, the decimal logarithm of the suction in cm of water, to the head in cm."""

    def __call__(self, sent: float) -> float:
        return -math.pow(10, sent) if abs(sent) < 10 else math.nan

    def inverse(self, value: float) -> float:
        return math.log10(max(-value, 1e-9))


@dataclass(frozen=True, kw_only=True)
class Curved(Conversion):
    """Applies a curve, and then a change of unit."""

    curve: Curve

    def __call__(self, value: float) -> float:
        return super().__call__(self.curve(value))

    def inverse(self, value: float) -> float:
        return self.curve.inverse(super().inverse(value))


class Calibration(Options):
    """A line by ``scale`` and ``offset``, or a ``polynomial``, or a ``table``."""

    scale: float | None = None
    offset: float | None = None
    polynomial: Annotated[tuple[float, ...], Field(min_length=2)] | None = None
    table: Annotated[tuple[tuple[float, float], ...], Field(min_length=2)] | None = None

    def before(self, unit: Conversion) -> Conversion:
        """Return one conversion that applies the calibration and then a change of unit."""
        curve: Curve
        if self.polynomial:
            curve = Polynomial(self.polynomial)
        elif self.table:
            curve = Table(*zip(*sorted(self.table), strict=True))
        else:
            offset = unit.scale * (self.offset or 0.0) + unit.offset
            return Conversion(unit.scale * (self.scale or 1.0), offset)
        return Curved(unit.scale, unit.offset, curve=curve)

    @model_validator(mode="after")
    def _check(self) -> Self:
        linear = (self.scale, self.offset) != (None, None)
        if linear + bool(self.polynomial) + bool(self.table) != 1:
            raise ValueError("needs one of: scale and offset, polynomial, table")
        if self.scale == 0 or (self.polynomial and not any(self.polynomial[1:])):
            raise ValueError("gives one value for every reading; check its numbers")
        if any(a[0] == b[0] for a, b in pairwise(sorted(self.table or ()))):
            raise KeyProblem(("table",), "has one reading twice; write [sent, value] pairs")
        return self
