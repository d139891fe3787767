"""A blocking MQTT client, for the commands that use a broker beside the daemon."""

import secrets
import socket
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from edge_estimator.service.logs import fix_for
from edge_estimator.service.mqtt.client import BROKER_FIXES
from edge_estimator.service.mqtt.credentials import load_credentials, paho_client
from edge_estimator.settings.daemon import MqttSettings
from edge_estimator.settings.errors import InputError

_TIMEOUT, _POLL = 10.0, 0.2


class BlockingClient:
    """A client that is connected inside ``with``. Every method raises InputError if that fails.

    It has a random client id, since the daemon's would throw the daemon off the broker. It has no
    thread, so it reads from the broker only while one of its methods runs.
    """

    def __init__(self, settings: MqttSettings) -> None:
        self._settings, self.broker = settings, settings.address
        self._answers: list[Any] = []
        self._inbox: deque[Any] = deque()
        client_id = f"edge-listen-{secrets.token_hex(5)}"
        self._client = client = paho_client(settings, load_credentials(settings), client_id)
        client.on_connect = lambda *event: self._answers.append(event[3])
        client.on_subscribe = lambda *event: self._answers.extend(event[3])
        client.on_message = lambda *event: self._inbox.append(event[2])

    def __enter__(self) -> Self:
        settings = self._settings
        try:
            self._client.connect(settings.host, settings.broker_port, round(settings.keepalive))
        except (OSError, ValueError) as error:
            raise self._error(str(error)) from None
        if isinstance(tcp := self._client.socket(), socket.socket):
            tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or a publish may wait 40 ms
        if (answer := self._next_answer()).is_failure:
            raise self._error(f"it refused: {answer}")
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()

    def publish(self, topic: str, payload: bytes) -> None:
        """Publish at QoS 1, and return when the broker has the message."""
        sent = self._client.publish(topic, payload, qos=1)
        if sent.rc or not self._run_until(sent.is_published, _TIMEOUT):
            raise self._error("it has stopped answering")

    def subscribe(self, topic: str, qos: int = 0) -> None:
        """Subscribe to a topic filter, whose messages ``receive`` then returns."""
        self._client.subscribe(topic, qos)
        if self._next_answer().is_failure:
            raise self._error(f"it refused {topic}", "give a --topic that this user may read")

    def receive(self, timeout: float) -> tuple[str, bytes] | None:
        """Return the next message's topic and payload, or None if none comes in time."""
        while self._run_until(lambda: self._inbox, timeout):
            message = self._inbox.popleft()
            with suppress(UnicodeDecodeError):
                return message.topic, bytes(message.payload)
        return None

    def _next_answer(self) -> Any:
        if not self._run_until(lambda: self._answers, _TIMEOUT):
            raise self._error("it does not answer")
        return self._answers.pop()

    def _run_until(self, condition: Callable[[], object], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not condition() and time.monotonic() < deadline:
            if self._client.loop(_POLL) and not condition():
                raise self._error("it closed the connection")
        return bool(condition())

    def _error(self, reason: str, fix: str | None = None) -> InputError:
        fix = fix or fix_for(reason, BROKER_FIXES)
        return InputError(f"cannot use the broker at {self.broker}: {reason}; {fix}")
