"""Steps a site by one sample: it predicts, updates and reports, and resets after a failure."""

import math
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from edge_estimator.estimators.protocol import Belief
from edge_estimator.ingest.reading import iso
from edge_estimator.models.protocol import StepError
from edge_estimator.models.review import Event, Evidence, Notes, Review
from edge_estimator.models.terms import Array, Gaussian, Step
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.health import Health, check_sensors
from edge_estimator.site.output.messages import SCHEMA, Document, SampleResult, event_message
from edge_estimator.site.output.propagation import rounded
from edge_estimator.site.output.report import Report, Reporter

_DIVERGED_SD, _DIVERGED_SAMPLES = 10.0, 10
"""A filter has diverged when every sensor is this many sd off, this many samples in a row."""
_SAMPLES_UNTIL_STABLE = 100
"""A second failure within this many samples also resets the learnt parameters."""


class SiteState(NamedTuple):
    """The state that one sample hands to the next."""

    belief: Belief | None = None
    health: Health = MappingProxyType({})
    divergence_count: int = 0
    samples_until_stable: int = 0
    model_state: Notes = MappingProxyType({})
    values: Mapping[str, Document] = MappingProxyType({})


class _Fused(NamedTuple):
    belief: Belief | None
    report: Report
    innovation: list[float]
    normalized: dict[str, float]


def carry(old: Gaussian, prior: Gaussian, kept: Mapping[int, int]) -> Gaussian:
    """Return the prior with the ``kept`` variables (new index to old index) taken from ``old``."""
    new, source = list(kept), list(kept.values())
    mean, covariance = prior.mean.copy(), prior.covariance.copy()
    mean[new] = old.mean[source]
    covariance[new, :] = covariance[:, new] = 0.0
    covariance[np.ix_(new, new)] = old.covariance[np.ix_(source, source)]
    return Gaussian(mean, covariance)


