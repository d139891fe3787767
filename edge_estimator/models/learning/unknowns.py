"""The variables that learning adds to a model's state."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from edge_estimator.models.learning.options import (
    EVERY_SENSOR,
    Learning,
    Unknown,
    UnknownInputs,
    UnknownParameter,
)
from edge_estimator.models.protocol import Model, first_guess
from edge_estimator.models.registry import suggest
from edge_estimator.models.terms import DAY, Array, Role, Variable
from edge_estimator.models.units import amount

_BIAS_OVER_NOISE = 2.5
_CYCLE_TIME_CONSTANT = 15 * DAY
"""How long a daily cycle keeps its amplitude and phase."""
_NUGGET = 1e-4
"""The uncorrelated share of an input's variance, which keeps a smooth prior positive definite."""
_lasting = partial(Variable, balance=False, lasting=True)


@dataclass(frozen=True)
class AugmentedVariable:
    """An added variable. ``start``, ``sd`` and the daily ``drift`` are in state coordinates."""

    variable: Variable
    unit: str
    """The unit of the published value."""
    start: float
    sd: float
    drift: float
    time_constant: float
    index: int = 0
    """The sensor that a bias is on, or the variable that an input or a trend acts on."""
    scale: float = 1.0
    origin: float | None = None
    """A parameter is ``origin + exp(state)``, or without an origin ``scale * state``."""


def parameters(model: Model, learning: Learning) -> list[AugmentedVariable]:
    """Return a variable for each parameter, scaled since their sizes range from 1e-6 to 1."""
    for name in learning.parameters:
        if name not in model.parameters:
            fix = suggest(name, model.parameters)
            raise ValueError(f'parameters: the model has no "{name}"; {fix}')
    return [_parameter(model, name, given) for name, given in sorted(learning.parameters.items())]


def trends(learnt: Sequence[AugmentedVariable], learning: Learning) -> list[AugmentedVariable]:
    """Return the daily change of each parameter that has a trend: b in Zhang et al.'s equation 1a.

    Its ``scale`` is the parameter's change, at the first guess, for one unit of its coordinate.
    """
    added = []
    for index, parameter in enumerate(learnt):
        name, unit = parameter.variable.name, parameter.unit
        key, given = f"parameters.{name}.trend", learning.parameters[name]
        slope = parameter.scale if parameter.origin is None else math.exp(parameter.start)
        sd = _read_spread(key, given.trend, unit, 0.0, parameter.scale)
        drift = _read_spread(f"{key}_drift", given.trend_drift, unit, 0.0, parameter.scale)
        if sd < 0 or drift < 0:
            raise ValueError(f"{key}: it and trend_drift are sizes; give them without a sign")
        if drift and not sd:
            raise ValueError(f"{key}_drift: needs a trend above zero; add one, or remove this")
        if sd:
            daily = f"{unit} a day"
            variable = _lasting(f"trend_{name}", daily)
            added.append(AugmentedVariable(variable, daily, 0.0, sd, drift, math.inf, index, slope))
    return added


def biases(
    model: Model, learning: Learning
) -> tuple[list[AugmentedVariable], list[AugmentedVariable]]:
    """Return the chosen sensors' biases, and their daily cycles as pairs that rotate."""
    measured = [name for name, q in model.quantities.items() if q.role is Role.MEASURED]
    known = dict.fromkeys([*(s.name for s in model.measuring), *measured, EVERY_SENSOR])
    if unknown := [name for name in learning.biases if name not in known]:
        raise ValueError(
            f'biases: "{unknown[0]}" is not a measuring sensor; {suggest(unknown[0], known)}'
        )
    added, cycles = [], []
    for index, sensor in enumerate(model.measuring):
        key = next(
            (k for k in (sensor.name, sensor.quantity, EVERY_SENSOR) if k in learning.biases), None
        )
        if key is not None:
            quantity, given = model.quantities[sensor.quantity], learning.biases[key]
            typical = _BIAS_OVER_NOISE * (quantity.noise or sensor.noise)
            # A probe that has moved has another bias, so its place is part of what the state means.
            place = f"{quantity.unit} at {sensor.location or sensor.depth}"
            variable = _lasting(f"bias_{sensor.name}", place)
            sizes = _read_sizes(f"biases.{key}", given, quantity.unit, typical)
            added.append(AugmentedVariable(variable, quantity.unit, 0.0, *sizes, index=index))
            cycle_key = f"biases.{key}.daily_cycle"
            amplitude = _read_spread(cycle_key, given.daily_cycle, quantity.unit, 0, typical)
            if amplitude < 0:
                raise ValueError(f"{cycle_key}: must be zero or more")
            sizes = (
                amplitude,
                _stationary_drift(amplitude, _CYCLE_TIME_CONSTANT),
                _CYCLE_TIME_CONSTANT,
            )
            for part in ("now", "ahead") if amplitude else ():
                variable = Variable(f"cycle_{part}_{sensor.name}", place, balance=False)
                cycles.append(AugmentedVariable(variable, quantity.unit, 0.0, *sizes, index=index))
    return added, cycles


