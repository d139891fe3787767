"""Matching topics against MQTT topic filters, as a broker does."""

from collections.abc import Iterable
from typing import Generic, TypeVar

from paho.mqtt.matcher import MQTTMatcher

T = TypeVar("T")

_MAX_LEVELS = 256
"""paho's matcher recurses once for each level of a topic, so a deeper topic matches nothing."""


class TopicMatcher(Generic[T]):
    """Holds values by topic filter. A look-up does not get slower with more filters."""

    def __init__(self, entries: Iterable[tuple[str, T]]) -> None:
        self._tree = MQTTMatcher()  # type: ignore[no-untyped-call]
        by_filter: dict[str, list[T]] = {}
        for topic_filter, value in entries:
            self._tree[topic_filter] = values = by_filter.setdefault(topic_filter, [])
            values.append(value)

    def match(self, topic: str) -> list[T]:
        """Return the values of all filters that match a topic."""
        if topic.count("/") > _MAX_LEVELS:
            return []
        return [v for values in self._tree.iter_match(topic) for v in values]  # type: ignore[no-untyped-call]
