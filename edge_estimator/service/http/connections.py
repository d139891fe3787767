"""Keeps idle clients from using up the process's files."""

import asyncio
import time
from collections.abc import Callable

from aiohttp import web
from aiohttp.typedefs import Handler

MOST_CONNECTIONS = 128
_IDLE, _BUSY = 20.0, 600.0
"""The seconds that a client may take to send its next request, and to read an answer."""


class ConnectionLimit:
    """Gives each connection a deadline. When there are too many, the nearest to its own goes."""

    def __init__(self) -> None:
        self._deadlines: dict[web.RequestHandler, float] = {}

    def admit(self, make: Callable[[], web.RequestHandler]) -> web.RequestHandler:
        """Return the protocol for a new connection."""
        if len(self._deadlines) >= MOST_CONNECTIONS:
            self._close(min(self._deadlines, key=self._deadlines.__getitem__))
        self._deadlines[connection := make()] = time.monotonic() + _IDLE
        return connection

    @web.middleware
    async def follow(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Give a connection more time while it is being answered."""
        self._deadlines[request.protocol] = time.monotonic() + _BUSY
        if task := asyncio.current_task():  # it ends when the whole answer has been written
            task.add_done_callback(lambda _: self._rest(request.protocol))
        return await handler(request)

    def _rest(self, connection: web.RequestHandler) -> None:
        self._deadlines[connection] = time.monotonic() + _IDLE

    async def run(self) -> None:
        """Close the connections that are overdue, until cancelled."""
        while True:
            await asyncio.sleep(_IDLE / 4)
            now = time.monotonic()
            for connection in [own for own, due in self._deadlines.items() if due < now]:
                self._close(connection)

    def _close(self, connection: web.RequestHandler) -> None:
        del self._deadlines[connection]

        def abort() -> None:
            if connection.transport:
                connection.transport.abort()

        # One that was accepted a moment ago has no transport yet.
        asyncio.get_running_loop().call_later(0.0 if connection.transport else 0.1, abort)
