"""Jobs that end together."""

import asyncio
from collections.abc import Awaitable
from contextlib import suppress

from edge_estimator.service.mqtt.connection import Connection

_CLEANUP = 1.5
"""Seconds that a cancelled job has before it is cancelled again."""


async def first_completed(*jobs: Awaitable[object]) -> None:
    """Until one job ends, whose exception is raised. All have ended by then.

    A task group cancels only once, and a cancellation is lost if it meets the reply to a request.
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


async def wait_closed(connection: Connection) -> None:
    """A job that does nothing but raise Lost when the connection ends."""
    await connection.wait(asyncio.Future())
