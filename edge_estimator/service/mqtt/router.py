"""Routing topics to the sites that read them, with the fewest subscriptions."""

import hashlib
from collections.abc import Collection, Mapping
from functools import lru_cache
from itertools import zip_longest

from edge_estimator.ingest.formats import format_class
from edge_estimator.ingest.stream import OWN
from edge_estimator.ingest.topics import TopicMatcher
from edge_estimator.settings.daemon import MqttSettings
from edge_estimator.settings.site import SiteSettings


def own_topics(prefix: str) -> tuple[str, str]:
    """Return the beginnings of the topics that the daemon itself publishes on."""
    return f"{prefix}/site/", f"{prefix}/daemon/"


def note_topic(prefix: str, site: str) -> str:
    """Return the topic on which a site takes notes, if ``mqtt.notes`` is on."""
    return f"{prefix}/site/{site}/note"


def partition_of(site: str, partitions: int) -> int:
    """Return a site's partition, which is the same in every process and release."""
    return int.from_bytes(hashlib.sha256(site.encode()).digest()[:8]) % partitions


class TopicRouter:
    """``sites(topic)`` names the sites that read a topic. ``filters`` are the subscriptions."""

    def __init__(self, sites: Mapping[str, SiteSettings], mqtt: MqttSettings) -> None:
        self._readers: dict[str, set[str]] = {}
        self._notes = {note_topic(mqtt.prefix, name): (name,) * mqtt.notes for name in sites}
        if mqtt.notes:
            self._readers[note_topic(mqtt.prefix, "+")] = set()
        for name, site in sites.items():
            for sensor in site.sensors.values():
                if sensor.topic:
                    for topic in format_class(sensor.format).filters(sensor.topic):
                        self._readers.setdefault(topic, set()).add(name)
        self._own = own_topics(mqtt.prefix)
        self._matcher = TopicMatcher((topic, topic) for topic in self._readers)
        self.sites = lru_cache(maxsize=4096)(self._sites)
        # Some brokers deliver a message once for each subscription that it matches.
        self.filters = _without_overlaps(self._readers)

    def _sites(self, topic: str) -> tuple[str, ...]:
        if topic in self._notes or topic.startswith(OWN):
            return self._notes.get(topic, ())
        matches = self._matcher.match(topic)
        if topic.startswith(self._own):  # a wildcard must not feed estimates back in
            matches = [match for match in matches if match.startswith(self._own)]
        return tuple(sorted({name for match in matches for name in self._readers[match]}))


def _without_overlaps(filters: Collection[str]) -> list[str]:
    """Return filters that match all that these do, and of which no two match the same topic."""
    by_shape: dict[tuple[str, ...], set[tuple[str, ...]]] = {}
    waiting = [tuple(topic.split("/")) for topic in sorted(filters) if "+" in topic or "#" in topic]
    while waiting:
        levels = waiting.pop()
        # Filters with their wildcards in the same places overlap only if they are equal.
        shape = tuple(level * (level in "+#") for level in levels)
        others = ((own, other) for key, own in by_shape.items() if key != shape for other in own)
        for own, other in others:
            if both := _union(levels, other):
                own.remove(other)
                waiting.append(both)
                break
        else:
            by_shape.setdefault(shape, set()).add(levels)
    wild = {"/".join(levels) for own in by_shape.values() for levels in own}
    matcher = TopicMatcher((topic, topic) for topic in wild)
    plain = (topic for topic in filters if "+" not in topic and "#" not in topic)
    return sorted(wild.union(topic for topic in plain if not matcher.match(topic)))


def _union(one: tuple[str, ...], other: tuple[str, ...]) -> tuple[str, ...] | None:
    """Return the narrowest filter that covers two, or None if no topic matches both."""
    if one[0] != other[0] and "$" in (one[0][:1], other[0][:1]):
        return None  # no wildcard matches a first level that begins so
    levels: list[str] = []
    for a, b in zip_longest(one, other):
        if "#" in (a, b):
            return (*levels, "#")
        if a is None or b is None or (a != b and "+" not in (a, b)):
            return None
        levels.append(a if a == b else "+")
    return tuple(levels)
