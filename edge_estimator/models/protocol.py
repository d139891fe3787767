"""The ``Model`` protocol, which every model subclasses. examples/tanks.py is a whole model.

In array shapes, ``n`` counts the state's variables, ``m`` the measuring sensors, ``p`` the learnt
parameters, and ``batch`` the states handled at once, such as sigma points or particles.
"""

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from edge_estimator.models.options import Options
from edge_estimator.models.review import Evidence, Review, UserNote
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
"""The values ``[batch]`` of the parameters being learnt, to use instead of the configured ones."""

NOTHING: Learnt = MappingProxyType({})

BIASES = "biases"
"""The key under which ``derive`` finds the sensors' biases ``[batch, m]``, if they are learnt."""

Values = Mapping[str, Mapping[str, Any]]
"""An estimate's ``values``: by output name, its ``value``, ``sd`` and ``unit``."""
Conditions = Mapping[str, str | bool]


class Answer(NamedTuple):
    """A summary of an estimate in words, for the status page."""

    headline: str
    detail: str = ""
    urgent: bool = False
    """Whether somebody should act soon."""


class StepError(ArithmeticError):
    """Raised when a model or an estimator cannot compute a step that it trusts."""


class Model(Protocol):
    """Describes how ``n`` variables change over time, and what ``m`` measuring sensors read.

    A model is immutable and its methods are pure. Subclass this protocol to inherit Jacobians by
    finite differences. ``__init__`` raises ValueError for sensors that the model cannot serve.
    """

    SensorOptions: ClassVar[type[Options]] = Options
    """The extra keys that this model accepts on a sensor. They arrive in ``Sensor.options``."""
    Options: ClassVar[type[Options]] = Options
    quantities: ClassVar[Mapping[str, Quantity]]
    recommended: ClassVar[Mapping[str, Any]] = {"kind": "ekf"}
    """The default ``estimator`` table of a site."""
    recommended_learning: ClassVar[Mapping[str, Any]] = {}
    """The default ``learn`` table, used if a site sets neither ``learn`` nor ``estimator``."""
    late_window: ClassVar[float] = 600.0
    """The default, in seconds, for how late a reading may come."""
    stale_after: ClassVar[float] = 3600.0
    """The default, in seconds, for how long a working sensor may be silent."""
    reviews_derived: ClassVar[bool] = True
    """Whether ``review`` reads values that ``derive`` gives. If not, a site can skip ``derive``."""
    noted_amount: ClassVar[str | None] = None
    """The quantity of which a note can add an amount, such as a watering by hand."""

    measuring: Sequence[Sensor]
    """The sensors that correct the state, in the order of the columns of ``observe``."""
    variables: Sequence[Variable]
    outputs: Mapping[str, Output]
    parameters: Mapping[str, Parameter] = MappingProxyType({})
    stages: Sequence[Stage] = ()
    """The subsystems for the cascade estimator. Each may depend only on earlier ones."""
    memory: float = 30 * 86400.0
    """The seconds without a sample after which the state restarts from the prior."""
    episode: float = 0.0
    """The seconds that a single event lasts, such as a storm. None moves a learnt parameter far."""
    dated: bool = False
    """Whether the state depends on the date. If so, the prior is first advanced by zero seconds."""
    derived_inputs: Sequence[str] = ()
    """The keys of ``Step.inputs`` that ``review`` adds, and that no sensor reports.

    One that rests on a single sensor ends in a slash and that sensor's name.
    """

    def __init__(self, options: Any, sensors: Sequence[Sensor]) -> None:
        self.measuring = [s for s in sensors if self.quantities[s.quantity].role is Role.MEASURED]

    def prior(self, readings: Array) -> Gaussian:
        """Return a wide first guess, given the first sample's readings ``[m]`` (NaN if absent)."""

    def advance(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Array:
        """Return the states ``[batch, n]`` at the end of the step, or raise StepError.

        The states passed in may lie outside the variables' bounds.
        """

    def process_noise(self, state: Array, step: Step) -> Array:
        """Return the covariance ``[n, n]`` that the step adds to ``state``. It may be singular."""

    def observe(self, states: Array, learnt: Learnt = NOTHING) -> Array:
        """Return what the measuring sensors would read, ``[batch, m]``."""

    def derive(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Mapping[str, Array]:
        """Return each output at the step's end: ``[batch]``, or ``[batch, cells]`` if a profile."""

    def derive_rest(
        self, states: Array, step: Step, learnt: Learnt = NOTHING
    ) -> Mapping[str, Array]:
        """Return what ``derive`` does, less any outputs that ``review`` always replaces."""
        return self.derive(states, step, learnt)

    def flows(self, state: Array, step: Step, learnt: Learnt = NOTHING) -> Mapping[str, float]:
        """Return the means of the ``averaged`` outputs over a step that starts in ``state``."""
        return {}

    def review(self, evidence: Evidence) -> Review:
        """Inspect a sample before the estimator does, to derive inputs or exclude sensors.

        The other methods must also work on a step that was not reviewed.
        """
        return Review(evidence.step.inputs)

    def read_note(self, words: str, time: float) -> UserNote:
        """Return what a person's note of a Unix time means, or raise ValueError."""
        raise ValueError("this site's model takes no notes")

    def answer(self, values: Values, conditions: Conditions) -> Answer | None:
        """Return an estimate's summary in words, or None to show its first value instead."""
        return None

    def linearize_advance(
        self, state: Array, step: Step, learnt: Learnt = NOTHING
    ) -> tuple[Array, Array]:
        """Return the next state ``[n]`` and its Jacobian ``[n, n + p]`` by state and ``learnt``."""
        return differentiate(lambda x, values: self.advance(x, step, values), state, learnt)

    def linearize_observe(self, state: Array, learnt: Learnt = NOTHING) -> tuple[Array, Array]:
        """Return the readings ``[m]`` and their Jacobian ``[m, n + p]`` by state and ``learnt``."""
        return differentiate(self.observe, state, learnt)


def differentiate(
    function: Callable[[Array, Learnt], Array], state: Array, learnt: Learnt
) -> tuple[Array, Array]:
    """Return a batched function's value and Jacobian at a point, by central differences."""
    point, n = np.concatenate([state, *learnt.values()]), len(state)
    # States pass through zero, while a parameter may be tiny by nature (a conductivity of 1e-6).
    size = np.abs(point)
    size[:n] += 1.0
    delta = 6e-6 * np.where(size > 0, size, 1.0)
    points = np.vstack([point, point + np.diag(delta), point - np.diag(delta)])
    values = function(points[:, :n], dict(zip(learnt, points[:, n:].T, strict=True)))
    above, below = np.split(values[1:], 2)
    return values[0], (above - below).T / (2 * delta)


def heat_map_output(model: Model) -> str | None:
    """Return the name of the profile that charts draw over time and depth, if there is one."""
    return next((name for name, output in model.outputs.items() if output.heat_map), None)


def first_guess(model: Model) -> Gaussian:
    """Return a model's prior for a sample without readings."""
    return model.prior(np.full(len(model.measuring), np.nan))


def bounds(model: Model) -> tuple[Array, Array]:
    """Return the lower and upper bounds ``[n]`` of a model's state."""
    lower, upper = np.array([(v.lower, v.upper) for v in model.variables], dtype=float).T
    return lower, upper


def sensor_variances(model: Model) -> Array:
    """Return the diagonal ``[m]`` of the measurement covariance."""
    return np.array([sensor.noise**2 for sensor in model.measuring], dtype=float)
