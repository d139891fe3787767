"""What a smoother needs of a sample: how its filters stepped, and how to write it again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from edge_estimator.estimators.numerics.kalman import Bounds
from edge_estimator.estimators.protocol import Belief, Estimator
from edge_estimator.models.protocol import StepError
from edge_estimator.models.review import FilterStep, Prediction
from edge_estimator.models.terms import Gaussian
from edge_estimator.site.output.estimate import EstimateWriter
from edge_estimator.site.output.messages import Document
from edge_estimator.site.output.report import Reporter
from edge_estimator.site.state import Turn


@dataclass(frozen=True)
class Workings:
    """A sample's turn and its corrected belief, with the parts of the site that made them."""

    estimator: Estimator
    report: Reporter
    write: EstimateWriter
    time: int
    turn: Turn
    belief: Belief | None

    def steps(self) -> list[FilterStep]:
        """Return the step of the estimator and those of the model's own filters, if they ran."""
        if self.belief is None:
            return []
        after = self.estimator.moments(self.belief)
        own = [own.last_step() for own in self.turn.review.own_filters]
        return [FilterStep(self._predictions(after), after), *own]

    @np.errstate(all="ignore")
    def revise(
        self, before: Sequence[Gaussian], states: Sequence[Gaussian], last: Document
    ) -> Document | None:
        """Return the estimate for the filters' smoothed ``states``, or None if it is not possible.

        ``before`` and ``last`` are the previous sample's smoothed states and estimate.
        """
        if self.belief is None:
            return None
        review, bounds = self.turn.review, Bounds.of(self.estimator.model)
        for own, state in zip(review.own_filters, states[1:], strict=True):
            review = own.revise(review, state)
        turn, (state, *_) = replace(self.turn, review=review), states
        follows = turn.prediction and len(before[0].mean) == len(state.mean)
        try:
            start = bounds.clip(before[0].mean) if follows else None
            rates = self.report.mean_rates(start, turn.step, last.get("values", {}))
            inside = Gaussian(bounds.clip(state.mean), state.covariance)
            return self.write(turn, self.time, self.report(self.belief, turn, rates, inside))
        except StepError:
            return None

    def _predictions(self, after: Gaussian) -> list[Prediction]:
        """Return the estimator's own predicted mean, with the model's tangent for the rest.

        What the site took back of an update is no news of the past, so it counts as a further step.
        """
        turn, model = self.turn, self.estimator.model
        if turn.prediction is None or turn.update is None:
            return []
        before, predicted = map(self.estimator.moments, turn.prediction)
        try:
            F = model.linearize_advance(before.mean, turn.step)[1]
        except StepError:
            return []
        covariance = F @ before.covariance @ F.T + model.process_noise(before.mean, turn.step)
        steps = [Prediction(before, F, Gaussian(predicted.mean, covariance))]
        updated = self.estimator.moments(turn.update.belief)
        if not np.array_equal(updated.mean, after.mean):
            steps.append(Prediction(updated, np.eye(len(after.mean)), after))
        return steps
