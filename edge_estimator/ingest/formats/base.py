"""The base classes of payload formats."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

from edge_estimator.ingest.reading import SECOND, Skip
from edge_estimator.ingest.records import Record
from edge_estimator.models.terms import Role
from edge_estimator.settings.sensor import ResolvedSensor
from edge_estimator.settings.site import SiteSettings

_TIMES_BEFORE_EXPIRY = 4


class Format(ABC):
    """Turns a topic and a payload into timed records of fields.

    Each site has its own instance. What it remembers must follow from the messages alone, in
    their order, because they are read again from the journal after a crash.
    """

    @classmethod
    def for_site(cls, site: SiteSettings) -> Self:
        """Return a site's own instance."""
        return cls()

    @staticmethod
    def filters(topic: str) -> list[str]:
        """Return the filters to subscribe to for a sensor with this ``topic``."""
        return [topic]

    @abstractmethod
    def decode(self, topic: str, payload: bytes) -> list[Record]:
        """Return the records in a message, if any. Raises nothing but Unusable."""

    def save(self) -> Any:
        """Return what the format remembers, as JSON data, or None."""
        return None

    def restore(self, state: Any) -> None:  # noqa: B027 - most formats remember nothing
        """Go on from what ``save`` gave."""

    def requests(self) -> list[tuple[str, bytes]]:
        """Return the topics and payloads that it has wanted published since the last call."""
        return []


class ImpliedValues(NamedTuple):
    """What a message tells beside its new values."""

    standing: Sequence[Record] = ()
    """Values that still hold."""
    since: int | None = 0
    """The time of the sender's message before, in microseconds; None for a full statement."""
    until: int = 0
    remarks: Sequence[Skip] = ()

    def is_due(self, site: SiteSettings, sensor: str) -> bool:
        """Return whether a sensor's standing value is to be a reading again.

        That is often enough for it not to expire, and no more: a repeat is no new measurement.
        An amount, such as the rain since the last reading, would count twice.
        """
        quantity = site.sources[sensor].quantity
        if quantity.role in (Role.AMOUNT, Role.STEADY_AMOUNT):
            return False
        period = min(quantity.valid_for, site.stale_seconds) * SECOND / _TIMES_BEFORE_EXPIRY
        return self.since is None or self.until // period > self.since // period


class ByException(Format):
    """Hears more than a sensor's own topic, to know that nothing was missed."""

    implied = ImpliedValues()
    """By the message that was decoded last."""

    @staticmethod
    @abstractmethod
    def sender(topic: str) -> dict[str, str]:
        """Return the tags of the records that belong to a sensor's topic."""

    @classmethod
    def with_sender_select(cls, source: ResolvedSensor) -> ResolvedSensor:
        """Return the sensor with a ``select`` for the sender that its topic names."""
        given = source.settings
        select = (*given.select, *cls.sender(given.topic or "").items())
        return replace(source, settings=given.model_copy(update={"select": select}))
