"""What a broker allows: the limits that it announces, and the pace that it turns out to take."""

import math
import secrets
import time
from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple

from edge_estimator.service.mqtt.credentials import Credentials, paho_client
from edge_estimator.settings.daemon import MqttSettings

_ASK_FOR = 3.0  # s
_SLOWER, _SLOWEST, _FIRST_GUESS, _UNLIMITED = 0.7, 0.5, 10.0, 10_000.0
"""The share of a rate to keep when the broker balks at it, and three rates in messages a second."""
_FIRST_HOLD, _LONGEST_HOLD = 60.0, 3600.0


class Limits(NamedTuple):
    """What a broker has announced in an MQTT 5 CONNACK."""

    retain: bool = True
    qos: int = 1
    packet_size: float = math.inf
    keepalive: float = math.inf

    @classmethod
    def of(cls, properties: Any) -> "Limits":
        return cls(
            bool(getattr(properties, "RetainAvailable", True)),
            min(getattr(properties, "MaximumQoS", 1), 1),
            getattr(properties, "MaximumPacketSize", math.inf),
            getattr(properties, "ServerKeepAlive", None) or math.inf,
        )

    def drawbacks(self) -> list[str]:
        """Return what users lose by these limits."""
        found = []
        if not self.retain:
            found.append("it retains nothing, so a new subscriber must wait for the next estimate")
        if not self.qos:
            found.append("it has no QoS 1, so messages can be lost")
        return found


def ask_for_limits(settings: MqttSettings, credentials: Credentials) -> Limits | None:
    """Return the limits that a bare MQTT 5 connection is told, or None. This blocks.

    MQTT 3.1.1 has no word for them, and a broker that refuses a will announces none.
    """
    found: list[Limits | None] = []
    five = settings.model_copy(update={"protocol": "5"})
    client = paho_client(five, credentials, f"edge-limits-{secrets.token_hex(5)}")
    client.on_connect = lambda *event: found.append(
        None if event[3].is_failure else Limits.of(event[4])
    )
    with suppress(OSError, ValueError):
        client.connect(settings.host, settings.broker_port, round(settings.keepalive))
        deadline = time.monotonic() + _ASK_FOR
        while not found and time.monotonic() < deadline and not client.loop(0.2):
            pass
        client.disconnect()
    return found[0] if found else None


class Pace:
    """Spaces messages out once a broker has balked, and tries twice the rate after a while."""

    def __init__(self) -> None:
        self._sent: deque[float] = deque()
        self._rate, self._since, self._hold, self._next = math.inf, 0.0, _FIRST_HOLD / 2, 0.0

    @property
    def rate(self) -> float:
        """The most messages a second."""
        doublings = min((time.monotonic() - self._since) // self._hold, 20)
        rate: float = self._rate * 2**doublings
        return rate if rate < _UNLIMITED else math.inf

    def delay(self) -> float:
        """Reserve the next turn to publish, and return the seconds until then."""
        if self._rate == math.inf:
            return 0.0
        now = time.monotonic()
        turn = max(self._next, now)
        self._next = turn + 1 / self.rate
        return turn - now

    def count(self) -> int:
        """Note a message, and return how many were sent in the second up to it."""
        self._sent.append(now := time.monotonic())
        while self._sent[0] < now - 1:
            self._sent.popleft()
        return len(self._sent)

    def slow_down(self, sent: int) -> None:
        """Take note that the broker balked at the last of so many messages in a second."""
        now, rate = time.monotonic(), self.rate
        if now - self._since > 1:  # the others of one burst tell nothing new
            self._hold = _FIRST_HOLD if rate == math.inf else min(2 * self._hold, _LONGEST_HOLD)
            self._rate = max(_SLOWER * min(max(sent, _FIRST_GUESS), rate), _SLOWEST)
            self._since, self._next = now, now + 1
