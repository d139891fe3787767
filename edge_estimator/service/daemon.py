"""The daemon: its parts wired together, its periodic duties, and a clean stop."""

import asyncio
import gc
import signal
import sqlite3
import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from functools import partial

from edge_estimator.models.review import Event
from edge_estimator.service.embedded import embedded_broker
from edge_estimator.service.folder import Folder
from edge_estimator.service.history.keeper import Keeper
from edge_estimator.service.intake import Intake
from edge_estimator.service.ledger import Ledger
from edge_estimator.service.link import Link
from edge_estimator.service.logs import log
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mirror.mirror import Mirror
from edge_estimator.service.page.routes import Page
from edge_estimator.service.publisher import Publisher
from edge_estimator.service.reloading import Reloader
from edge_estimator.service.roster import Change, Roster
from edge_estimator.service.store import Batch, Dropped, size
from edge_estimator.service.systemd import Supervisor
from edge_estimator.service.waiting import until
from edge_estimator.service.web import serve_http
from edge_estimator.settings.load import Settings
from edge_estimator.site.estimate import announce, encode

_SPARE_EVERY = 12
"""Rounds of checkpoints between spare copies: an hour by default."""
_STOP_STAGE = 2.0
"""Seconds that each stage of stopping may take. What is left is in the store for the next start."""
_STUCK = 60.0
"""Seconds after which a site that is still at one turn counts as a problem."""
_NEW_OBJECTS = 20_000
"""Between garbage collections. At the default, a turn's outcomes live to be counted as old, and
set off full collections, which take longer the more sites there are."""


async def serve(settings: Settings, read_again: Callable[[], Settings] | None = None) -> None:
    """Run until SIGTERM or SIGINT. On SIGHUP, take the sites from ``read_again``."""
    gc.set_threshold(_NEW_OBJECTS)
    stop, reload = asyncio.Event(), asyncio.Event()
    for number, event in (signal.SIGTERM, stop), (signal.SIGINT, stop), (signal.SIGHUP, reload):
        asyncio.get_running_loop().add_signal_handler(number, event.set)
    async with AsyncExitStack() as stack:
        state = stack.enter_context(Folder(settings.storage.path))
        daemon = Daemon(settings, state, read_again or (lambda: settings))
        stack.push_async_callback(daemon.close)
        server = serve_http(settings.http, daemon.metrics, daemon.problems, daemon.page.routes())
        await stack.enter_async_context(server)
        if settings.mqtt.embedded:
            port, folder = settings.mqtt.broker_port, settings.storage.path / "broker"
            await stack.enter_async_context(embedded_broker(port, folder))
        http = f"http://{settings.http.host}:{settings.http.port}"
        log.info("started", sites=len(settings.sites), store=str(settings.storage.path), http=http)
        await daemon.run(stop, reload)
    log.info("stopped")


