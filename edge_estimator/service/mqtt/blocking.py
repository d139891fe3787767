"""A plain blocking client, for the commands that talk to a broker beside the daemon."""

import threading
from collections.abc import Callable, Sequence
from typing import Any, Self

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from edge_estimator.service.mqtt.credentials import load_credentials
from edge_estimator.settings.daemon import MqttSettings
from edge_estimator.settings.errors import InputError

_PATIENCE = 10.0


class BlockingClient:
    """Connected within ``with``. It has a session of its own, so the daemon's is left alone."""

    def __init__(self, settings: MqttSettings) -> None:
        self._settings, credentials = settings, load_credentials(settings)
        protocol = paho.MQTTv5 if settings.protocol == "5" else paho.MQTTv311
        self._client = paho.Client(CallbackAPIVersion.VERSION2, protocol=protocol)
        self._client.username_pw_set(settings.username, credentials.password)  # type: ignore[arg-type]
        if credentials.tls:
            self._client.tls_set_context(credentials.tls)
        self._client.on_connect = self._client.on_subscribe = self._on_answer
        self._answered = threading.Event()
        self._refusal: object = None

    def __enter__(self) -> Self:
        try:
            self._client.connect(self._settings.host, self._settings.broker_port)
        except OSError as error:
            raise self._error(error) from None
        self._client.loop_start()
        self._await_answer()
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic: str, payload: bytes) -> None:
        """At QoS 1; returns when the broker has the message."""
        sent = self._client.publish(topic, payload, qos=1)
        if not sent.rc:
            sent.wait_for_publish(_PATIENCE)
        if sent.rc or not sent.is_published():
            raise self._error("it has stopped answering")

    def subscribe(self, filters: Sequence[str], receive: Callable[[str, bytes], None]) -> None:
        """``receive`` is called on another thread."""
        self._client.on_message = lambda _c, _d, m: receive(m.topic, bytes(m.payload))
        self._client.subscribe([(topic, 1) for topic in filters])
        self._await_answer()

    def _on_answer(self, _client: Any, _data: Any, _id: Any, answer: Any, _more: Any) -> None:
        reasons = answer if isinstance(answer, list) else [answer]
        self._refusal = next((reason for reason in reasons if reason.is_failure), None)
        self._answered.set()

    def _await_answer(self) -> None:
        if not self._answered.wait(_PATIENCE) or self._refusal is not None:
            raise self._error(self._refusal or "it does not answer")
        self._answered.clear()

    def _error(self, cause: object) -> InputError:
        broker = f"{self._settings.host}:{self._settings.broker_port}"
        return InputError(
            f"mqtt: cannot use the broker at {broker}: {cause}; start it, or check [mqtt]"
        )
