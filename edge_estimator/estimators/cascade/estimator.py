"""Cascaded observers, after Lendek et al.: one small filter for each stage of a model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, PlainValidator

from edge_estimator.estimators.cascade.subsystem import Part, Subsystem, partition
from edge_estimator.estimators.numerics.kalman import ignore_fp_errors
from edge_estimator.estimators.protocol import Belief, Estimator, Update
from edge_estimator.estimators.registry import ESTIMATORS
from edge_estimator.models.options import Options
from edge_estimator.models.protocol import Model
from edge_estimator.models.registry import load_class, suggest
from edge_estimator.models.terms import Array, Gaussian, Step

STAGE_KINDS = {kind: ESTIMATORS[kind] for kind in ("ukf", "pf")}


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


def _listed(stages: object) -> object:
    if not isinstance(stages, list | tuple):
        raise ValueError('must be a list, such as ["ukf", "pf"]')
    return stages


class CascadeOptions(Options):
    stages: Annotated[
        tuple[Annotated[StageFilter, PlainValidator(_stage_filter)], ...], BeforeValidator(_listed)
    ] = Field(default_factory=lambda: (_stage_filter("ukf"), _stage_filter("pf")))
    """The filter of each of the model's stages, in order."""


class Cascade(Estimator):
    """Each stage takes the estimates of those before it as given, and tells them nothing.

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
        self.model = model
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
        """Every stage moves on from the estimates at the start of the step."""
        before, after = self.moments(belief), _writable(belief)
        noise = self.model.process_noise(before.mean, step)
        for stage in self._stages:
            estimator = stage.estimator(Subsystem(self.model, stage.part, before, noise))
            stage.write(after, estimator, estimator.predict(stage.read(belief), step))
        return after

    @ignore_fp_errors
    def update(self, belief: Belief, readings: Array) -> Update:
        """Every stage is corrected in the light of the corrections before it."""
        after = _writable(belief)
        innovation, variance = np.full((2, len(readings)), np.nan)
        for stage in self._stages:
            rows = stage.part.rows
            subsystem = Subsystem(self.model, stage.part, self.moments(after))
            estimator = stage.estimator(subsystem)
            if stage.part.earlier is not None:
                estimator.noise = estimator.noise + subsystem.inherited_sensor_noise()
            update = estimator.update(stage.read(belief), readings[rows])
            stage.write(after, estimator, update.belief)
            innovation[rows], variance[rows] = update.innovation, update.variance
        return Update(after, innovation, variance)

    def moments(self, belief: Belief) -> Gaussian:
        return Gaussian(belief["mean"], belief["covariance"])


class _Stage:
    def __init__(self, prefix: str, model: Model, part: Part, chosen: StageFilter) -> None:
        self.prefix, self.part, n = prefix, part, len(model.variables)
        anywhere = Gaussian(np.zeros(n), np.zeros((n, n)))
        self._filter = chosen.factory(Subsystem(model, part, anywhere), chosen.options)

    def estimator(self, subsystem: Subsystem) -> Any:
        """Its filter for one call, which is much quicker to copy than to build."""
        estimator = object.__new__(type(self._filter))
        vars(estimator).update(vars(self._filter), model=subsystem)
        return estimator

    def read(self, belief: Belief) -> Belief:
        cut = len(self.prefix)
        return {key[cut:]: value for key, value in belief.items() if key.startswith(self.prefix)}

    def write(self, whole: dict[str, NDArray[Any]], estimator: Estimator, own: Belief) -> None:
        for key, value in own.items():
            whole[self.prefix + key] = value
        moments = estimator.moments(own)
        whole["mean"][self.part.own] = moments.mean
        whole["covariance"][self.part.block] = moments.covariance


def _writable(belief: Belief) -> dict[str, NDArray[Any]]:
    return {"mean": belief["mean"].copy(), "covariance": belief["covariance"].copy()}
