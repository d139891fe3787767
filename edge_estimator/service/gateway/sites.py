"""The sites that run, and how they are exchanged while messages keep coming."""

import sqlite3
from collections.abc import Callable, Mapping
from typing import NamedTuple

from edge_estimator.service.gateway.scheduler import Scheduler
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.client import ReconnectingClient
from edge_estimator.service.mqtt.router import TopicRouter
from edge_estimator.service.retained.home_assistant import birth_topics
from edge_estimator.service.runtime.runner import SiteRunner
from edge_estimator.service.storage.store import SitePosition
from edge_estimator.service.storage.writer import StoreWriter
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.load import Settings
from edge_estimator.settings.site import SiteSettings


class Change(NamedTuple):
    """All the sites that now run, and the names of those that a reload touched."""

    sites: Mapping[str, SiteSettings]
    added: list[str]
    changed: list[str]
    removed: list[str]


class SiteManager:
    """A changed site goes through a checkpoint, as at a restart; the others are left alone."""

    def __init__(
        self, settings: Settings, writer: StoreWriter, link: ReconnectingClient, metrics: Metrics
    ) -> None:
        self._settings, self._writer, self._link = settings, writer, link
        self.sites: Mapping[str, SiteSettings] = settings.sites
        self.followers: list[Callable[[Change], None]] = []
        """Each is called on the event loop at a reload, before a new site's first turn."""
        routes = TopicRouter(self.sites, settings.mqtt.prefix)
        self.runners = self._make_runners(writer.store.register_sites(self.sites))
        filters = [*routes.filters, *birth_topics(settings.mqtt)]
        link.set_subscriptions(filters, writer.store.save_subscriptions(filters))
        self.scheduler = Scheduler(self.runners, routes, writer, metrics)

    async def change(self, sites: Mapping[str, SiteSettings]) -> Change:
        """Run these sites from now on. InputError is raised before any is touched."""
        writer, store, old = self._writer, self._writer.store, self.sites
        added = [name for name in sites if name not in old]
        changed = [name for name in sites if name in old and sites[name] != old[name]]
        removed = [name for name in old if name not in sites]
        routes = TopicRouter(sites, self._settings.mqtt.prefix)
        filters = [*routes.filters, *birth_topics(self._settings.mqtt)]
        try:
            if writer.write_error:
                raise sqlite3.OperationalError(writer.write_error)
            obsolete = await writer.call(store.save_subscriptions, filters)
            await writer.call(store.register_sites, added)
        except sqlite3.OperationalError as error:
            raise InputError(f"cannot write the store: {error}; free some disk space") from None

        await self.scheduler.drain_sites([*changed, *removed])
        saved = await writer.call(store.load_positions, [*added, *changed])
        self.sites = {name: sites[name] if name in saved else old[name] for name in sites}
        fresh = self._make_runners(saved)
        self.runners = {name: fresh.get(name) or self.runners[name] for name in sites}
        self.scheduler.add_sites(fresh, routes)
        change = Change(self.sites, added, changed, removed)
        for follower in self.followers:
            follower(change)

        self._link.set_subscriptions(filters, obsolete)
        await self._link.resubscribe()
        return change

    def _make_runners(self, saved: Mapping[str, SitePosition]) -> dict[str, SiteRunner]:
        mqtt = self._settings.mqtt
        return {
            name: SiteRunner(name, site, saved[name], mqtt.prefix, mqtt.mirrors)
            for name, site in self.sites.items()
            if name in saved
        }
