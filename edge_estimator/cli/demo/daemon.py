"""The real daemon and its embedded broker as a child process, in a folder that is thrown away."""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from edge_estimator.service.mqtt.embedded_broker import find_broker
from edge_estimator.settings.daemon import LOOPBACK, MqttSettings
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.load import ENV_PREFIX

_PATIENCE = 60.0


@contextmanager
def sandbox(sites: Mapping[str, Any]) -> Iterator[MqttSettings]:
    """Yields the broker's settings once the daemon has subscribed."""
    find_broker()
    with ExitStack() as stack:
        with socket.create_server((LOOPBACK, 0)) as a, socket.create_server((LOOPBACK, 0)) as b:
            mqtt, http = a.getsockname()[1], b.getsockname()[1]
        tables = {"mqtt": {"embedded": True, "port": mqtt}, "http": {"port": http}, "sites": sites}
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="edge-estimator-")))
        config, log = folder / "demo.toml", folder / "daemon.log"
        config.write_text("".join(f"{key} = {_toml(table)}\n" for key, table in tables.items()))
        daemon = subprocess.Popen(
            [sys.executable, "-P", "-m", "edge_estimator", "run", config],
            stderr=stack.enter_context(log.open("w")),
            # Variables meant for a real daemon must not send simulated data to its broker.
            env={k: v for k, v in os.environ.items() if not k.upper().startswith(ENV_PREFIX)},
        )
        stack.enter_context(daemon)
        stack.callback(daemon.terminate)
        deadline = time.monotonic() + _PATIENCE
        while '"event": "connected"' not in log.read_text():
            if daemon.poll() is not None or time.monotonic() > deadline:
                raise InputError(f"the daemon did not start:\n{log.read_text()}")
            time.sleep(0.05)
        yield MqttSettings(port=mqtt)


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{json.dumps(k)} = {_toml(v)}" for k, v in value.items()) + "}"
    return json.dumps(value)
