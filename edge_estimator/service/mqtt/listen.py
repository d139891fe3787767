"""Overhearing a broker, as a guest that publishes nothing and leaves no session behind."""

import secrets
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from edge_estimator.service.mqtt.credentials import load_credentials
from edge_estimator.settings.daemon import MqttSettings
from edge_estimator.settings.errors import InputError

_PATIENCE, _TICK = 10.0, 0.2
_CONNECTION_FIX = "check mqtt.host, mqtt.port, mqtt.tls and mqtt.protocol, and that the broker runs"


class Listener:
    """Has a client id of its own: with the daemon's, it would throw the daemon off the broker."""

    def __init__(self, settings: MqttSettings) -> None:
        self._settings, credentials = settings, load_credentials(settings)
        self.broker = f"{settings.host}:{settings.broker_port}"
        self._answers: list[Any] = []
        self._messages: list[paho.MQTTMessage] = []
        self._client = client = paho.Client(
            CallbackAPIVersion.VERSION2,
            f"edge-listen-{secrets.token_hex(5)}",
            protocol=paho.MQTTv5 if settings.protocol == "5" else paho.MQTTv311,
            reconnect_on_failure=False,
        )
        client.username_pw_set(settings.username, credentials.password)  # type: ignore[arg-type]
        if credentials.tls:
            client.tls_set_context(credentials.tls)
        client.on_connect = lambda *event: self._answers.append(event[3])
        client.on_subscribe = lambda *event: self._answers.extend(event[3])
        client.on_message = lambda *event: self._messages.append(event[2])

    def open(self, topic: str) -> None:
        """Connect and subscribe, or raise InputError."""
        settings = self._settings
        try:
            self._client.connect(settings.host, settings.broker_port, round(settings.keepalive))
        except (OSError, ValueError) as error:
            raise self._failure(str(error), _CONNECTION_FIX) from None
        if (answer := self._answer()).is_failure:
            raise self._failure(f"it refused: {answer}", "check mqtt.username and the password")
        self._client.subscribe(topic)
        if self._answer().is_failure:
            raise self._failure(f"it refused {topic}", "give a --topic that this user may read")

    def messages(self) -> Iterator[tuple[str, bytes]]:
        """Those of the next moment, without the daemon's own. Raises ConnectionError."""
        if self._client.loop(_TICK):
            raise ConnectionError
        heard, self._messages = self._messages, []
        own = f"{self._settings.prefix}/site/", f"{self._settings.prefix}/daemon/"
        for message in heard:
            with suppress(UnicodeDecodeError):
                if not message.topic.startswith(own):
                    yield message.topic, bytes(message.payload)

    def close(self) -> None:
        """Leave the broker."""
        self._client.disconnect()

    def _answer(self) -> Any:
        deadline = time.monotonic() + _PATIENCE
        while not self._answers:
            if self._client.loop(_TICK) and not self._answers:
                raise self._failure("it closed the connection", _CONNECTION_FIX)
            if time.monotonic() > deadline:
                raise self._failure("it does not answer", _CONNECTION_FIX)
        return self._answers.pop()

    def _failure(self, reason: str, fix: str) -> InputError:
        return InputError(f"cannot listen to {self.broker}: {reason}; {fix}")
