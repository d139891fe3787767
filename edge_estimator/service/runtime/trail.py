"""What a site's turn leaves for the history."""

from dataclasses import dataclass, field

from edge_estimator.ingest.messages import Message, Skip
from edge_estimator.site.health import Health
from edge_estimator.site.output.messages import Document, SampleResult


@dataclass(slots=True)
class Trail:
    """It includes what is worked out again after a crash, and is not published again."""

    estimates: list[tuple[SampleResult, bytes]] = field(default_factory=list)
    """Each outcome, and its estimate as JSON."""
    skipped: list[tuple[Message, Skip]] = field(default_factory=list)
    health: Document | None = None
    """The model's, if it was tested."""
    sensors: Health = field(default_factory=dict)
