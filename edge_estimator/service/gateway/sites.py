"""Starting the configured sites, and replacing them at a reload while messages keep coming."""

import asyncio
import sqlite3
from collections.abc import Callable, Collection, Iterator, Mapping

from pydantic import BaseModel

from edge_estimator.service.concurrency import DaemonThreadPool
from edge_estimator.service.gateway.runners import Runners
from edge_estimator.service.gateway.scheduler import Scheduler
from edge_estimator.service.logs import log
from edge_estimator.service.mqtt.client import ReconnectingClient
from edge_estimator.service.mqtt.router import TopicRouter
from edge_estimator.service.storage.store import SitePosition
from edge_estimator.service.storage.writer import StoreWriter
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.load import Settings
from edge_estimator.settings.site import SiteSettings


class SiteManager:
    """Owns the set of running sites. A reload restarts a changed site from its checkpoint.

    ``on_change`` gets all sites and the names of the changed ones, before any new site runs.
    """

    def __init__(
        self,
        settings: Settings,
        read: Callable[[], Settings],
        writer: StoreWriter,
        runners: Runners,
        scheduler: Scheduler,
        client: ReconnectingClient,
        other_filters: list[str],
        on_change: Callable[[Mapping[str, SiteSettings], Collection[str]], None],
    ) -> None:
        self._settings, self._read, self._writer, self._client = settings, read, writer, client
        self._scheduler, self._other_filters, self._on_change = scheduler, other_filters, on_change
        self._runners = runners
        self._sites: Mapping[str, SiteSettings] = settings.sites
        self._thread = DaemonThreadPool("reload", 1)  # building many sites takes seconds
        self._reloading = asyncio.Lock()
        self.unapplied_reason = ""
        """Why the file that was last read is not wholly in force, if it is not."""
        router = TopicRouter(self._sites, settings.mqtt)
        self._start(writer.store.register_sites(self._sites), router, changed=())
        filters = [*router.filters, *other_filters]
        client.set_subscriptions(filters, writer.store.save_subscriptions(filters))

    async def reload(self) -> None:
        """Read the configuration again, and take over its sites if all of it is valid."""
        async with self._reloading:
            await self._reload()

    async def require(self, name: str, fingerprint: str) -> None:
        """Have a site run under a command's settings, by a reload if need be. Raises InputError."""
        async with self._reloading:
            if name not in self._sites or self._sites[name].fingerprint != fingerprint:
                await self._reload()
            if name not in self._sites or self._sites[name].fingerprint != fingerprint:
                why = self.unapplied_reason or "give the file that the daemon was started with"
                raise InputError(f"the running daemon has other settings for {name}; {why}")

    async def _reload(self) -> None:
        try:
            settings = await self._thread.run(self._read)
        except InputError as error:
            return self._refuse(str(error).splitlines())
        except Exception as error:  # noqa: BLE001 - it builds the models, which may be a user's
            return self._refuse([f"{type(error).__name__}: {error}"], exc_info=True)
        try:
            changes = await self._replace(settings.sites)
        except InputError as error:
            return self._refuse([str(error)])
        keys = list(_differences(self._settings, settings))
        self.unapplied_reason = f"restart to apply {', '.join(keys)}" if keys else ""
        if keys:
            log.warning("restart needed", keys=keys, fix="only sites are reloaded; restart")
        log.info("reloaded", **changes)
        return None

    async def _replace(self, sites: Mapping[str, SiteSettings]) -> dict[str, list[str]]:
        """Run these sites, and return what changed. InputError is raised before any is touched."""
        writer, store, old = self._writer, self._writer.store, self._sites
        added = [name for name in sites if name not in old]
        changed = [name for name in sites if name in old and sites[name] != old[name]]
        removed = [name for name in old if name not in sites]
        router = TopicRouter(sites, self._settings.mqtt)
        filters = [*router.filters, *self._other_filters]
        await self._runners.prepare({name: sites[name] for name in (*added, *changed)})
        try:
            if writer.write_error:
                raise sqlite3.OperationalError(writer.write_error)
            obsolete = await writer.call(store.save_subscriptions, filters)
            await writer.call(store.register_sites, added)
        except sqlite3.OperationalError as error:
            raise InputError(f"cannot write the store: {error}; free some disk space") from None

        await self._scheduler.drain_sites([*changed, *removed])
        positions = await writer.call(store.load_positions, [*added, *changed])
        self._sites = {name: sites[name] if name in positions else old[name] for name in sites}
        self._start(positions, router, changed)
        self._client.set_subscriptions(filters, obsolete)
        await self._client.resubscribe()
        return {"added": added, "changed": changed, "removed": removed}

    def _start(
        self, positions: Mapping[str, SitePosition], router: TopicRouter, changed: Collection[str]
    ) -> None:
        runners = self._runners.start(self._sites, positions)
        self._on_change(self._sites, changed)
        self._scheduler.add_sites(runners, router)

    def _refuse(self, problems: list[str], exc_info: bool = False) -> None:
        self.unapplied_reason = f"reload refused: {problems[0]}"
        event = "reload refused; the old configuration keeps running"
        log.error(event, problems=problems, exc_info=exc_info)


def _differences(old: BaseModel, new: BaseModel, table: str = "") -> Iterator[str]:
    """Yield the dotted keys outside ``sites`` whose values differ."""
    for key in type(old).model_fields:
        before, after = getattr(old, key), getattr(new, key)
        if isinstance(before, BaseModel) and type(before) is type(after):
            yield from _differences(before, after, f"{table}{key}.")
        elif table + key != "sites" and before != after:
            yield table + key
