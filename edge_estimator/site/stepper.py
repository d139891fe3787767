"""Steps a site by one sample: it predicts, updates and reports, and resets after a failure."""

import json
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from edge_estimator.estimators.protocol import Belief, Estimator
from edge_estimator.models.review import Event, Review, SiteEvidence
from edge_estimator.models.terms import Array, Step, split_lead
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.adaptation import carry
from edge_estimator.site.health import WORKING, check_sensors, finding_of
from edge_estimator.site.health.findings import with_review, with_vote
from edge_estimator.site.health.innovations import Diverged, Fit, InnovationTest
from edge_estimator.site.learning import LearningGuard, Progress
from edge_estimator.site.output.estimate import EstimateWriter
from edge_estimator.site.output.messages import (
    SampleResult,
    encode,
    event_message,
)
from edge_estimator.site.output.report import Report, Reporter
from edge_estimator.site.state import Fallback, Remarks, SiteState, Turn
from edge_estimator.site.validity import FIRST_SAMPLES
from edge_estimator.site.workings import Workings

_SAMPLES_UNTIL_STABLE = 100
"""A second failure within this many samples also resets the learnt parameters."""
_BLAMELESS = (*WORKING, "silent", "frozen")
"""A suspect's readings still count when it takes one of these statuses."""


