"""Solutions of C' = Dx Cxx + Dy Cyy - ux Cx - uy Cy - k C in steady, uniform flow.

Each source has a known response to one instant of release. A release that lasts is the sum of
those responses over the ages of what has been released, so there is no grid and no time step.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from edge_estimator.models.terms import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_NEGLIGIBLE = 25.0
"""A response is ignored once its exponent is this far below the peak's."""
_TINY = 1e-30


class Flow(NamedTuple):
    """Velocities in m/d, dispersions in m2/d and the decay rate in 1/d, each ``[batch, 1, 1]``."""

    ux: Array
    uy: Array
    Dx: Array
    Dy: Array
    k: Array


Response = Callable[[Flow, Array, Array, Array], Array]
"""An impulse response to a flow, at x and y ``[m, 1]`` in m and ages ``[batch, m, ages]`` in d."""


def puff(flow: Flow, x: Array, y: Array, age: Array) -> Array:
    """Return the share of a spill at the origin that lies in a m2 of an infinite plane."""
    ux, uy, Dx, Dy, k = flow
    exponent = ((x - ux * age) ** 2 / Dx + (y - uy * age) ** 2 / Dy) / (4 * age) + k * age
    density: Array = np.exp(-exponent) / (4 * math.pi * age * np.sqrt(Dx * Dy))
    return density


def inflow(flow: Flow, x: Array, y: Array, age: Array) -> Array:
    """Return the share of the pore water at x that entered a column ``age`` ago, per day of age.

    The column is semi-infinite, with a flux inlet: u C - D Cx = u C_inlet at x = 0.
    """
    u, D = np.maximum(flow.ux, 0.0), flow.Dx
    width = np.sqrt(4 * D * age)
    shape = 2 / (math.sqrt(math.pi) * width) - u / (2 * D) * erfcx((x + u * age) / width)
    density: Array = u * shape * np.exp(-(((x - u * age) / width) ** 2) - flow.k * age)
    return density


def superpose(
    response: Response, flow: Flow, x: Array, y: Array, youngest: Array, oldest: Array
) -> Array:
    """Return a response's integral ``[batch, m, 1]`` over ages from ``youngest`` to ``oldest``.

    Both responses fall off as exp(-a / age - b age). Gauss's rule in the logarithm of the age,
    between the points where that becomes negligible, is as good for a sharp front as a wide one.
    """
    ux, uy, Dx, Dy, k = flow
    a = (x**2 / Dx + y**2 / Dy) / 4
    b = np.maximum((ux**2 / Dx + uy**2 / Dy) / 4 + k, _TINY)
    peak = 2 * np.sqrt(a * b)
    reach = peak + _NEGLIGIBLE + np.sqrt(_NEGLIGIBLE * (2 * peak + _NEGLIGIBLE))
    limits = np.array([2 * a / reach, reach / (2 * b)])
    first, last = np.log(np.clip(limits, np.maximum(youngest, _TINY), np.maximum(oldest, _TINY)))
    half = (last - first) / 2
    ages = np.exp(first + half * (_NODES + 1))
    total: Array = half * ((response(flow, x, y, ages) * ages) @ _WEIGHTS)[..., None]
    return total
