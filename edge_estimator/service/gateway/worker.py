"""A gateway's worker process, which runs some of its sites. Only the daemon writes the store."""

import sys
from pathlib import Path
from typing import NamedTuple

from edge_estimator.service.gateway.remote import serve
from edge_estimator.service.logs import configure_logs
from edge_estimator.service.runtime.archiving_runner import ArchivingRunner
from edge_estimator.service.runtime.rework import Outcome, Progress, Request
from edge_estimator.service.runtime.status import BatchResult
from edge_estimator.service.storage.directory import database_in
from edge_estimator.service.storage.store import JournalEntry, SitePosition
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.load import Settings, load_settings
from edge_estimator.settings.process import tune_process
from edge_estimator.settings.site import SiteSettings


class RunnerState(NamedTuple):
    """What the scheduler asks of a runner between its turns."""

    position: int
    busy: bool
    wake_at: float
    queued: int


class Worker:
    """Holds runners under the daemon's numbers, since a reload gives one name a new runner."""

    def __init__(self, config: Path) -> None:
        self._config = config
        self._first: Settings | None = None
        """The settings at the start. A reload changes only sites."""
        self._prepared: dict[str, SiteSettings] = {}
        self._runners: dict[int, ArchivingRunner] = {}

    def prepare(self, fingerprints: dict[str, str], in_use: set[int]) -> None:
        """Read some sites from the configuration, and forget the runners that are not in use."""
        settings = load_settings(self._config)
        for name, fingerprint in fingerprints.items():
            if name not in settings.sites or settings.sites[name].fingerprint != fingerprint:
                raise InputError(f"{self._config}: has changed while it was read; try again")
        self._prepared = {name: settings.sites[name] for name in fingerprints}
        if not self._first:
            self._first = settings.model_copy(update={"sites": {}})
            configure_logs(settings.log)
        for number in self._runners.keys() - in_use:
            del self._runners[number]

    def start(self, sites: dict[int, tuple[str, SitePosition]]) -> None:
        """Make runners for the sites that have been prepared."""
        assert self._first
        mqtt, database = self._first.mqtt, database_in(self._first.storage.path)
        for number, (name, saved) in sites.items():
            site = self._prepared.pop(name)
            self._runners[number] = ArchivingRunner(name, site, saved, mqtt, database)

    def run_batch(
        self, number: int, entries: list[JournalEntry], seconds: float, checkpoint: bool
    ) -> tuple[BatchResult, RunnerState]:
        self._runners[number].queue.extend(entries)
        return self._runners[number].run_batch(seconds, checkpoint), self._state(number)

    def begin(self, number: int, request: Request) -> tuple[BatchResult, RunnerState]:
        return self._runners[number].begin(request), self._state(number)

    def advance(self, number: int) -> Progress | None:
        return self._runners[number].advance()

    def adopt(self, number: int) -> tuple[tuple[BatchResult, Outcome], RunnerState]:
        return self._runners[number].adopt(), self._state(number)

    def abandon(self, number: int) -> None:
        self._runners[number].abandon()

    def _state(self, number: int) -> RunnerState:
        runner = self._runners[number]
        return RunnerState(runner.position, runner.busy, runner.wake_at, len(runner.queue))


if __name__ == "__main__":
    tune_process()  # the daemon has passed on its environment, which NumPy has read
    serve(Worker(Path(sys.argv[1])))
