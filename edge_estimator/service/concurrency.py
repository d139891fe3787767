"""Helpers for asyncio: a thread pool, waiting on conditions and tasks, and back-off."""

import asyncio
import random
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

T = TypeVar("T")

_CLEANUP = 1.5
"""Seconds that a cancelled task has before it is cancelled again."""


async def wait_until(condition: Callable[[], bool], seconds: float) -> bool:
    """Return whether the condition came true within this time."""
    deadline = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < deadline:
        await asyncio.sleep(0.02)
    return met


async def first_completed(*jobs: Awaitable[object]) -> None:
    """Run jobs until one ends, cancel and await the others, and raise the first exception.

    A task group would cancel only once, and a cancellation is lost if it meets a request's reply.
    """
    tasks = [asyncio.ensure_future(job) for job in jobs]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        while running := [task for task in tasks if task.cancel()]:
            with suppress(asyncio.CancelledError):
                await asyncio.wait(running, timeout=_CLEANUP)
        errors = [error for task in tasks if not task.cancelled() and (error := task.exception())]
    if errors:
        raise errors[0]


class Backoff:
    """Exponential back-off with jitter, from ``first`` up to ``longest`` seconds."""

    def __init__(self, first: float, longest: float) -> None:
        self._first, self._longest, self._next = first, longest, first

    async def sleep(self) -> None:
        """Wait before the next attempt."""
        seconds, self._next = self._next, min(2 * self._next, self._longest)
        await asyncio.sleep(seconds * random.uniform(0.5, 1.0))

    def reset(self) -> None:
        """Start again from the shortest wait."""
        self._next = self._first


class DaemonThreadPool:
    """Runs blocking calls off the event loop, on up to ``most`` threads made on demand.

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
