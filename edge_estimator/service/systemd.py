"""What the daemon tells systemd, as sd_notify(3) describes. Without systemd, nothing is sent."""

import asyncio
import os
import socket
import time
from collections.abc import Awaitable, Callable

from edge_estimator.service.logs import Throttle

_FEEDS_PER_TIMEOUT = 4


class SystemdNotifier:
    """Sends the service's state and watchdog signals to $NOTIFY_SOCKET."""

    def __init__(self) -> None:
        # Taken out of the environment, or the embedded broker would inherit them.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        timeout, pid = os.environ.pop("WATCHDOG_USEC", ""), os.environ.pop("WATCHDOG_PID", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        watched = address and timeout.isdecimal() and pid in ("", str(os.getpid()))
        self._timeout = int(timeout) / 1e6 if watched else 0.0
        self._throttle, self._stopping = Throttle(), False

    def ready(self, status: str) -> None:
        """Report that starting or reloading has ended."""
        self._send("READY=1", _status(status))

    def reloading(self) -> None:
        """Report a reload. ``ready`` must follow, whether or not it succeeds."""
        self._send("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        """Report that a clean stop has begun."""
        self._stopping = True
        self._send("STOPPING=1", _status("stopping"))

    async def show(self, status: Callable[[], str]) -> None:
        """Keep the line in ``systemctl status`` current, until the service stops."""
        shown = ""
        while self._address and not self._stopping:
            if (text := status()) != shown and self._send(_status(text)):
                shown = text
            await asyncio.sleep(1.0)

    async def feed_watchdog(self, progressing: Callable[[float], Awaitable[bool]]) -> None:
        """Signal the watchdog while ``progressing`` returns True in time, until cancelled."""
        period = self._timeout / _FEEDS_PER_TIMEOUT
        while period:
            if await progressing(period):
                self._send("WATCHDOG=1")
            await asyncio.sleep(period)

    def _send(self, *assignments: str) -> bool:
        if not self._address:
            return False
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.settimeout(1.0)
                sender.connect(self._address)
                sender.send("\n".join(assignments).encode(errors="replace"))
        except OSError as error:
            self._throttle.warning("notify", "cannot notify systemd", reason=str(error))
            return False
        return True


def _status(text: str) -> str:
    """Return a status on one short line: systemd splits at line breaks, and drops over 4 kB."""
    return "STATUS=" + " ".join(text.replace("\0", " ").split())[:500]
