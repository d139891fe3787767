"""Cascaded observers, after Lendek et al.: one small filter for each stage of a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, PlainValidator

from edge_estimator.estimators.cascade.places import Places
from edge_estimator.estimators.numerics.kalman import copied, ignore_fp_errors
from edge_estimator.estimators.protocol import Belief, Estimator, Update
from edge_estimator.estimators.registry import ESTIMATORS
from edge_estimator.models.options import Options
from edge_estimator.models.protocol import NOTHING, Learnt, Model, sensor_variances
from edge_estimator.models.registry import load_class, suggest
from edge_estimator.models.terms import Array, Gaussian, Sensor, Step, Variable

STAGE_KINDS = {kind: ESTIMATORS[kind] for kind in ("ukf", "pf")}
Indices = NDArray[np.intp] | slice


@dataclass(frozen=True)
class StageFilter:
    """The estimator of one stage: its name, its class and that class's own options."""

    kind: str
    factory: Any
    options: Options


def _stage_filter(table: object) -> StageFilter:
    given = {"kind": table} if isinstance(table, str) else table
    if not isinstance(given, Mapping) or not isinstance(kind := given.get("kind"), str):
        raise ValueError('must be "ukf", "pf" or a table such as { kind = "pf", particles = 500 }')
    if kind not in STAGE_KINDS:
        raise ValueError(f'"{kind}" cannot be a stage; choose from: {", ".join(STAGE_KINDS)}')
    factory = load_class(kind, STAGE_KINDS)
    options = {key: value for key, value in given.items() if key != "kind"}
    for key in options:
        if key not in (known := factory.Options.model_fields):
            raise ValueError(f'"{kind}" has no option "{key}"; {suggest(key, known)}')
    return StageFilter(kind, factory, factory.Options(**options))


def _require_list(stages: object) -> object:
    if not isinstance(stages, list | tuple):
        raise ValueError('must be a list, such as ["ukf", "pf"]')
    return stages


class CascadeOptions(Options):
    stages: Annotated[
        tuple[Annotated[StageFilter, PlainValidator(_stage_filter)], ...],
        BeforeValidator(_require_list),
    ] = Field(default_factory=lambda: (_stage_filter("ukf"), _stage_filter("pf")))
    """The filter of each of the model's stages, in order."""


@dataclass(frozen=True)
class Part:
    """The indices of one stage's variables and sensors among those of the whole model."""

    own: Indices
    places: Places
    is_first: bool
    rows: Indices
    block: tuple[Indices, ...]
    """The index of the stage's block of an ``[n, n]`` matrix."""
    variables: Sequence[Variable]
    sensors: Sequence[Sensor]


def partition(model: Model) -> list[Part]:
    """Return each stage's part of the model. Raises ValueError unless they cover it once."""
    names = [variable.name for variable in model.variables]
    if sorted(name for stage in model.stages for name in stage.variables) != sorted(names):
        raise ValueError("the model's stages must name each of its variables exactly once")
    for sensor in model.measuring:
        if sum(sensor.quantity in stage.quantities for stage in model.stages) != 1:
            raise ValueError(f'exactly one of the model\'s stages must take "{sensor.quantity}"')
    parts, earlier = list[Part](), list[int]()
    for stage in model.stages:
        columns = [names.index(name) for name in stage.variables]
        taken = [i for i, s in enumerate(model.measuring) if s.quantity in stage.quantities]
        variables = [model.variables[i] for i in columns]
        sensors = [model.measuring[i] for i in taken]
        own, places = _as_index(columns), Places(columns, earlier, len(names))
        block = (own, own) if isinstance(own, slice) else np.ix_(own, own)
        parts.append(Part(own, places, not parts, _as_index(taken), block, variables, sensors))
        earlier += columns
    return parts


def _as_index(places: list[int]) -> Indices:
    """Return the indices as a slice if they are consecutive, since a slice copies nothing."""
    if places and places == list(range(places[0], places[-1] + 1)):
        return slice(places[0], places[-1] + 1)
    return np.array(places, dtype=np.intp)


