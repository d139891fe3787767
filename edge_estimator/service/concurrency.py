"""Blocking calls off the event loop."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

T = TypeVar("T")


class DaemonThreadPool:
    """A pool that grows on demand, up to ``most`` threads.

    The standard executor joins its threads at exit, so a name lookup or a user's model that hangs
    would keep the daemon from stopping. These threads are left behind instead.
    """

    def __init__(self, name: str, most: int) -> None:
        self._name, self._most = name, most
        self._calls: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._threads = self._unfinished = 0

    def run(self, function: Callable[..., T], *arguments: Any) -> asyncio.Future[T]:
        """Start a call; with one thread, calls run in this order."""
        future: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._unfinished += 1
        if self._threads < min(self._unfinished, self._most):
            self._threads += 1
            Thread(target=self._serve, name=self._name, daemon=True).start()
        self._calls.put(partial(self._call, future, partial(function, *arguments)))
        return future

    def close(self) -> None:
        """Let the threads end when their calls have."""
        for _ in range(self._threads):
            self._calls.put(None)

    def _serve(self) -> None:
        for call in iter(self._calls.get, None):
            call()

    def _call(self, future: asyncio.Future[T], function: Callable[[], T]) -> None:
        try:
            settle = partial(future.set_result, function())
        except Exception as error:  # noqa: BLE001 - raised again where the future is awaited
            settle = partial(future.set_exception, error)
        with suppress(RuntimeError):  # the loop has closed
            future.get_loop().call_soon_threadsafe(self._settle, future, settle)

    def _settle(self, future: asyncio.Future[T], settle: Callable[[], None]) -> None:
        self._unfinished -= 1
        if not future.cancelled():
            settle()