class Stepper:
    """A pure function from a state and a sample to the next state and its result."""

    def __init__(self, name: str, settings: SiteSettings, workings: bool = False) -> None:
        self._name, self._settings, self._keeps_workings = name, settings, workings
        self._estimator = settings.built_estimator
        self._model = self._estimator.model
        self._sensors = [sensor.name for sensor in self._model.measuring]
        self._noise = [sensor.noise for sensor in self._model.measuring]
        self._lasting = {i: i for i, v in enumerate(self._model.variables) if v.lasting}
        self._always_wanted = settings.built_model.reviews_derived
        self._report = Reporter(self._estimator)
        self._test, self._guard = InnovationTest(settings.built_model), LearningGuard(settings)
        self._write = EstimateWriter(name, settings, self._test)

    @np.errstate(all="ignore")  # an overflow shows as a result that is not finite
    def __call__(
        self,
        state: SiteState,
        time: int,
        step: Step,
        readings: Mapping[str, float],
        remarks: Remarks,
        wanted: bool,
    ) -> tuple[SiteState, SampleResult]:
        """Step by a sample. Unless it is ``wanted``, its estimate may be left empty."""
        settings, health = self._settings, state.health
        for note in remarks.notes:
            if note.sensor and note.sensor in health:
                health = {**health, note.sensor: health[note.sensor]._replace(spike=None)}
        health, events = check_sensors(settings, health, time, step, readings)
        events += [Event("note", note.text, note.sensor) for note in remarks.notes]
        findings = {name: finding_of(settings.sources[name], h) for name, h in health.items()}
        if not state.health:
            events += [
                Event("option_doubted", text)
                for text in settings.model.options.questionable_choices()
            ]
        carried = state.fit, state.progress, state.samples, remarks
        turn = Turn(step, readings, health, findings, events, Review(step.inputs), *carried)
        turn.noise = self._noise
        samples_until_stable = max(state.samples_until_stable - 1, 0)
        belief: Belief | None
        try:
            self._review(turn, state)
            belief = self._filter(turn, state)
            rates = self._report.rates_after(state.belief, turn.step, state.values)
            # Only a filter in trouble comes to impossible results, which the full report finds.
            wanted = wanted or self._always_wanted or not self._is_calm(state, turn)
            if wanted:
                report = self._report(belief, turn, rates)
            else:
                report = self._report.brief(belief, rates, turn.review.values)
            self._test_fit(turn, report)
        except Exception as error:  # noqa: BLE001 - a user's model may raise anything
            # A filter that misses by little is wrong in its state, and not in what it has learnt.
            narrowly = isinstance(error, Diverged) and not turn.fit.dissenting
            belief, report = self._reset(
                turn, state.belief if narrowly or not samples_until_stable else None
            )
            samples_until_stable, wanted = _SAMPLES_UNTIL_STABLE, True
            if state.belief or not state.samples_until_stable:
                cause = f"{type(error).__name__}: {error}"
                events.append(Event("reset", f"the estimator was started afresh after {cause}"))

        estimate = self._write(turn, time, report) if wanted else {}
        documents = [event_message(event, self._name, time) for event in events]
        state = SiteState(
            belief,
            health,
            turn.fit,
            turn.progress,
            turn.fallback,
            turn.samples,
            samples_until_stable,
            turn.review.notes,
            report.sections["values"],
            state.noted,
        )
        result = SampleResult(
            time, estimate, documents, self._normalized(turn), turn.step, step.inputs
        )
        if self._keeps_workings:
            workings = Workings(self._estimator, self._report, self._write, time, turn, belief)
            result = result._replace(workings=workings)
        return state, result

    def _is_calm(self, state: SiteState, turn: Turn) -> bool:
        unsettled = state.samples_until_stable or turn.fit.diverged or turn.samples < FIRST_SAMPLES
        return not unsettled and max(turn.ratios.values(), default=0.0) <= 1

    def _review(self, turn: Turn, state: SiteState) -> None:
        """Let the model inspect the readings that have passed the site's own checks."""
        trusted = {
            name: value
            for name, value in turn.readings.items()
            if turn.findings[split_lead(name)[0]].status == "ok"
        }
        evidence = SiteEvidence(turn.step, trusted, state.model_state, state.values)
        evidence.suspects = [name for name, finding in turn.findings.items() if finding.suspect]
        evidence.told = turn.remarks.notes
        review = self._model.review(evidence)
        if review.events or not all(type(v) in (str, bool) for v in review.conditions.values()):
            # What JSON cannot hold must fail here, where the site can go on and say so.
            conditions, _ = json.loads(encode([review.conditions, review.events]))
            review = review._replace(conditions=conditions)
        turn.findings = with_review(turn.findings, review)
        turn.review = review
        if review.noise:
            pairs = zip(self._sensors, self._noise, strict=True)
            turn.noise = [review.noise.get(name, usual) for name, usual in pairs]
        turn.step = Step(turn.step.time, turn.step.dt, review.inputs)
        turn.events += review.events

    def _filter(self, turn: Turn, state: SiteState) -> Belief:
        """Predict, test the readings, and update with those that pass."""
        estimator, measured = self._for(turn), self._measured(turn)
        origin, fallback = state.belief, state.fallback
        if fallback and any(turn.findings[n].status not in _BLAMELESS for n in fallback.without):
            # A suspect has failed, so all that its latest readings did is undone.
            origin, fallback = fallback.belief, None
        predicted = self._predict(origin, turn, measured)
        update = estimator.update(predicted, measured)
        turn.ratios = self._test.ratios(turn.measured, update)
        # A model that tests a sensor itself knows better why it may differ from its twin.
        out = self._test.vote(turn.fit, turn.ratios, exempt=turn.review.findings)
        if out or turn.fit.outvoted:
            out, events = with_vote(turn.findings, turn.fit.outvoted, out)
            turn.fit = turn.fit._replace(outvoted=out)
            turn.events += events
            update = estimator.update(predicted, self._measured(turn))
        turn.update = update
        turn.samples = min(turn.samples + bool(turn.ratios), FIRST_SAMPLES)
        hold = any(f.doubted or f.new for f in turn.findings.values() if f.status in WORKING)
        belief, turn.progress = self._guard.restrain(
            turn.progress, predicted, turn.update.belief, turn.step.dt, hold
        )
        without = [n for n, f in turn.findings.items() if f.suspect and f.status in WORKING]
        if without and origin and turn.step.dt <= self._model.memory:
            if fallback and not set(without).isdisjoint(fallback.without):
                origin = fallback.belief
            turn.fallback = self._step_without(without, origin, turn)
        return _in_c_order(belief)

    def _test_fit(self, turn: Turn, report: Report) -> None:
        """Follow how well the filter heeds its readings. Raises Diverged."""
        residuals = self._test.residuals(turn.measured, report.expected, turn.noise)
        in_use = [name for name in self._sensors if turn.findings[name].status in WORKING]
        turn.fit = turn.fit.after(turn.ratios, residuals, in_use)
        turn.fit.check(residuals)

    def _step_without(self, without: list[str], belief: Belief, turn: Turn) -> Fallback:
        """Step a second belief that takes nothing from some sensors, nor from their inputs."""
        own = tuple(f"/{name}" for name in without)
        inputs = {key: value for key, value in turn.step.inputs.items() if not key.endswith(own)}
        ahead = self._estimator.predict(belief, replace(turn.step, inputs=inputs))
        measured = np.where([n in without for n in self._sensors], math.nan, turn.measured)
        after = self._for(turn).update(ahead, measured).belief
        after, _ = self._guard.restrain(turn.progress, ahead, after, 0.0, hold=True)
        return Fallback(_in_c_order(after), without)

    def _for(self, turn: Turn) -> Estimator:
        """Return the estimator, with the sensors as noisy as they are at this sample."""
        if turn.noise == self._noise:
            return self._estimator
        return self._estimator.with_noise(np.square(turn.noise))

    def _measured(self, turn: Turn) -> Array:
        """Note and return the readings ``[m]`` to correct the state with, NaN for the others."""
        readings, findings, ignored = turn.readings, turn.findings, turn.review.ignored
        turn.measured = [
            readings.get(n, math.nan) - f.offset
            if (f := findings[n]).status == "ok" and n not in ignored
            else math.nan
            for n in self._sensors
        ]
        return np.array(turn.measured)

    def _predict(self, belief: Belief | None, turn: Turn, measured: Array) -> Belief:
        if belief is not None and turn.step.dt <= self._model.memory:
            turn.prediction = belief, self._estimator.predict(belief, turn.step)
            return turn.prediction[1]
        if belief is not None:
            message = f"no sample for {turn.step.dt / 3600:.1f} h; the state starts from its prior"
            turn.events.append(Event("gap", message))
        turn.fit = Fit()
        return self._restart(belief, turn, measured)

    def _restart(self, belief: Belief | None, turn: Turn, measured: Array) -> Belief:
        """Start from the prior, but keep the lasting variables of an earlier belief."""
        prior, turn.samples, turn.prediction = self._model.prior(measured), 0, None
        if belief is None:
            turn.progress = Progress()
        elif self._lasting:
            prior = carry(self._estimator.moments(belief), prior, self._lasting)
        belief = self._estimator.start(prior)
        if self._model.dated:
            return self._estimator.predict(belief, replace(turn.step, dt=0.0))
        return belief

    def _reset(self, turn: Turn, kept: Belief | None) -> tuple[Belief | None, Report]:
        turn.status, turn.ratios, turn.fallback, measured = "reset", {}, None, self._measured(turn)
        try:
            turn.update = self._for(turn).update(self._restart(kept, turn, measured), measured)
            belief = _in_c_order(turn.update.belief)
            rates = self._report.mean_rates(None, turn.step, {})
            return belief, self._report(belief, turn, rates)
        except Exception:  # noqa: BLE001 - the estimate says "failed"; the next sample tries again
            turn.status, turn.update, unknown = "failed", None, [math.nan] * len(self._sensors)
            return None, Report({"values": {}, "parameters": {}}, unknown, unknown)

    def _normalized(self, turn: Turn) -> dict[str, float]:
        if turn.update is None:
            return {}
        scores = (turn.update.innovation / np.sqrt(turn.update.variance)).tolist()
        return {n: z for n, z in zip(self._sensors, scores, strict=True) if math.isfinite(z)}


def _in_c_order(belief: Belief) -> Belief:
    """Return a belief as a checkpoint restores it, since BLAS rounds differently in each order."""
    return {key: np.asarray(array, order="C") for key, array in belief.items()}
