"""Serving a command from the store itself, while no daemon runs."""

import math
import sqlite3
from contextlib import closing

from pydantic_core import from_json

from edge_estimator.ingest.reading import SECOND
from edge_estimator.service.gateway.commands import Report, outcome, site_row
from edge_estimator.service.history.reader import HistoryReader
from edge_estimator.service.history.recorder import HistoryRecorder
from edge_estimator.service.mqtt.router import TopicRouter
from edge_estimator.service.runtime.archiving_runner import ArchivingRunner
from edge_estimator.service.runtime.rework import Request
from edge_estimator.service.runtime.status import BatchResult, SiteStatus
from edge_estimator.service.storage.directory import StateDirectory, database_in
from edge_estimator.service.storage.store import Store, WriteBatch, size_limits
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.load import Settings
from edge_estimator.site.output.messages import Document


def stored_status(settings: Settings) -> Document:
    """Return what ``status`` says, from each site's last stored estimate. Nothing is written."""
    statuses = {name: SiteStatus(site) for name, site in settings.sites.items()}
    if (database := database_in(settings.storage.path)).exists():
        with closing(HistoryReader(database)) as history:
            for name in statuses.keys() & history.sites():
                status = statuses[name]
                for time, latest in history.recent(f"{name}/estimate", 1):
                    status.time, status.latest, estimate = time / SECOND, latest, from_json(latest)
                    status.decision = {
                        "valid": estimate.get("valid", False),
                        "settled": estimate.get("settled", False),
                        "reasons": estimate.get("reasons", [_UNJUDGED]),
                    }
    rows = [site_row(name, status, settings.display.units) for name, status in statuses.items()]
    return {"running": False, "problems": ["the daemon is not running"], "sites": rows}


_UNJUDGED = {"code": "stale", "message": "the last estimate is from before the upgrade"}


def rework_stored(settings: Settings, name: str, request: Request, report: Report) -> Document:
    """Work a site out again as the daemon would. Its estimates wait in the outbox."""
    with (
        StateDirectory(settings.storage.path, command=True) as folder,
        closing(folder.open_store()) as store,
    ):
        try:
            done = _OfflineSite(settings, name, store).rework(request, report)
            folder.back_up_checkpoints()
        except sqlite3.OperationalError as error:
            raise InputError(f"cannot write the store: {error}; free some disk space") from None
        return done


class _OfflineSite:
    """One site, whose turns are taken and stored one after another."""

    def __init__(self, settings: Settings, name: str, store: Store) -> None:
        self._settings, self._name, self._store = settings, name, store
        site, self._batch = settings.sites[name], WriteBatch()
        saved, database = store.register_sites([name])[name], database_in(settings.storage.path)
        self._runner = ArchivingRunner(name, site, saved, settings.mqtt, database)
        self._status, self._history = SiteStatus(site), HistoryRecorder(self._batch.history.extend)
        self._history.set_sites({name: site}, ())

    def rework(self, request: Request, report: Report) -> Document:
        runner, store = self._runner, self._store
        router = TopicRouter({self._name: runner.settings}, self._settings.mqtt)
        after = runner.position
        while after < store.journal_head:  # what a crash has left in the journal
            entries, after = store.read_journal(after, store.journal_head)
            runner.queue.extend(entry for entry in entries if router.sites(entry.message.topic))
            self._commit(runner.run_batch(math.inf, checkpoint=False))
        self._commit(runner.begin(request))
        for stage, done, total, outgoing in iter(runner.advance, None):
            report(stage, done, total)
            self._batch.outgoing += outgoing
            self._commit(None)
        result, adopted = runner.adopt()
        self._commit(result)
        return outcome(adopted, self._status, self._name, self._settings.display.units)

    def _commit(self, result: BatchResult | None) -> None:
        batch = self._batch
        if result:
            self._status.update(result)
            self._history.record(result)
            result.add_to(batch)
        if batch != WriteBatch():
            self._store.commit(batch, size_limits(self._settings.storage))
            batch.history.clear()
            self._batch = WriteBatch(history=batch.history)
