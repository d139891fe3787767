"""The gateway daemon. Its parts are connected here, and nowhere else."""

import asyncio
import signal
from collections.abc import Callable, Collection, Mapping
from contextlib import AsyncExitStack, closing
from pathlib import Path

from paho.mqtt.client import MQTTMessage

from edge_estimator.ingest.messages import Message
from edge_estimator.models.review import Event
from edge_estimator.service.concurrency import wait_until
from edge_estimator.service.gateway.checkpointer import Checkpointer
from edge_estimator.service.gateway.commands import Report, outcome, site_row
from edge_estimator.service.gateway.control import serve_control
from edge_estimator.service.gateway.dispatcher import Dispatcher
from edge_estimator.service.gateway.publisher import Publisher
from edge_estimator.service.gateway.receiver import Receiver
from edge_estimator.service.gateway.reworker import Reworker
from edge_estimator.service.gateway.runners import Runners
from edge_estimator.service.gateway.scheduler import Scheduler
from edge_estimator.service.gateway.sites import SiteManager
from edge_estimator.service.history.reader import HistoryReader
from edge_estimator.service.history.recorder import HistoryRecorder
from edge_estimator.service.http.server import serve_http
from edge_estimator.service.http.status_page.routes import StatusPage
from edge_estimator.service.logs import log
from edge_estimator.service.mqtt.connection import Connection
from edge_estimator.service.mqtt.embedded_broker import embedded_broker
from edge_estimator.service.process import Process, signal_event
from edge_estimator.service.retained.publisher import RetainedPublisher
from edge_estimator.service.runtime.outgoing import announce
from edge_estimator.service.runtime.rework import Request
from edge_estimator.service.runtime.status import (
    BatchResult,
    SiteStatus,
    event_now,
    silence_events,
    silence_period,
)
from edge_estimator.service.storage.chunks import Chunk
from edge_estimator.service.storage.directory import StateDirectory
from edge_estimator.service.storage.store import Dropped, WriteBatch
from edge_estimator.service.storage.writer import StoreWriter
from edge_estimator.settings.load import Settings
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.output.messages import Document

_STOP_STAGE = 2.0
"""Seconds that each stage of stopping may take. What is left is in the store for the next start."""
_HUNG = 60.0
"""Seconds after which a site that is still in one batch counts as a problem."""
_SESSION_LOST = (
    "the broker had forgotten the daemon's session, so any readings that were sent while the "
    "daemon was away are lost; import them from the logger"
)


async def serve(
    settings: Settings, read_again: Callable[[], Settings] | None = None, config: Path | None = None
) -> None:
    """Run until SIGTERM or SIGINT. On SIGHUP, take the sites from ``read_again``.

    Worker processes read theirs from the file ``config``.
    """
    stop, reload = signal_event(signal.SIGTERM, signal.SIGINT), signal_event(signal.SIGHUP)
    async with AsyncExitStack() as stack:
        directory = stack.enter_context(StateDirectory(settings.storage.path))
        runners = stack.enter_context(closing(Runners(settings, config)))
        await runners.prepare(settings.sites)
        daemon = Daemon(settings, directory, runners, read_again or (lambda: settings))
        stack.push_async_callback(daemon.close)
        server = serve_http(settings.http, daemon.metrics, daemon.problems, daemon.page.routes())
        await stack.enter_async_context(server)
        await stack.enter_async_context(serve_control(settings.storage.path, daemon.command))
        if settings.mqtt.embedded:
            folder = settings.storage.path / "broker"
            await stack.enter_async_context(embedded_broker(settings.mqtt, folder))
        http = f"http://{settings.http.host}:{settings.http.port}"
        log.info("started", sites=len(settings.sites), store=str(settings.storage.path), http=http)
        await daemon.run(stop, reload)
    log.info("stopped")


