"""Running nats-server as the daemon's own MQTT broker, for demos and trials."""

import asyncio
import ctypes
import json
import shutil
import signal
import socket
import sys
import sysconfig
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from edge_estimator.service.logs import log
from edge_estimator.settings.daemon import LOOPBACK
from edge_estimator.settings.errors import InputError, missing_extra

_PR_SET_PDEATHSIG = 1


def find_broker() -> str:
    """Return the nats-server on PATH, or else the one that the broker extra installs."""
    found = shutil.which("nats-server") or shutil.which(
        "nats-server", path=sysconfig.get_path("scripts")
    )
    if found is None:
        raise missing_extra("broker", "the embedded broker")
    return found


@asynccontextmanager
async def embedded_broker(port: int, folder: Path) -> AsyncIterator[None]:
    """Keep a broker running on loopback for the length of the block."""
    program = find_broker()
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError:
        raise InputError(
            f"mqtt.port: {LOOPBACK}:{port} is taken, perhaps by a broker; choose another port, "
            "or use that broker with embedded = false"
        ) from None
    folder.mkdir(exist_ok=True)
    configuration = {
        "server_name": "edge-estimator",
        "host": LOOPBACK,
        "port": -1,  # the NATS listener cannot be turned off; this lets it pick a free port
        "jetstream": {"store_dir": str(folder)},
        "mqtt": {"host": LOOPBACK, "port": port, "ack_wait": "5s"},
    }
    file = folder / "nats.json"
    file.write_text(json.dumps(configuration, indent=2, ensure_ascii=False), encoding="utf-8")
    ready = asyncio.Event()
    supervisor = asyncio.create_task(_supervise([program, "-c", str(file)], ready))
    try:
        with suppress(TimeoutError):  # the client keeps trying, and logs that
            await asyncio.wait_for(ready.wait(), 5.0)
        yield
    finally:
        supervisor.cancel()
        await asyncio.wait([supervisor])


async def _supervise(command: list[str], ready: asyncio.Event) -> None:
    while True:
        process = await asyncio.create_subprocess_exec(
            *command,
            stderr=asyncio.subprocess.PIPE,
            start_new_session=True,  # Ctrl-C is for the daemon, which needs the broker to stop
            preexec_fn=_die_with_parent if sys.platform == "linux" else None,
        )
        assert process.stderr is not None
        last = ""
        try:
            async for line in process.stderr:
                last = line.decode(errors="replace").strip()
                log.debug("embedded broker", line=last)
                if "Server is ready" in last:
                    ready.set()
            log.error("the embedded broker ended", status=await process.wait(), last_line=last)
        finally:
            with suppress(ProcessLookupError):
                process.terminate()
            await process.communicate()
        await asyncio.sleep(2.0)


def _die_with_parent() -> None:
    """Have Linux stop the broker if the daemon is killed, which frees its port."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