class Stepper:
    """A pure function from a state and a sample to the next state and its result."""

    def __init__(self, name: str, settings: SiteSettings) -> None:
        self._name, self._settings = name, settings
        self._estimator = settings.built_estimator
        self._model = self._estimator.model
        self._sensors = [sensor.name for sensor in self._model.measuring]
        self._lasting = {i: i for i, v in enumerate(self._model.variables) if v.lasting}
        self._report = Reporter(self._estimator)

    @np.errstate(all="ignore")  # an overflow shows as a result that is not finite
    def __call__(
        self, state: SiteState, time: int, step: Step, readings: Mapping[str, float]
    ) -> tuple[SiteState, SampleResult]:
        health, events = check_sensors(self._settings, state.health, time, step, readings)
        statuses = {name: sensor.status for name, sensor in health.items()}
        review, measured = Review(step.inputs), self._measured(readings, statuses)
        samples_until_stable = max(state.samples_until_stable - 1, 0)
        try:
            trusted = {name: value for name, value in readings.items() if statuses[name] == "ok"}
            review = self._model.review(Evidence(step, trusted, state.model_state, state.values))
            step = Step(step.time, step.dt, review.inputs)
            events += review.events
            if review.unusable:
                statuses |= {n: why for n, why in review.unusable.items() if statuses[n] == "ok"}
                measured = self._measured(readings, statuses)
            fused = self._fuse(self._predict(state.belief, step, measured, events), step, measured)
            divergence_count = self._count_divergence(state.divergence_count, fused.normalized)
            status = "ok" if set(statuses.values()) == {"ok"} else "degraded"
        except Exception as error:  # noqa: BLE001 - a user's model may raise anything
            fused = self._reset(None if samples_until_stable else state.belief, step, measured)
            status = "reset" if fused.belief else "failed"
            divergence_count, samples_until_stable = 0, _SAMPLES_UNTIL_STABLE
            if state.belief or not state.samples_until_stable:
                cause = f"{type(error).__name__}: {error}"
                events.append(Event("reset", f"the estimator was started afresh after {cause}"))

        values = fused.report.sections["values"]
        for name in values.keys() & review.unobserved:
            values[name]["observed"] = False
        estimate = {
            "schema": SCHEMA,
            "site": self._name,
            "time": iso(time),
            "estimator": self._settings.chosen_estimator.kind,
            "status": status,
            **({"conditions": dict(review.conditions)} if review.conditions else {}),
            **fused.report.sections,
            "sensors": self._describe_sensors(fused, readings, statuses),
        }
        documents = [event_message(event, self._name, time) for event in events]
        state = SiteState(
            fused.belief, health, divergence_count, samples_until_stable, review.notes, values
        )
        return state, SampleResult(time, estimate, documents, fused.normalized, step)

    def _measured(self, readings: Mapping[str, float], statuses: Mapping[str, str]) -> Array:
        return np.array(
            [readings.get(n, math.nan) if statuses[n] == "ok" else math.nan for n in self._sensors]
        )

    def _predict(
        self, belief: Belief | None, step: Step, measured: Array, events: list[Event]
    ) -> Belief:
        if belief is not None and step.dt <= self._model.memory:
            return self._estimator.predict(belief, step)
        if belief is not None:
            message = f"no sample for {step.dt / 3600:.1f} h; the state starts from its prior"
            events.append(Event("gap", message))
        return self._restart(belief, step, measured)

    def _restart(self, belief: Belief | None, step: Step, measured: Array) -> Belief:
        """Start from the prior, but keep the lasting variables of an earlier belief."""
        prior = self._model.prior(measured)
        if belief is not None and self._lasting:
            prior = carry(self._estimator.moments(belief), prior, self._lasting)
        belief = self._estimator.start(prior)
        return (
            self._estimator.predict(belief, replace(step, dt=0.0)) if self._model.dated else belief
        )

    def _fuse(self, belief: Belief, step: Step, measured: Array) -> _Fused:
        update = self._estimator.update(belief, measured)
        # A checkpoint restores arrays in C order, and BLAS rounds differently in another.
        belief = {key: np.asarray(array, order="C") for key, array in update.belief.items()}
        normalized = zip(
            self._sensors, (update.innovation / update.variance**0.5).tolist(), strict=True
        )
        return _Fused(
            belief,
            self._report(belief, step),
            list(map(rounded, update.innovation.tolist())),
            {name: score for name, score in normalized if math.isfinite(score)},
        )

    def _reset(self, belief: Belief | None, step: Step, measured: Array) -> _Fused:
        try:
            return self._fuse(self._restart(belief, step, measured), step, measured)
        except Exception:  # noqa: BLE001 - the estimate says "failed"; the next sample tries again
            unknown = [math.nan] * len(self._sensors)
            report = Report({"values": {}, "parameters": {}}, unknown, unknown)
            return _Fused(None, report, unknown, {})

    @staticmethod
    def _count_divergence(so_far: int, normalized: Mapping[str, float]) -> int:
        if not normalized:
            return so_far
        if min(map(abs, normalized.values())) < _DIVERGED_SD:
            return 0
        if so_far + 1 >= _DIVERGED_SAMPLES:
            raise StepError(f"every sensor disagreed with it for {_DIVERGED_SAMPLES} samples")
        return so_far + 1

    def _describe_sensors(
        self, fused: _Fused, readings: Mapping[str, float], statuses: Mapping[str, str]
    ) -> Document:
        columns = fused.report.expected, fused.report.expected_sd, fused.innovation
        return {
            name: {
                "reading": readings.get(name),
                "estimate": _or_null(expected),
                "sd": _or_null(sd),
                "innovation": _or_null(innovation),
                "status": statuses[name],
            }
            for name, expected, sd, innovation in zip(self._sensors, *columns, strict=True)
        }


def _or_null(number: float) -> float | None:
    return number if math.isfinite(number) else None
