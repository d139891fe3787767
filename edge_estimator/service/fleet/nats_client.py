"""The connection to NATS, and requests that are retried through a change of leader."""

import asyncio
import ssl
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TypeVar

from nats.aio.client import Client
from nats.errors import Error
from nats.js.errors import APIError

from edge_estimator.service.concurrency import Backoff
from edge_estimator.service.logs import Throttle, fix_for, log
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.credentials import load_credentials
from edge_estimator.settings.daemon import ClusterSettings, MqttSettings
from edge_estimator.settings.errors import InputError, require_extra

T = TypeVar("T")

_TIMEOUT, _FIRST_WAIT, _LONGEST_WAIT = 2.0, 0.1, 2.0
_HEADERS = 512
"""Bytes to leave for headers, which the server counts as payload."""
_FIXES = {
    "maximum bytes": "start more workers, or raise cluster.stream_limit",
    "insufficient": "give JetStream more disk, or lower cluster.stream_limit",
    "peers": "start as many servers as cluster.replicas, each with room for cluster.stream_limit",
    "Authorization": "check cluster.username and password, token or credentials_file",
    "SSL": "check cluster.tls",
    "secure": "check cluster.tls",
    "": "if this lasts, check cluster.servers, and that most of them run, with JetStream on",
}


class NatsClient:
    """Wraps a nats-py client, which reconnects by itself to any server of the cluster."""

    def __init__(self, settings: ClusterSettings, metrics: Metrics) -> None:
        self.settings, self._metrics, self._throttle = settings, metrics, Throttle()
        self._tls = _context(settings)
        _check_credentials(settings.credentials_file)
        self.client = Client()
        self.jetstream = self.client.jetstream(timeout=_TIMEOUT)
        self.closed = asyncio.Event()
        """Set if the client has given up."""
        self._faults: dict[object, str] = {}

    @property
    def largest(self) -> int:
        """The most bytes that one message or checkpoint can have."""
        return self.client.max_payload - _HEADERS

    def problems(self) -> list[str]:
        """Return why JetStream cannot be used, while that is so."""
        if not self.client.is_connected:
            return ["not connected to NATS"]
        return sorted(set(self._faults.values()))

    async def connect(self) -> None:
        """Wait until a server answers."""
        settings = self.settings
        await self.client.connect(
            [f"{'tls' if self._tls else 'nats'}://{server}" for server in settings.servers],
            user=settings.username,
            password=settings.password.get_secret_value() if settings.password else None,
            token=settings.token.get_secret_value() if settings.token else None,
            user_credentials=settings.credentials_file,
            tls=self._tls,
            error_cb=self._on_error,
            closed_cb=self._on_close,
            max_reconnect_attempts=-1,
            reconnect_time_wait=1,
            ping_interval=max(round(settings.failover / 2), 2),
        )
        log.info("joined", fleet=settings.name, partitions=settings.partitions)

    async def retry(self, purpose: str, request: Callable[[], Awaitable[T]]) -> T:
        """Repeat a request until it works. It may take effect more than once."""
        backoff, token = Backoff(_FIRST_WAIT, _LONGEST_WAIT), object()
        try:
            while True:
                try:
                    return await request()
                except Error as error:
                    self._faults[token] = f"cannot {purpose}: {_reason(error)}"
                    self._report_error("store", f"cannot {purpose}", error)
                await backoff.sleep()
        finally:
            self._faults.pop(token, None)

    def report_fault(self, source: object, fault: str | None) -> None:
        """Count a refusal among the problems, until ``source`` reports None."""
        if fault:
            self._faults[source] = fault
            self._report_error("store", "NATS refuses", Error(fault))
        else:
            self._faults.pop(source, None)

    def _report_error(self, kind: str, event: str, error: Exception) -> None:
        self._metrics.errors[kind] += 1
        fix = fix_for(_reason(error), _FIXES)
        self._throttle.warning((event, fix), event, reason=_reason(error), fix=fix)

    async def _on_error(self, error: Exception) -> None:
        self._report_error("connection", "cannot reach NATS", error)

    async def _on_close(self) -> None:
        self.closed.set()


def _reason(error: Exception) -> str:
    if isinstance(error, APIError):
        return error.description or "JetStream does not answer"
    return str(error) or type(error).__name__


def _check_credentials(path: Path | None) -> None:
    if path:
        require_extra("nkeys", "cluster", "cluster.credentials_file")
        try:
            text = path.read_text(errors="replace")
        except OSError as error:
            raise InputError(f"cluster.credentials_file: {path}: {error.strerror}") from None
        if "BEGIN NATS USER JWT" not in text or "BEGIN USER NKEY SEED" not in text:
            raise InputError(f"cluster.credentials_file: {path}: give a user's .creds file")


def _context(settings: ClusterSettings) -> ssl.SSLContext | None:
    try:
        return load_credentials(MqttSettings(tls=settings.tls)).tls
    except InputError as error:
        raise InputError(str(error).replace("mqtt.", "cluster.", 1)) from None