class Daemon:
    """broker -> intake -> journal -> backlog -> sites -> outbox -> publisher -> broker"""

    def __init__(self, settings: Settings, folder: Folder, read: Callable[[], Settings]) -> None:
        self._settings, self._folder = settings, folder
        self.metrics = metrics = Metrics(settings.sites)
        self._link = Link(settings.mqtt, metrics)
        self._supervisor = Supervisor()
        store = folder.open_store()
        self._ledger = ledger = Ledger(store, settings.storage, metrics)
        self._intake = Intake(ledger, metrics)
        self._publisher = Publisher(ledger, metrics)
        self.roster = Roster(settings, ledger, self._link, metrics)
        self.roster.followers.append(self._follow)
        self._scheduler = self.roster.scheduler
        self._mirror = Mirror(
            settings.mqtt, settings.storage.path, lambda: self.roster.runners, metrics
        )
        self._reloader = reloader = Reloader(settings, read, self.roster)
        self._history = Keeper(settings.sites, ledger)
        self._scheduler.listeners.append(self._history.take)
        self.page = Page(self._history, folder.open_archive(), metrics, self.problems)
        self._unsaved_bytes = 0
        ledger.listeners.append(self._save_before_journal_fills)
        metrics.gauges = {
            "broker_connected": ("1 if subscribed.", lambda: int(self._link.online)),
            "store_writable": ("0 while commits fail.", lambda: int(not ledger.fault)),
            "journal_bytes": ("Size of the journal.", lambda: store.sizes["journal"]),
            "outbox_bytes": ("Size of the outbox.", lambda: store.sizes["outbox"]),
            "config_applied": (
                "0 if the latest reload was refused or needs a restart.",
                lambda: int(not reloader.shortfall),
            ),
        }
        if folder.recovery:
            metrics.errors["store"] += 1
            for name in settings.sites:
                self._announce(name, Event("store_damaged", f"the daemon {folder.recovery}"))

    def _follow(self, change: Change) -> None:
        """A reload has changed the sites. Every part that keeps something by site is told here."""
        self.metrics.follow(change.sites, change.changed)
        self._history.follow(change.sites, change.changed)

    def problems(self) -> list[str]:
        """What keeps the daemon from doing its job."""
        found = [f"the broker refused a subscription to {topic}" for topic in self._link.refused]
        if not self._link.online:
            found.append("not connected to the broker")
        if self._ledger.fault:
            found.append(f"cannot write the store: {self._ledger.fault}")
        return found + [f"site {name} hangs in a step" for name in self._scheduler.stuck(_STUCK)]

    def status(self) -> str:
        """One line for ``systemctl status``."""
        sites = self.metrics.sites.values()
        silent = sum(site.stale for site in sites)
        count = f"{len(sites)} site{'s' * (len(sites) > 1)}" + f", {silent} silent" * bool(silent)
        remarks = [*(self.problems() or ["connected"]), self._reloader.shortfall]
        return "; ".join([count, *filter(None, remarks)])

    async def run(self, stop: asyncio.Event, reload: asyncio.Event) -> None:
        """Until ``stop`` is set. If a part fails, so does the daemon, for systemd to restart."""
        ledger, scheduler, publisher = self._ledger, self._scheduler, self._publisher
        supervisor = self._supervisor
        async with asyncio.TaskGroup() as group:
            receive = self._mirror.before(self._intake.receive)
            publish = partial(self._mirror.beside, publisher.serve)
            link = group.create_task(self._link.run(receive, publish))
            reloads = group.create_task(
                self._reloader.run(reload, supervisor.reloading, self._ready)
            )
            reports = group.create_task(supervisor.show(self.status))
            watchdog = supervisor.feed_watchdog(self._is_progressing)
            duties = self._watch_sites(), self._report_metrics(), self._save_regularly()
            parts = ledger.run(), scheduler.run(), scheduler.backlog.run()
            tasks = [group.create_task(part) for part in (*parts, *duties, watchdog)]
            self._ready()  # with or without the broker, which may be away for days
            await stop.wait()
            log.info("stopping")
            reloads.cancel()
            reports.cancel()
            supervisor.stopping()
            await until(
                lambda: (
                    ledger.idle and scheduler.idle and (publisher.idle or not self._link.online)
                ),
                _STOP_STAGE,
            )
            link.cancel()
            await self._link.close()
            await until(lambda: ledger.idle, _STOP_STAGE)
            await self._save(spare=True, patience=_STOP_STAGE * (1 + len(self.roster.sites) / 500))
            for task in tasks:
                task.cancel()

    async def close(self) -> None:
        """Close the store."""
        await self.page.close()
        await self._ledger.close()

    def _ready(self) -> None:
        self._supervisor.ready(self.status())

    async def _is_progressing(self, seconds: float) -> bool:
        """The event loop runs this, and the store's thread must answer. No restart frees a disk."""
        await self._ledger.call(lambda: None)
        return bool(self._ledger.fault) or not self._scheduler.stalled(seconds)

    async def _save(self, spare: bool, patience: float) -> None:
        self._scheduler.save_all()
        await until(lambda: self._scheduler.saved, patience)
        self._ledger.wake()
        if spare:
            await until(lambda: self._ledger.idle, _STOP_STAGE)
            try:
                await self._ledger.call(self._folder.copy_checkpoints)
            except (OSError, sqlite3.OperationalError) as error:
                self.metrics.errors["store"] += 1
                log.warning("cannot renew the spare copy of the checkpoints", reason=str(error))

    async def _save_regularly(self) -> None:
        interval, rounds = self._settings.storage.checkpoint_interval, 0
        # A gateway that loses power more often than the interval must still get its checkpoints.
        await until(lambda: self._scheduler.idle, interval)
        self._scheduler.save_all()
        while True:
            await asyncio.sleep(interval)
            await self._save(spare=rounds % _SPARE_EVERY == 0, patience=_STOP_STAGE)
            rounds += 1

    def _save_before_journal_fills(self, batch: Batch, _: Dropped) -> None:
        self._unsaved_bytes += sum(size(*entry.message[:2]) for entry in batch.entries)
        if self._unsaved_bytes > self._settings.storage.journal_limit / 4:
            self._unsaved_bytes = 0
            self._scheduler.save_all()

    async def _watch_sites(self) -> None:
        while True:
            await asyncio.sleep(min(5.0, *(s.patience / 4 for s in self.roster.sites.values())))
            now = time.monotonic()
            for name, site in self.metrics.sites.items():
                if event := site.watch(now, self.roster.sites[name].patience):
                    self._announce(name, event)
            if self._ledger.batch.delivered:
                self._ledger.wake()

    async def _report_metrics(self) -> None:
        while True:
            await asyncio.sleep(self._settings.mqtt.metrics_interval)
            self._link.report(encode(self.metrics.summary()))

    def _announce(self, name: str, event: Event) -> None:
        document = announce(event, name, int(time.time()) * 1_000_000)
        self._ledger.batch.outgoing.append(self.roster.runners[name].announce(document))
        self._history.announce(name, document)
        self._ledger.wake()
