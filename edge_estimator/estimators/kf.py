"""The Kalman filter, for models on which it is exact."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from edge_estimator.estimators.ekf import ExtendedKalmanFilter
from edge_estimator.estimators.numerics.kalman import Bounds, ignore_fp_errors
from edge_estimator.models.protocol import Model, StepError
from edge_estimator.models.terms import Array, Role, Step

_PAIRS = 8
_BETWEEN = 0.3
"""Where a line between two states is probed. Half way, an odd function could pass for straight."""
_DURATIONS = (1e-5, 1e-2)
"""Of the probed steps, as shares of the model's memory."""
_REACHES = (0.0, 1.0, 100.0)
"""Added to the first guess's sd, since a model may be flat where it starts: a plume of no age."""


class KalmanFilter(ExtendedKalmanFilter):
    """On a linear model the Jacobians are its matrices, so the EKF's equations are Kalman's.

    What this adds is the promise: it refuses a model on which they would be an approximation.
    """

    def __init__(self, model: Model, options: Any) -> None:
        super().__init__(model, options)
        for ends in _probes(model):
            if curved := _curvature(model, ends):
                raise ValueError(
                    f'"kf" needs a linear model, and {curved} is not linear in the state and what '
                    'is learnt; use "ekf", which is the same filter linearised at every step'
                )


def _probes(model: Model) -> Iterator[Array]:
    """Pairs of states ``[2, pairs, n]``, ever further from the model's first guess."""
    prior = model.prior(np.full(len(model.measuring), np.nan))
    draws = np.random.default_rng(0).standard_normal((2, _PAIRS, len(prior.mean)))
    sd = np.sqrt(np.abs(prior.covariance.diagonal()))
    return (Bounds.of(model).clip(prior.mean + draws * (sd + reach)) for reach in _REACHES)


@ignore_fp_errors
def _curvature(model: Model, ends: Array) -> str | None:
    """What fails superposition between these pairs of states, if anything."""
    if (sensor := _first_curved(model.observe, ends)) is not None:
        return f'the reading of "{model.measuring[sensor].name}"'
    # A model may stand still while its inputs are unknown.
    driven = {
        quantity.feeds or name: float(np.clip(1.0, *quantity.limits))
        for name, quantity in model.quantities.items()
        if quantity.role is not Role.MEASURED
    }
    for inputs, share in product([{}, driven], _DURATIONS):
        advance = partial(model.advance, step=Step(0.0, share * model.memory, inputs))
        try:
            if (variable := _first_curved(advance, ends)) is not None:
                return f'the change of "{model.variables[variable].name}"'
        except StepError:
            return "its step, which fails for some states,"
    return None


def _first_curved(function: Callable[[Array], Array], ends: Array) -> int | None:
    """The first result that leaves the straight lines between ``ends`` ``[2, pairs, n]``."""
    between = ends[0] + _BETWEEN * (ends[1] - ends[0])
    images = function(np.vstack([*ends, between]))
    first, second, middle = np.split(images, 3)
    miss = np.abs(first + _BETWEEN * (second - first) - middle).max(axis=0)
    straight = miss <= 1e-7 * np.ptp(images, axis=0) + 1e-11 * np.abs(images).max(axis=0)
    return None if straight.all() else int(straight.argmin())