def inputs(model: Model, given: UnknownInputs | None) -> list[AugmentedVariable]:
    """Return an unknown rate for each variable that has a balance.

    By default its sd moves the variable by the prior's sd in a tenth of the model's memory.
    """
    if given is None:
        return []
    spread = np.sqrt(first_guess(model).covariance.diagonal())
    added = []
    for index, target in enumerate(model.variables):
        if target.balance:
            unit = f"{target.unit}/s"
            sizes = _read_sizes("inputs", given, unit, float(spread[index]) / (model.memory / 10))
            variable = _lasting(f"unknown_input_{target.name}", unit, position=target.position)
            added.append(AugmentedVariable(variable, unit, 0.0, *sizes, index=index))
    if not added:
        raise ValueError("inputs: the model has no balance for an input to act on; remove this")
    return added


def input_correlation(added: Sequence[AugmentedVariable], given: UnknownInputs | None) -> Array:
    """Return the inputs' correlation: squared-exponential among the cells of one profile."""
    position = np.array([a.variable.position for a in added], dtype=float)  # None becomes NaN
    if given is None or np.isnan(position).all():
        return np.eye(len(added))
    length = given.correlation_length
    length = float(np.nanmax(position) - np.nanmin(position)) if length is None else length
    if length == 0:
        return np.eye(len(added))
    units = np.array([a.unit for a in added])
    closeness = np.nan_to_num(np.exp(-0.5 * ((position[:, None] - position) / length) ** 2))
    correlation: Array = (1 - _NUGGET) * closeness * (units[:, None] == units)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def _parameter(model: Model, name: str, given: UnknownParameter) -> AugmentedVariable:
    known, key = model.parameters[name], f"parameters.{name}"
    lower = max(known.lower, _read_amount(f"{key}.lower", given.lower, known.unit, -math.inf))
    upper = min(known.upper, _read_amount(f"{key}.upper", given.upper, known.unit, math.inf))
    if not (lower <= known.value <= upper and lower < upper):
        raise ValueError(
            f"{key}: the bounds must include the model's value, {known.value:g} {known.unit}"
        )
    sd, drift, time_constant = _read_sizes(key, given, known.unit, known.sd)
    origin = known.origin if known.origin is not None and known.value > known.origin else None
    if origin is None:
        slope, coordinates = known.sd, f"{known.sd:.6g} {known.unit}"
        low, start, high = (value / slope for value in (lower, known.value, upper))
    else:
        slope, coordinates = known.value - origin, f"log({known.unit} - {origin:g})"
        floor = max(lower - origin, 1e-6 * slope)
        low, start, high = math.log(floor), math.log(slope), math.log(upper - origin)
    variable = _lasting(name, coordinates, low, high)
    return AugmentedVariable(
        variable, known.unit, start, sd / slope, drift / slope, time_constant, 0, known.sd, origin
    )


def _read_sizes(key: str, given: Unknown, unit: str, typical: float) -> tuple[float, float, float]:
    time_constant = given.time_constant or math.inf
    sd = _read_spread(f"{key}.sd", given.sd, unit, typical, typical)
    stationary = _stationary_drift(sd, time_constant)
    drift = _read_spread(f"{key}.drift", given.drift, unit, stationary, max(sd, typical))
    if sd <= 0 or drift < 0:
        raise ValueError(f"{key}: sd must be above zero, and drift zero or more")
    return sd, drift, time_constant


def _stationary_drift(sd: float, time_constant: float) -> float:
    """Return the daily drift that keeps the spread at ``sd`` despite reversion to the mean."""
    return sd * math.sqrt(2 * DAY / time_constant)


def _read_spread(key: str, given: object, unit: str, default: float, typical: float) -> float:
    size = _read_amount(key, given, unit, default)
    if isinstance(given, int | float) and size > 100 * typical and size != given:
        raise ValueError(
            f'{key}: a bare number is in SI, so this is {size:g} {unit}; write "{given} {unit}"'
        )
    return size


def _read_amount(key: str, given: object, unit: str, default: float) -> float:
    try:
        return default if given is None else amount(given, unit)
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None
