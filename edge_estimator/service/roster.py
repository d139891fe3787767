"""The sites that run, and how they are exchanged while messages keep coming."""

import sqlite3
from collections.abc import Callable, Mapping
from typing import NamedTuple

from edge_estimator.service.ledger import Ledger
from edge_estimator.service.link import Link
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mirror.home_assistant import birth_topics
from edge_estimator.service.routes import Routes
from edge_estimator.service.runner import Runner
from edge_estimator.service.scheduler import Scheduler
from edge_estimator.service.store import Saved
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.load import Settings
from edge_estimator.settings.site import SiteSettings


class Change(NamedTuple):
    """All the sites that now run, and the names of those that a reload touched."""

    sites: Mapping[str, SiteSettings]
    added: list[str]
    changed: list[str]
    removed: list[str]


class Roster:
    """A changed site goes through a checkpoint, as at a restart; the others are left alone."""

    def __init__(self, settings: Settings, ledger: Ledger, link: Link, metrics: Metrics) -> None:
        self._settings, self._ledger, self._link = settings, ledger, link
        self.sites: Mapping[str, SiteSettings] = settings.sites
        self.followers: list[Callable[[Change], None]] = []
        """Each is called on the event loop at a reload, before a new site's first turn."""
        routes = Routes(self.sites, settings.mqtt.prefix)
        self.runners = self._make_runners(ledger.store.enrol(self.sites))
        filters = [*routes.filters, *birth_topics(settings.mqtt)]
        link.want(filters, ledger.store.note_filters(filters))
        self.scheduler = Scheduler(self.runners, routes, ledger, metrics)

    async def change(self, sites: Mapping[str, SiteSettings]) -> Change:
        """Run these sites from now on. InputError is raised before any is touched."""
        ledger, store, old = self._ledger, self._ledger.store, self.sites
        added = [name for name in sites if name not in old]
        changed = [name for name in sites if name in old and sites[name] != old[name]]
        removed = [name for name in old if name not in sites]
        routes = Routes(sites, self._settings.mqtt.prefix)
        filters = [*routes.filters, *birth_topics(self._settings.mqtt)]
        try:
            if ledger.fault:
                raise sqlite3.OperationalError(ledger.fault)
            obsolete = await ledger.call(store.note_filters, filters)
            await ledger.call(store.enrol, added)
        except sqlite3.OperationalError as error:
            raise InputError(f"cannot write the store: {error}; free some disk space") from None

        await self.scheduler.retire([*changed, *removed])
        saved = await ledger.call(store.standing, [*added, *changed])
        self.sites = {name: sites[name] if name in saved else old[name] for name in sites}
        fresh = self._make_runners(saved)
        self.runners = {name: fresh.get(name) or self.runners[name] for name in sites}
        self.scheduler.admit(fresh, routes)
        change = Change(self.sites, added, changed, removed)
        for follower in self.followers:
            follower(change)

        self._link.want(filters, obsolete)
        await self._link.resubscribe()
        return change

    def _make_runners(self, saved: Mapping[str, Saved]) -> dict[str, Runner]:
        mqtt = self._settings.mqtt
        return {
            name: Runner(name, site, saved[name], mqtt.prefix, mqtt.mirrors)
            for name, site in self.sites.items()
            if name in saved
        }