class Daemon(Process):
    """The gateway. The sites step with a message at once, and the broker hears when it is stored.

    broker -> Receiver -> Dispatcher -> Scheduler -> outbox -> Publisher -> broker
                       -> journal -> acknowledgement
    """

    def __init__(
        self,
        settings: Settings,
        directory: StateDirectory,
        runners: Runners,
        read: Callable[[], Settings],
    ) -> None:
        super().__init__(settings, settings.mqtt.client_id)
        metrics, statuses, store = self.metrics, self.statuses, directory.open_store()
        self._writer = writer = StoreWriter(store, settings.storage, metrics)
        self._receiver = Receiver(writer, metrics)
        self._dispatcher = Dispatcher(writer, metrics)
        self._runners, workers = runners, settings.daemon.workers
        self._scheduler = scheduler = Scheduler(self._dispatcher, writer, self._on_result, workers)
        self._reworker = Reworker(scheduler, writer, metrics)
        self._publisher = Publisher(writer, metrics)
        self._checkpointer = Checkpointer(settings.storage, scheduler, writer, directory, metrics)
        self._retained = RetainedPublisher(settings, statuses, metrics)
        self._history = HistoryRecorder(writer.add_history)
        self._sites = SiteManager(
            settings,
            read,
            writer,
            runners,
            scheduler,
            self.client,
            self._retained.filters,
            self._on_sites,
        )
        reader, units = HistoryReader(directory.database), settings.display.units
        self.page = StatusPage(statuses, self._unsaved_history, reader, self.problems, units)
        metrics.gauges |= {
            "store_writable": ("0 while commits fail.", lambda: int(not writer.write_error)),
            "journal_bytes": ("Size of the journal.", lambda: store.sizes["journal"]),
            "outbox_bytes": ("Size of the outbox.", lambda: store.sizes["outbox"]),
            "outbox_draining": (
                "0 while the broker does not take the estimates, or not fast enough.",
                lambda: int(not self._publisher.problem()),
            ),
            "archive_bytes": ("Size of the archive.", lambda: store.archive.total),
            "config_applied": (
                "0 if the latest reload was refused or needs a restart.",
                lambda: int(not self._sites.unapplied_reason),
            ),
        }
        self.client.had_session = store.journal_head > 0
        self.client.on_session_lost = lambda: self._tell_all(Event("session_lost", _SESSION_LOST))
        if directory.recovery:
            metrics.errors["store"] += 1
            self._tell_all(Event("store_damaged", f"the daemon {directory.recovery}"))

    def _on_message(self, connection: Connection, delivery: MQTTMessage) -> None:
        """Take a message from the broker."""
        if self._retained.consume(delivery):
            return
        if entry := self._receiver.receive(connection, delivery):
            self._scheduler.gather(self._dispatcher.dispatch(entry))

    def _on_commit(self, batch: WriteBatch, dropped: Dropped) -> None:
        """Act on a commit, which brings messages into the journal."""
        self._receiver.acknowledge(batch.entries)
        self._dispatcher.count_lost(dropped)
        self._checkpointer.count(batch.entries)

    def _on_result(self, result: BatchResult) -> None:
        """Take what a site has made of a batch."""
        self.statuses[result.site].update(result)
        self.metrics.record(result)
        self._history.record(result)
        if result.outgoing:
            self._writer.add_results(result.outgoing, result.site, result.position)
            if not self.client.online:
                self._writer.request_commit()
        if result.checkpoint:
            self._writer.add_checkpoint(result.add_checkpoint_to)
        self._reworker.notice(result)

    def _on_event(self, event: Document) -> None:
        """Publish and record an event that the daemon itself raises about a site."""
        self._writer.add_outgoing([announce(self.settings.mqtt.prefix, event)])
        self._history.record_event(event)

    def _tell_all(self, event: Event) -> None:
        for name in self.statuses:
            self._on_event(event_now(event, name))

    def _on_sites(self, sites: Mapping[str, SiteSettings], changed: Collection[str]) -> None:
        """Follow the sites that run from now on, at the start and after a reload."""
        old = dict(self.statuses)
        self.statuses.clear()
        for name, site in sites.items():
            status = old.get(name) or SiteStatus(site)
            self.statuses[name] = status.reconfigured(site) if name in changed else status
        self._history.set_sites(sites, changed)

    async def _on_connected(self, connection: Connection) -> None:
        """Publish the outbox and the retained topics until the connection is lost."""
        await self._retained.run_with(self._publisher.serve, connection)

    async def command(self, asked: Document, data: bytes, report: Report) -> Document:
        """Serve a command that has come through the socket. Raises InputError."""
        units = self.settings.display.units
        if asked["command"] == "status":
            waiting, sites = self._reworker.waiting, self.statuses.items()
            rows = [site_row(name, site, units, waiting(name)) for name, site in sites]
            problems = [*self.problems(), *filter(None, [self._sites.unapplied_reason])]
            return {"running": True, "problems": problems, "sites": rows}
        if asked["command"] == "flush":
            self._writer.request_commit()
            return {"stored": await wait_until(lambda: self._writer.idle, _STOP_STAGE)}
        name, request = asked["site"], Request(**asked["request"])
        if asked["record"]:
            topic, arrival = asked["record"]
            request = request._replace(record=Message(topic, data, arrival))
        await self._sites.require(name, asked["settings"])
        done = await self._reworker.rework(name, request, report)
        return outcome(done, self.statuses[name], name, units)

    def _unsaved_history(self, name: str) -> list[Chunk]:
        """Return the part of a site's history that the store may not have yet, oldest first."""
        storing = [c for c in self._writer.uncommitted_history() if c.topic.startswith(f"{name}/")]
        return storing + self._history.unsaved(name)

    async def run(self, stop: asyncio.Event, reload: asyncio.Event) -> None:
        """Run until ``stop`` is set. If a part fails, the daemon ends and systemd restarts it."""
        writer, scheduler, publisher = self._writer, self._scheduler, self._publisher
        async with asyncio.TaskGroup() as group:
            client = group.create_task(self.client.run(self._on_message, self._on_connected))
            reloads = group.create_task(self._reload_on(reload))
            parts = (
                writer.run(self._on_commit),
                self._dispatcher.run(scheduler.schedule),
                scheduler.run(),
                self._runners.watch(),
            )
            duties = self._checkpointer.run(), self._watch_silence(), self.report()
            tasks = [group.create_task(part) for part in (*parts, *duties)]
            self.notifier.ready(self.status_line())  # even without the broker, which may be away
            await stop.wait()
            log.info("stopping")
            reloads.cancel()
            self._reworker.close()
            self.notifier.stopping()
            writer.stop_lingering()
            await wait_until(
                lambda: (
                    writer.idle and scheduler.idle and (publisher.idle or not self.client.online)
                ),
                _STOP_STAGE,
            )
            client.cancel()
            await self.client.close()
            await wait_until(lambda: writer.idle, _STOP_STAGE)
            await self._checkpointer.save(_STOP_STAGE * (1 + len(self.statuses) / 500), backup=True)
            for task in tasks:
                task.cancel()

    async def close(self) -> None:
        """Close the store."""
        await self.page.close()
        await self._writer.close()

    def problems(self) -> list[str]:
        found = super().problems()
        if self.client.online and (problem := self._publisher.problem()):
            found.append(f"the outbox does not drain: {problem}")
        if self._writer.write_error:
            found.append(f"cannot write the store: {self._writer.write_error}")
        return found + [f"site {name} hangs in a step" for name in self._scheduler.hung(_HUNG)]

    def status_line(self) -> str:
        return "; ".join(filter(None, [super().status_line(), self._sites.unapplied_reason]))

    async def is_progressing(self, seconds: float) -> bool:
        """Check the store's thread and the sites. A full disk passes, since no restart frees it."""
        await self._writer.call(lambda: None)
        return bool(self._writer.write_error) or not self._scheduler.stalled(seconds)

    async def _reload_on(self, requested: asyncio.Event) -> None:
        """Reload one at a time. Requests that come during a reload are answered by one more."""
        while await requested.wait():
            requested.clear()
            self.notifier.reloading()
            await self._sites.reload()
            self.notifier.ready(self.status_line())

    async def _watch_silence(self) -> None:
        while True:
            await asyncio.sleep(silence_period(self.statuses.values()))
            for event in silence_events(self.statuses):
                self._on_event(event)
            self._writer.tidy()
