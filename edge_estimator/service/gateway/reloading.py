"""SIGHUP: the configuration is read again, and its sites are taken over if all of it is valid."""

import asyncio
from collections.abc import Callable, Iterator

from pydantic import BaseModel

from edge_estimator.service.concurrency import DaemonThreadPool
from edge_estimator.service.gateway.sites import SiteManager
from edge_estimator.service.logs import log
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.load import Settings


class Reloader:
    """One reload at a time. Requests that come during one are answered by one more."""

    def __init__(
        self, running: Settings, read: Callable[[], Settings], roster: SiteManager
    ) -> None:
        self._running, self._read, self._roster = running, read, roster
        self.unapplied_reason = ""
        """Why the file that was last read is not wholly in force, if it is not."""

    async def run(
        self, requested: asyncio.Event, begin: Callable[[], None], end: Callable[[], None]
    ) -> None:
        """Until cancelled."""
        thread = DaemonThreadPool("reload", 1)  # building many sites takes seconds
        try:
            while await requested.wait():
                requested.clear()
                begin()
                await self._reload(thread)
                end()
        finally:
            thread.close()

    async def _reload(self, thread: DaemonThreadPool) -> None:
        try:
            settings = await thread.run(self._read)
        except InputError as error:
            return self._refuse(str(error).splitlines())
        except Exception as error:  # noqa: BLE001 - it builds the models, which may be a user's
            return self._refuse([f"{type(error).__name__}: {error}"], exc_info=True)
        try:
            _, added, changed, removed = await self._roster.change(settings.sites)
        except InputError as error:
            return self._refuse([str(error)])
        keys = list(_differences(self._running, settings))
        self.unapplied_reason = f"restart to apply {', '.join(keys)}" if keys else ""
        if keys:
            log.warning("restart needed", keys=keys, fix="only sites are reloaded; restart")
        log.info("reloaded", added=added, changed=changed, removed=removed)
        return None

    def _refuse(self, problems: list[str], exc_info: bool = False) -> None:
        self.unapplied_reason = f"reload refused: {problems[0]}"
        event = "reload refused; the old configuration keeps running"
        log.error(event, problems=problems, exc_info=exc_info)


def _differences(old: BaseModel, new: BaseModel, table: str = "") -> Iterator[str]:
    """The dotted keys outside ``sites`` whose values differ."""
    for key in type(old).model_fields:
        before, after = getattr(old, key), getattr(new, key)
        if isinstance(before, BaseModel) and type(before) is type(after):
            yield from _differences(before, after, f"{table}{key}.")
        elif table + key != "sites" and before != after:
            yield table + key
