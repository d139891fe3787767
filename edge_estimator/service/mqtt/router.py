"""Which sites a topic is for, and the fewest subscriptions that serve them all."""

from collections.abc import Mapping
from functools import lru_cache

from paho.mqtt.matcher import MQTTMatcher

from edge_estimator.ingest.formats import format_class
from edge_estimator.settings.site import SiteSettings


class TopicRouter:
    """The cost of a look-up does not grow with the number of sites."""

    def __init__(self, sites: Mapping[str, SiteSettings], prefix: str) -> None:
        readers: dict[str, set[str]] = {}
        for name, site in sites.items():
            for sensor in site.sensors.values():
                if sensor.topic:
                    for topic in format_class(sensor.format).filters(sensor.topic):
                        readers.setdefault(topic, set()).add(name)
        self._own = f"{prefix}/site/", f"{prefix}/daemon/"
        self._readers = readers
        self._tree = MQTTMatcher()  # type: ignore[no-untyped-call]
        for topic in readers:
            self._tree[topic] = topic
        self.sites = lru_cache(maxsize=4096)(self._sites)
        # Some brokers deliver a message once for each subscription that it matches.
        self.filters = sorted(topic for topic in readers if not self._is_covered(topic))

    def _matches(self, topic: str) -> list[str]:
        return list(self._tree.iter_match(topic))  # type: ignore[no-untyped-call]

    def _sites(self, topic: str) -> tuple[str, ...]:
        if topic.count("/") > 256:  # the matcher recurses once a level
            return ()
        matches = self._matches(topic)
        if topic.startswith(self._own):  # a wildcard must not feed estimates back in
            matches = [match for match in matches if match.startswith(self._own)]
        return tuple(sorted({name for match in matches for name in self._readers[match]}))

    def _is_covered(self, topic: str) -> bool:
        return any(
            other != topic and (other.endswith("#") or not topic.endswith("#"))
            for other in self._matches(topic)
        )
