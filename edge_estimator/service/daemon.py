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
from edge_estimator.service.gateway.publisher import Publisher
from edge_estimator.service.gateway.receiver import Receiver
from edge_estimator.service.gateway.reloading import Reloader
from edge_estimator.service.gateway.sites import Change, SiteManager
from edge_estimator.service.history.recorder import HistoryRecorder
from edge_estimator.service.http.server import serve_http
from edge_estimator.service.http.status_page.routes import StatusPage
from edge_estimator.service.logs import log
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.client import ReconnectingClient
from edge_estimator.service.mqtt.embedded_broker import embedded_broker
from edge_estimator.service.retained.publisher import RetainedPublisher
from edge_estimator.service.storage.directory import StateDirectory
from edge_estimator.service.storage.store import Dropped, WriteBatch, size
from edge_estimator.service.storage.writer import StoreWriter
from edge_estimator.service.systemd import SystemdNotifier
from edge_estimator.service.waiting import wait_until
from edge_estimator.settings.load import Settings
from edge_estimator.site.output.messages import encode, event_message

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
        state = stack.enter_context(StateDirectory(settings.storage.path))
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

    def __init__(
        self, settings: Settings, folder: StateDirectory, read: Callable[[], Settings]
    ) -> None:
        self._settings, self._folder = settings, folder
        self.metrics = metrics = Metrics(settings.sites)
        self._link = ReconnectingClient(settings.mqtt, metrics)
        self._supervisor = SystemdNotifier()
        store = folder.open_store()
        self._writer = writer = StoreWriter(store, settings.storage, metrics)
        self._intake = Receiver(writer, metrics)
        self._publisher = Publisher(writer, metrics)
        self.roster = SiteManager(settings, writer, self._link, metrics)
        self.roster.followers.append(self._follow)
        self._scheduler = self.roster.scheduler
        self._mirror = RetainedPublisher(
            settings.mqtt, settings.storage.path, lambda: self.roster.runners, metrics
        )
        self._reloader = reloader = Reloader(settings, read, self.roster)
        self._history = HistoryRecorder(settings.sites, writer)
        self._scheduler.listeners.append(self._history.take)
        self.page = StatusPage(self._history, folder.open_archive(), metrics, self.problems)
        self._unsaved_bytes = 0
        writer.listeners.append(self._save_before_journal_fills)
        metrics.gauges = {
            "broker_connected": ("1 if subscribed.", lambda: int(self._link.online)),
            "store_writable": ("0 while commits fail.", lambda: int(not writer.write_error)),
            "journal_bytes": ("Size of the journal.", lambda: store.sizes["journal"]),
            "outbox_bytes": ("Size of the outbox.", lambda: store.sizes["outbox"]),
            "config_applied": (
                "0 if the latest reload was refused or needs a restart.",
                lambda: int(not reloader.unapplied_reason),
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
        if self._writer.write_error:
            found.append(f"cannot write the store: {self._writer.write_error}")
        return found + [f"site {name} hangs in a step" for name in self._scheduler.stuck(_STUCK)]

    def status(self) -> str:
        """One line for ``systemctl status``."""
        sites = self.metrics.sites.values()
        silent = sum(site.stale for site in sites)
        count = f"{len(sites)} site{'s' * (len(sites) > 1)}" + f", {silent} silent" * bool(silent)
        remarks = [*(self.problems() or ["connected"]), self._reloader.unapplied_reason]
        return "; ".join([count, *filter(None, remarks)])

    async def run(self, stop: asyncio.Event, reload: asyncio.Event) -> None:
        """Until ``stop`` is set. If a part fails, so does the daemon, for systemd to restart."""
        writer, scheduler, publisher = self._writer, self._scheduler, self._publisher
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
            parts = writer.run(), scheduler.run(), scheduler.backlog.run()
            tasks = [group.create_task(part) for part in (*parts, *duties, watchdog)]
            self._ready()  # with or without the broker, which may be away for days
            await stop.wait()
            log.info("stopping")
            reloads.cancel()
            reports.cancel()
            supervisor.stopping()
            await wait_until(
                lambda: (
                    writer.idle and scheduler.idle and (publisher.idle or not self._link.online)
                ),
                _STOP_STAGE,
            )
            link.cancel()
            await self._link.close()
            await wait_until(lambda: writer.idle, _STOP_STAGE)
            await self._save(spare=True, patience=_STOP_STAGE * (1 + len(self.roster.sites) / 500))
            for task in tasks:
                task.cancel()

    async def close(self) -> None:
        """Close the store."""
        await self.page.close()
        await self._writer.close()

    def _ready(self) -> None:
        self._supervisor.ready(self.status())

    async def _is_progressing(self, seconds: float) -> bool:
        """The event loop runs this, and the store's thread must answer. No restart frees a disk."""
        await self._writer.call(lambda: None)
        return bool(self._writer.write_error) or not self._scheduler.stalled(seconds)

    async def _save(self, spare: bool, patience: float) -> None:
        self._scheduler.save_all()
        await wait_until(lambda: self._scheduler.saved, patience)
        self._writer.request_commit()
        if spare:
            await wait_until(lambda: self._writer.idle, _STOP_STAGE)
            try:
                await self._writer.call(self._folder.copy_checkpoints)
            except (OSError, sqlite3.OperationalError) as error:
                self.metrics.errors["store"] += 1
                log.warning("cannot renew the spare copy of the checkpoints", reason=str(error))

    async def _save_regularly(self) -> None:
        interval, rounds = self._settings.storage.checkpoint_interval, 0
        # A gateway that loses power more often than the interval must still get its checkpoints.
        await wait_until(lambda: self._scheduler.idle, interval)
        self._scheduler.save_all()
        while True:
            await asyncio.sleep(interval)
            await self._save(spare=rounds % _SPARE_EVERY == 0, patience=_STOP_STAGE)
            rounds += 1

    def _save_before_journal_fills(self, batch: WriteBatch, _: Dropped) -> None:
        self._unsaved_bytes += sum(size(*entry.message[:2]) for entry in batch.entries)
        if self._unsaved_bytes > self._settings.storage.journal_limit / 4:
            self._unsaved_bytes = 0
            self._scheduler.save_all()

    async def _watch_sites(self) -> None:
        while True:
            await asyncio.sleep(
                min(5.0, *(s.stale_seconds / 4 for s in self.roster.sites.values()))
            )
            now = time.monotonic()
            for name, site in self.metrics.sites.items():
                if event := site.watch(now, self.roster.sites[name].stale_seconds):
                    self._announce(name, event)
            if self._writer.batch.delivered:
                self._writer.request_commit()

    async def _report_metrics(self) -> None:
        while True:
            await asyncio.sleep(self._settings.mqtt.metrics_interval)
            self._link.report(encode(self.metrics.summary()))

    def _announce(self, name: str, event: Event) -> None:
        document = event_message(event, name, int(time.time()) * 1_000_000)
        self._writer.batch.outgoing.append(self.roster.runners[name].announce(document))
        self._history.announce(name, document)
        self._writer.request_commit()