class Subsystem(Model):
    """Presents one stage as a model, with all other variables held at their ``context`` means.

    The uncertainty of earlier stages enters, linearised, as extra process and sensor noise. For a
    prediction, ``noise`` is the whole model's process noise at the context's mean.
    """

    quantities = MappingProxyType({})

    def __init__(
        self, whole: Model, part: Part, context: Gaussian, noise: Array | None = None
    ) -> None:
        self.whole, self.part, self.context, self._noise = whole, part, context, noise
        self.variables, self.measuring = part.variables, part.sensors
        self.outputs, self.parameters = whole.outputs, whole.parameters

    def inherited_sensor_noise(self) -> Array:
        """Return the variances that the earlier stages' uncertainty adds to this one's sensors."""
        _, H = self.whole.linearize_observe(self.context.mean)
        return np.abs(self._inherited(H[self.part.rows]).diagonal())

    def prior(self, readings: Array) -> Gaussian:
        return Gaussian(self.context.mean[self.part.own], self.context.covariance[self.part.block])

    def advance(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Array:
        return self.whole.advance(self._embed(states), step, learnt)[:, self.part.own]

    def process_noise(self, state: Array, step: Step) -> Array:
        assert self._noise is not None
        Q: Array = self._noise[self.part.block]
        if not self.part.is_first:
            _, F = self.whole.linearize_advance(self.context.mean, step)
            return Q + self._inherited(F[self.part.own])
        return Q

    def observe(self, states: Array, learnt: Learnt = NOTHING) -> Array:
        return self.whole.observe(self._embed(states), learnt)[:, self.part.rows]

    def derive(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Mapping[str, Array]:
        return self.whole.derive(self._embed(states), step, learnt)

    def _embed(self, states: Array) -> Array:
        return self.part.places.embed(states, self.context.mean)

    def _inherited(self, jacobian: Array) -> Array:
        return self.part.places.inherited(jacobian, self.context.covariance)


class Cascade(Estimator):
    """Filters the stages in order. Each takes the earlier estimates as given, with no feedback.

    A belief holds each stage's own under ``stage1_``, ``stage2_`` and so on, and their moments side
    by side as ``mean`` and a block-diagonal ``covariance``.
    """

    Options = CascadeOptions

    def __init__(self, model: Model, options: CascadeOptions) -> None:
        if not model.stages:
            raise ValueError('the model has no stages, or learn is set; use "ekf", "ukf" or "pf"')
        if len(options.stages) != len(model.stages):
            raise ValueError(
                f"stages lists {len(options.stages)} and the model has {len(model.stages)}; "
                "give one filter for each"
            )
        self.model, self.noise = model, sensor_variances(model)
        self._stages = [
            _Stage(f"stage{number}_", model, part, chosen)
            for number, (part, chosen) in enumerate(
                zip(partition(model), options.stages, strict=True), start=1
            )
        ]

    def start(self, prior: Gaussian) -> Belief:
        after = {"mean": np.zeros(prior.mean.shape), "covariance": np.zeros(prior.covariance.shape)}
        for stage in self._stages:
            subsystem = Subsystem(self.model, stage.part, prior)
            estimator = stage.estimator(subsystem)
            stage.write(after, estimator, estimator.start(subsystem.prior(np.empty(0))))
        return after

    @ignore_fp_errors
    def predict(self, belief: Belief, step: Step) -> Belief:
        """Predict every stage from the estimates at the start of the step."""
        before, after = self.moments(belief), _copy_moments(belief)
        noise = self.model.process_noise(before.mean, step)
        for stage in self._stages:
            estimator = stage.estimator(Subsystem(self.model, stage.part, before, noise))
            stage.write(after, estimator, estimator.predict(stage.read(belief), step))
        return after

    @ignore_fp_errors
    def update(self, belief: Belief, readings: Array) -> Update:
        """Correct the stages in order, each using the corrected estimates of those before it."""
        after = _copy_moments(belief)
        innovation, variance = np.full((2, len(readings)), np.nan)
        for stage in self._stages:
            rows = stage.part.rows
            subsystem = Subsystem(self.model, stage.part, self.moments(after))
            noise = self.noise[rows]
            if not stage.part.is_first:
                noise = noise + subsystem.inherited_sensor_noise()
            estimator = stage.estimator(subsystem, noise=noise)
            update = estimator.update(stage.read(belief), readings[rows])
            stage.write(after, estimator, update.belief)
            innovation[rows], variance[rows] = update.innovation, update.variance
        return Update(after, innovation, variance)

    def effort(self) -> int:
        return sum(stage.filter.effort() for stage in self._stages)

    def with_noise(self, variances: Array) -> Self:
        return copied(self, noise=variances)

    def moments(self, belief: Belief) -> Gaussian:
        return Gaussian(belief["mean"], belief["covariance"])


class _Stage:
    """Holds one stage's filter, and reads and writes that stage's keys of a belief."""

    def __init__(self, prefix: str, model: Model, part: Part, chosen: StageFilter) -> None:
        self.part, n = part, len(model.variables)
        placeholder = Subsystem(model, part, Gaussian(np.zeros(n), np.zeros((n, n))))
        self.filter = chosen.factory(placeholder, chosen.options)
        belief = self.filter.start(placeholder.prior(np.empty(0)))
        self._keys = [(key, prefix + key) for key in belief]

    def estimator(self, subsystem: Subsystem, **changes: Array) -> Any:
        """Return a copy of the filter, set to ``subsystem``."""
        return copied(self.filter, model=subsystem, **changes)

    def read(self, belief: Belief) -> Belief:
        return {key: belief[stored] for key, stored in self._keys}

    def write(self, whole: dict[str, NDArray[Any]], estimator: Estimator, own: Belief) -> None:
        for key, stored in self._keys:
            whole[stored] = own[key]
        self.part.places.put(estimator.moments(own), whole["mean"], whole["covariance"])


def _copy_moments(belief: Belief) -> dict[str, NDArray[Any]]:
    return {"mean": belief["mean"].copy(), "covariance": belief["covariance"].copy()}
