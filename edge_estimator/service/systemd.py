"""What the daemon tells systemd, as sd_notify(3) describes. Without systemd, nothing is sent."""

import asyncio
import os
import socket
import time
from collections.abc import Awaitable, Callable

from edge_estimator.service.logs import Throttle

_FEEDS_A_TIMEOUT = 4


class SystemdNotifier:
    """Whoever listens on $NOTIFY_SOCKET."""

    def __init__(self) -> None:
        # Taken out of the environment, or the embedded broker would inherit them.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        timeout, pid = os.environ.pop("WATCHDOG_USEC", ""), os.environ.pop("WATCHDOG_PID", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        watched = address and timeout.isdecimal() and pid in ("", str(os.getpid()))
        self._timeout = int(timeout) / 1e6 if watched else 0.0
        self._throttle = Throttle()

    def ready(self, status: str) -> None:
        """Starting or reloading has ended."""
        self._send("READY=1", _status(status))

    def reloading(self) -> None:
        """``ready`` must follow, whether or not the reload succeeds."""
        self._send("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        """A clean stop has begun."""
        self._send("STOPPING=1", _status("stopping"))

    async def show(self, status: Callable[[], str]) -> None:
        """Keep the line in ``systemctl status`` current, until cancelled."""
        shown = ""
        while self._address:
            if (text := status()) != shown and self._send(_status(text)):
                shown = text
            await asyncio.sleep(1.0)

    async def feed_watchdog(self, progressing: Callable[[float], Awaitable[bool]]) -> None:
        """Until cancelled. A check that hangs starves the watchdog like one that fails."""
        period = self._timeout / _FEEDS_A_TIMEOUT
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
    """A line break would start another assignment, and systemd drops a datagram over 4 kB."""
    return "STATUS=" + " ".join(text.replace("\0", " ").split())[:500]
