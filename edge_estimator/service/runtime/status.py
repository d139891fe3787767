"""Where a site stands now, for those who follow its state and not its history."""

from typing import NamedTuple

from edge_estimator.ingest.reading import SECOND
from edge_estimator.site.output.messages import Document, SampleResult


class LatestEstimate(NamedTuple):
    """It goes into checkpoints as JSON."""

    time: float = 0.0
    """The Unix time of the newest sample, or of its arrival if a clock is ahead."""
    status: str | None = None
    estimate: Document | None = None
    """The newest that did not fail."""
    replaying: bool = False
    """Whether the site is still on its way back to where it was before a crash."""

    def after(self, outcome: SampleResult, arrival: int) -> "LatestEstimate":
        """With the newest sample's outcome."""
        status = outcome.estimate["status"]
        estimate = self.estimate if status == "failed" else outcome.estimate
        return LatestEstimate(min(outcome.time, arrival) / SECOND, status, estimate)
