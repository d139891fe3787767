"""Runs an estimator over a whole record, without a site's reordering and health checks."""

from collections.abc import Iterable, Iterator

from edge_estimator.estimators.protocol import Estimator, Update
from edge_estimator.models.terms import Array, Gaussian, Step


def run_filter(
    estimator: Estimator, samples: Iterable[tuple[Step, Array]], prior: Gaussian | None = None
) -> Iterator[Update]:
    """Yield each sample's update. The first sample corrects ``prior``, by default the model's."""
    belief = None
    for step, readings in samples:
        if belief is None:
            belief = estimator.start(prior or estimator.model.prior(readings))
        else:
            belief = estimator.predict(belief, step)
        update = estimator.update(belief, readings)
        belief = update.belief
        yield update
