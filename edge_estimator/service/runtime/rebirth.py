"""Rate-limiting the Sparkplug rebirth requests that sites make."""

import time
from threading import Lock
from typing import ClassVar

from edge_estimator.ingest.messages import Message
from edge_estimator.ingest.reading import SECOND
from edge_estimator.service.logs import log
from edge_estimator.service.mqtt.connection import Outgoing

_PAUSE = 60
"""Seconds between requests on one topic, and the age beyond which a message prompts none."""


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
