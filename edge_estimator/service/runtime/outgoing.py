"""The messages that a site publishes: estimates, events, and requests to its devices."""

import math
import time
from collections import deque
from collections.abc import Sequence
from threading import Lock
from typing import ClassVar

from edge_estimator.ingest.messages import Message
from edge_estimator.ingest.reading import SECOND
from edge_estimator.service.logs import Throttle, log
from edge_estimator.service.mqtt.connection import Outgoing
from edge_estimator.settings.daemon import MqttSettings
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


class Spacing:
    """Lets a site's state out once in an interval, and at once if it calls for other action."""

    def __init__(self, interval: float) -> None:
        self._interval, self.next, self._decision = interval, -math.inf, object()

    def admits(self, decision: object) -> bool:
        """Return whether a state with this decision may go now, and if so count it as gone."""
        if (now := time.monotonic()) < self.next and decision == self._decision:
            return False
        self.next, self._decision = now + self._interval, decision
        return True


class Announcer:
    """Addresses one site's results, and remembers its latest events so as not to repeat them."""

    def __init__(self, mqtt: MqttSettings, site: str) -> None:
        self._mqtt, self._topic = mqtt, f"{mqtt.prefix}/site/{site}"
        self._heard: deque[int] = deque(maxlen=_REMEMBERED)
        self._spacing = Spacing(mqtt.publish_interval)
        self._held: tuple[SampleResult, bytes] | None = None

    @property
    def due(self) -> float:
        """The monotonic time at which ``release`` has an estimate to give."""
        return self._spacing.next if self._held else math.inf

    def samples(
        self, samples: Sequence[tuple[SampleResult, bytes]], retain: bool = True
    ) -> list[Outgoing]:
        """Return the messages for some samples' estimates, given as JSON, and for their events.

        Under a ``publish_interval``, only the newest estimate is kept, until it is released.
        """
        messages = []
        for sample, encoded in samples:
            if not self._mqtt.publish_interval:
                messages.append(self._estimate(sample, encoded, retain))
            messages += self.events(sample.events)
        if self._mqtt.publish_interval and retain and samples:
            self._held = samples[-1]
            messages += self.release()
        return messages

    def release(self) -> list[Outgoing]:
        """Return the estimate that is held back, if its time has come."""
        if not (held := self._held):
            return []
        if not self._spacing.admits([held[0].estimate.get(key) for key in ("valid", "conditions")]):
            return []
        self._held = None
        return [self._estimate(*held, retain=True)]

    def events(self, events: Sequence[Document]) -> list[Outgoing]:
        """Return the messages for those events that have not been published already."""
        if not events:
            return []
        heard = self._heard.copy()  # a rework's thread adds to it too
        fresh = [event for event in events if _key(event) not in heard]
        self._heard.extend(map(_key, fresh))
        return [announce(self._mqtt.prefix, event) for event in fresh]

    def health(self, health: Document) -> Outgoing:
        """Return the message on the model's fit."""
        return Outgoing(f"{self._topic}/health", encode(health), retain=True)

    def _estimate(self, sample: SampleResult, encoded: bytes, retain: bool) -> Outgoing:
        if not self._mqtt.publish_profile and "profile" in sample.estimate:
            encoded = encode({k: part for k, part in sample.estimate.items() if k != "profile"})
        return Outgoing(f"{self._topic}/estimate", encoded, retain)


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
