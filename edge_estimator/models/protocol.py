"""What an estimator needs of a model."""

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from edge_estimator.models.options import Options
from edge_estimator.models.review import Evidence, Review
from edge_estimator.models.terms import (
    Array,
    Gaussian,
    Output,
    Parameter,
    Quantity,
    Role,
    Sensor,
    Stage,
    Step,
    Variable,
)

Learnt = Mapping[str, Array]
"""Values ``[batch]`` that stand in for the named parameters, one for each state of a batch."""

NOTHING: Learnt = MappingProxyType({})

BIASES = "biases"
"""If biases are learnt, ``derive`` gets each measuring sensor's ``[batch, m]`` by this key."""


Values = Mapping[str, Mapping[str, Any]]
Conditions = Mapping[str, str | bool]


class Answer(NamedTuple):
    """An estimate in words, for the status page."""

    headline: str
    detail: str = ""
    urgent: bool = False
    """Whether somebody should act soon."""


class StepError(ArithmeticError):
    """A model or estimator could not take a step, and has no answer that it trusts."""


class Model(Protocol):
    """Physics: how ``n`` variables move and what ``m`` measuring sensors read.

    A model is immutable and its methods are pure. Subclass this protocol to inherit Jacobians by
    finite differences. ``__init__`` raises ValueError for sensors that the model cannot serve.
    """

    SensorOptions: ClassVar[type[Options]] = Options
    """The keys that this model takes on a sensor. They arrive in ``Sensor.options``."""
    Options: ClassVar[type[Options]] = Options
    quantities: ClassVar[Mapping[str, Quantity]]
    recommended: ClassVar[Mapping[str, Any]] = {"kind": "ekf"}
    """The ``estimator`` table of a site that has none."""
    recommended_learning: ClassVar[Mapping[str, Any]] = {}
    """The ``learn`` table of a site that has neither that nor an ``estimator``."""
    late_window: ClassVar[float] = 600.0
    """The default, in seconds, for how late a reading may come."""
    stale_after: ClassVar[float] = 3600.0
    """The default, in seconds, for how long a working sensor may be silent."""

    measuring: Sequence[Sensor]
    variables: Sequence[Variable]
    outputs: Mapping[str, Output]
    parameters: Mapping[str, Parameter] = MappingProxyType({})
    stages: Sequence[Stage] = ()
    """Subsystems for a cascade, each depending on earlier ones only."""
    memory: float = 30 * 86400.0
    """Seconds without a sample after which the old state says nothing of the new one."""
    dated: bool = False
    """Whether the state depends on the date, so that a prior needs a step of no length first."""
    derived_inputs: Sequence[str] = ()
    """The keys of ``Step.inputs`` that come from ``review`` and from no quantity."""

    def __init__(self, options: Any, sensors: Sequence[Sensor]) -> None:
        self.measuring = [s for s in sensors if self.quantities[s.quantity].role is Role.MEASURED]

    def prior(self, readings: Array) -> Gaussian:
        """A wide first guess, given the first sample's readings ``[m]`` (NaN where absent)."""

    def advance(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Array:
        """Move ``[batch, n]`` over the step. States may lie out of bounds. Raises StepError."""

    def process_noise(self, state: Array, step: Step) -> Array:
        """The covariance ``[n, n]`` that the step adds to ``state``; it may be singular."""

    def observe(self, states: Array, learnt: Learnt = NOTHING) -> Array:
        """What the measuring sensors would read, ``[batch, m]``."""

    def derive(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Mapping[str, Array]:
        """Each of ``outputs`` at the end of the step: ``[batch]``, or ``[batch, cells]``."""

    def review(self, evidence: Evidence) -> Review:
        """Look a sample over. The other methods must also work on a step that was not reviewed."""
        return Review(evidence.step.inputs)

    def answer(self, values: Values, conditions: Conditions) -> Answer | None:
        """What those sections of an estimate mean. With None, the first value stands for them."""
        return None

    def linearize_advance(
        self, state: Array, step: Step, learnt: Learnt = NOTHING
    ) -> tuple[Array, Array]:
        """The next state ``[n]`` and its Jacobian ``[n, n + p]`` by state, then by ``learnt``."""
        return differentiate(lambda x, values: self.advance(x, step, values), state, learnt)

    def linearize_observe(self, state: Array, learnt: Learnt = NOTHING) -> tuple[Array, Array]:
        """The readings ``[m]`` and their Jacobian ``[m, n + p]`` by state, then by ``learnt``."""
        return differentiate(self.observe, state, learnt)


def differentiate(
    function: Callable[[Array, Learnt], Array], state: Array, learnt: Learnt
) -> tuple[Array, Array]:
    """A batched function's value and Jacobian at one point, by central differences in one call."""
    point, n = np.concatenate([state, *learnt.values()]), len(state)
    # States pass through zero, while a parameter may be tiny by nature (a conductivity of 1e-6).
    size = np.abs(point)
    size[:n] += 1.0
    nudge = 6e-6 * np.where(size > 0, size, 1.0)
    points = np.vstack([point, point + np.diag(nudge), point - np.diag(nudge)])
    values = function(points[:, :n], dict(zip(learnt, points[:, n:].T, strict=True)))
    above, below = np.split(values[1:], 2)
    return values[0], (above - below).T / (2 * nudge)


def heat_map_output(model: Model) -> str | None:
    """Return the name of the profile that charts draw over time and depth, if there is one."""
    return next((name for name, output in model.outputs.items() if output.heat_map), None)


def bounds(model: Model) -> tuple[Array, Array]:
    """The lower and upper bounds ``[n]`` of a model's state."""
    lower, upper = np.array([(v.lower, v.upper) for v in model.variables], dtype=float).T
    return lower, upper


def sensor_variances(model: Model) -> Array:
    """The diagonal ``[m]`` of the measurement covariance."""
    return np.array([sensor.noise**2 for sensor in model.measuring], dtype=float)
