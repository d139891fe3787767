"""Routing topics to the sites that read them, with the fewest subscriptions."""

from collections.abc import Mapping
from functools import lru_cache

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
        self.filters = sorted(topic for topic in self._readers if not self._is_covered(topic))

    def _sites(self, topic: str) -> tuple[str, ...]:
        if topic in self._notes or topic.startswith(OWN):
            return self._notes.get(topic, ())
        matches = self._matcher.match(topic)
        if topic.startswith(self._own):  # a wildcard must not feed estimates back in
            matches = [match for match in matches if match.startswith(self._own)]
        return tuple(sorted({name for match in matches for name in self._readers[match]}))

    def _is_covered(self, topic: str) -> bool:
        return any(
            other != topic and (other.endswith("#") or not topic.endswith("#"))
            for other in self._matcher.match(topic)
        )
