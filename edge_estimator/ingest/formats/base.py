"""What every payload format offers."""

from abc import ABC, abstractmethod
from typing import Any

from edge_estimator.ingest.records import Record


class Format(ABC):
    """Turns a topic and a payload into timed records of fields.

    Each site has its own instance. What it remembers must follow from the messages alone, in
    their order, because they are read again from the journal after a crash.
    """

    @staticmethod
    def filters(topic: str) -> list[str]:
        """The filters that a sensor with this ``topic`` hears, and takes its records from."""
        return [topic]

    @abstractmethod
    def decode(self, topic: str, payload: bytes) -> list[Record]:
        """The records in a message, if any. Raises nothing but Unusable."""

    def save(self) -> Any:
        """What it remembers, as JSON data; None if nothing."""
        return None

    def restore(self, state: Any) -> None:  # noqa: B027 - most formats remember nothing
        """Go on from what ``save`` gave."""

    def requests(self) -> list[tuple[str, bytes]]:
        """The topics and payloads that it has wanted published since the last call."""
        return []
