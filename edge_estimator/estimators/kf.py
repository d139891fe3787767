"""The Kalman filter, for models on which it is exact."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from edge_estimator.estimators.ekf import ExtendedKalmanFilter
from edge_estimator.estimators.numerics.kalman import Bounds, ignore_fp_errors
from edge_estimator.models.options import Options
from edge_estimator.models.protocol import Model, StepError, first_guess
from edge_estimator.models.terms import Array, Step

_PAIRS = 8
_BETWEEN = 0.3
"""Where a line between two states is probed. Half way, an odd function could look linear."""
_DURATIONS = (1e-5, 1e-2)
"""The lengths of the probed steps, as shares of the model's memory."""
_EXTRA_SDS = (0.0, 1.0, 100.0)
"""Each is added to the prior's sd, as a model may be flat where it starts, like a new plume."""


class KalmanFilter(ExtendedKalmanFilter):
    """An EKF that refuses any model on which its equations would be an approximation.

    On a linear model the Jacobians are the system's matrices, so the EKF is the Kalman filter.
    """

    Options = Options

    def __init__(self, model: Model, options: Any) -> None:
        super().__init__(model, options)
        for ends in _test_states(model):
            if nonlinear := _find_nonlinearity(model, ends):
                raise ValueError(
                    f'"kf" needs a linear model, and {nonlinear} is not linear in the state and '
                    'what is learnt; use "ekf", which is the same filter linearised at every step'
                )


def _test_states(model: Model) -> Iterator[Array]:
    """Yield pairs of states ``[2, pairs, n]``, ever further from the model's prior mean."""
    prior = first_guess(model)
    draws = np.random.default_rng(0).standard_normal((2, _PAIRS, len(prior.mean)))
    sd = np.sqrt(np.abs(prior.covariance.diagonal()))
    return (Bounds.of(model).clip(prior.mean + draws * (sd + extra)) for extra in _EXTRA_SDS)


@ignore_fp_errors
def _find_nonlinearity(model: Model, ends: Array) -> str | None:
    """Name what fails superposition between these pairs of states, or return None."""
    if (sensor := _first_nonlinear(model.observe, ends)) is not None:
        return f'the reading of "{model.measuring[sensor].name}"'
    # A model may stand still while its inputs are unknown.
    driven = {
        quantity.feeds or name: float(np.clip(1.0, *quantity.limits))
        for name, quantity in model.quantities.items()
        if quantity.drives
    }
    for inputs, share in product([{}, driven], _DURATIONS):
        advance = partial(model.advance, step=Step(0.0, share * model.memory, inputs))
        try:
            if (variable := _first_nonlinear(advance, ends)) is not None:
                return f'the change of "{model.variables[variable].name}"'
        except StepError:
            return "its step, which fails for some states,"
    return None


def _first_nonlinear(function: Callable[[Array], Array], ends: Array) -> int | None:
    """Return the index of the first output that is not linear between the pairs in ``ends``."""
    between = ends[0] + _BETWEEN * (ends[1] - ends[0])
    images = function(np.vstack([*ends, between]))
    first, second, middle = np.split(images, 3)
    error = np.abs(first + _BETWEEN * (second - first) - middle).max(axis=0)
    linear = error <= 1e-7 * np.ptp(images, axis=0) + 1e-11 * np.abs(images).max(axis=0)
    return None if linear.all() else int(linear.argmin())
