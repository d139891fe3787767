"""Runs the real daemon and its embedded broker in this process, beside a simulated client."""

import asyncio
import signal
import socket
import tempfile
import time
from collections.abc import Callable
from contextlib import closing, suppress
from http.client import HTTPConnection
from pathlib import Path
from threading import Event

from edge_estimator.service.daemon import serve
from edge_estimator.service.logs import configure_logs
from edge_estimator.service.mqtt.embedded_broker import find_broker
from edge_estimator.settings.daemon import (
    LOOPBACK,
    HttpSettings,
    LogSettings,
    MqttSettings,
    StorageSettings,
)
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.load import Settings
from edge_estimator.settings.site import SiteSettings

_START_TIMEOUT = 60.0

DemoClient = Callable[[Settings, Event], None]
"""A function of the daemon's settings, and of an event that is set when the daemon has stopped."""


def demo_daemon(sites: dict[str, SiteSettings], client: DemoClient) -> None:
    """Run the daemon on free ports, in a temporary folder, until SIGINT or SIGTERM.

    ``client`` starts in a thread once the daemon has subscribed. If it ends, the daemon stops too.
    """
    find_broker()
    with socket.create_server((LOOPBACK, 0)) as a, socket.create_server((LOOPBACK, 0)) as b:
        mqtt, http = a.getsockname()[1], b.getsockname()[1]
    with tempfile.TemporaryDirectory(prefix="edge-estimator-") as folder:
        # model_construct ignores the environment, which may name a real daemon's broker.
        settings = Settings.model_construct(
            mqtt=MqttSettings(embedded=True, port=mqtt, notes=True, publish_profile=False),
            http=HttpSettings(port=http),
            storage=StorageSettings(path=Path(folder), commit_interval=0),
            log=LogSettings(level="error"),
            sites=sites,
        )
        configure_logs(settings.log)
        asyncio.run(_serve_with_client(settings, client))


async def _serve_with_client(settings: Settings, client: DemoClient) -> None:
    daemon, stopped = asyncio.create_task(serve(settings)), Event()
    daemon.add_done_callback(lambda _: stopped.set())
    try:
        if await asyncio.to_thread(_wait_until_subscribed, settings.http.port, stopped):
            await asyncio.to_thread(client, settings, stopped)
    finally:
        if not daemon.done():
            signal.raise_signal(signal.SIGTERM)  # ``serve`` handles it, and stops cleanly
        await daemon


def _wait_until_subscribed(port: int, stopped: Event) -> bool:
    """Poll the daemon's health check until it passes. Return False if the daemon stops first."""
    deadline = time.monotonic() + _START_TIMEOUT
    while not stopped.wait(0.1):
        with suppress(OSError), closing(HTTPConnection(LOOPBACK, port, timeout=5.0)) as http:
            http.request("GET", "/healthz")
            if http.getresponse().status == 200:
                return True
        if time.monotonic() > deadline:
            raise InputError("the daemon did not start; check that its embedded broker can run")
    return False
