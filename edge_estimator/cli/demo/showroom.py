"""The real daemon in this process, with its embedded broker and simulated instruments."""

import asyncio
import socket
import tempfile
import threading
import time
from collections.abc import Callable
from http.client import HTTPConnection
from pathlib import Path

from edge_estimator.service.daemon import serve
from edge_estimator.service.logs import configure_logs, log
from edge_estimator.service.mqtt.blocking import BlockingClient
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
from edge_estimator.studies.simulation import showcase


def show(ready: Callable[[str], None]) -> None:
    """Run until SIGINT or SIGTERM. ``ready`` gets the page's address once the past is sent."""
    find_broker()
    with socket.create_server((LOOPBACK, 0)) as a, socket.create_server((LOOPBACK, 0)) as b:
        mqtt, http = a.getsockname()[1], b.getsockname()[1]
    with tempfile.TemporaryDirectory(prefix="edge-estimator-") as folder:
        # Constructed without the environment, which may be meant for a real daemon.
        settings = Settings.model_construct(
            mqtt=MqttSettings(embedded=True, port=mqtt),
            http=HttpSettings(port=http),
            storage=StorageSettings(path=Path(folder)),
            log=LogSettings(level="error"),
            sites={name: showcase.site(name) for name in showcase.EXHIBITS},
        )
        configure_logs(settings.log)
        stop = threading.Event()
        threading.Thread(target=_play, args=(settings, ready, stop), daemon=True).start()
        try:
            asyncio.run(serve(settings))
        finally:
            stop.set()


def _play(settings: Settings, ready: Callable[[str], None], stop: threading.Event) -> None:
    while not _is_subscribed(settings.http.port):
        if stop.wait(0.1):
            return
    try:
        with BlockingClient(settings.mqtt) as broker:
            now, waiting = time.time() // 1, True
            for due, topic, payload in showcase.traffic(now):
                if waiting and due > now:
                    ready(f"http://{LOOPBACK}:{settings.http.port}/")
                    waiting = False
                if stop.wait(due - time.time()):
                    return
                broker.publish(topic, payload)
    except InputError as error:
        if not stop.wait(5.0):  # the broker goes first when the daemon stops
            log.error("the simulated instruments have stopped", reason=str(error))


def _is_subscribed(port: int) -> bool:
    connection = HTTPConnection(LOOPBACK, port, timeout=5.0)
    try:
        connection.request("GET", "/healthz")
        return connection.getresponse().status == 200
    except OSError:
        return False
    finally:
        connection.close()
