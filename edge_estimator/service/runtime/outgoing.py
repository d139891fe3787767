"""The messages that a site publishes: estimates, events, and requests to its devices."""

import time
from collections import deque
from collections.abc import Sequence
from threading import Lock
from typing import ClassVar

from edge_estimator.ingest.messages import Message
from edge_estimator.ingest.reading import SECOND
from edge_estimator.service.logs import Throttle, log
from edge_estimator.service.mqtt.connection import Outgoing
from edge_estimator.site.output.messages import Document, SampleResult, encode

_event_log = Throttle()
_PAUSE = 60
"""Seconds between requests on one topic, and the age beyond which a message prompts none."""
_REMEMBERED = 500


def announce(prefix: str, event: Document) -> Outgoing:
    """Log a site's event, and return it as a message to publish."""
    fields = {key: event[key] for key in ("site", "kind", "sensor", "time") if event[key]}
    _event_log.warning((event["site"], event["kind"], event["sensor"]), event["message"], **fields)
    return Outgoing(f"{prefix}/site/{event['site']}/event", encode(event), retain=False)


class Announcer:
    """Addresses one site's results, and remembers its latest events so as not to repeat them."""

    def __init__(self, prefix: str, site: str) -> None:
        self._prefix, self._topic = prefix, f"{prefix}/site/{site}"
        self._heard: deque[int] = deque(maxlen=_REMEMBERED)

    def sample(self, sample: SampleResult, estimate: bytes, retain: bool = True) -> list[Outgoing]:
        """Return the messages for a sample's estimate, given as JSON, and for its events."""
        return [Outgoing(f"{self._topic}/estimate", estimate, retain), *self.events(sample.events)]

    def events(self, events: Sequence[Document]) -> list[Outgoing]:
        """Return the messages for those events that have not been published already."""
        if not events:
            return []
        heard = self._heard.copy()  # a rework's thread adds to it too
        fresh = [event for event in events if _key(event) not in heard]
        self._heard.extend(map(_key, fresh))
        return [announce(self._prefix, event) for event in fresh]

    def health(self, health: Document) -> Outgoing:
        """Return the message on the model's fit."""
        return Outgoing(f"{self._topic}/health", encode(health), retain=True)


def _key(event: Document) -> int:
    return hash((event["time"], event["kind"], event["sensor"], event["message"]))


class RebirthLimiter:
    """Limits rebirth requests to one a minute per topic, across all sites."""

    _sent: ClassVar[dict[str, float]] = {}
    _lock = Lock()

    def __init__(self) -> None:
        self._began = time.time_ns() // 1000

    def admit(self, requests: list[tuple[str, bytes]], cause: Message) -> list[Outgoing]:
        """Return the requests to publish. An old or replayed message prompts none."""
        if not requests or cause.arrival < max(self._began, (time.time() - _PAUSE) * SECOND):
            return []
        now, admitted = time.monotonic(), []
        with self._lock:
            for topic in [topic for topic, sent in self._sent.items() if now - sent >= _PAUSE]:
                del self._sent[topic]
            for topic, payload in requests:
                if topic not in self._sent:
                    self._sent[topic] = now
                    log.info("sending a command", topic=topic[:200])
                    # Sparkplug's specification demands QoS 0 for commands.
                    admitted.append(Outgoing(topic, payload, retain=False, qos=0))
        return admitted
