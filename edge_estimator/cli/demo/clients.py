"""The two forms of the demo. Each publishes simulated readings to the demo's daemon."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime
from itertools import islice
from threading import Event

import numpy as np
from rich.console import Console
from rich.progress import track

from edge_estimator.cli.demo.daemon import demo_daemon
from edge_estimator.cli.demo.grower import FIELD, Grower
from edge_estimator.cli.demo.link import Link
from edge_estimator.cli.demo.story import tell_season, tell_voyage
from edge_estimator.models.terms import DAY, MINUTE
from edge_estimator.service.mqtt.blocking import BlockingClient
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.load import Settings
from edge_estimator.studies.simulation.hopper.trips import TRIP
from edge_estimator.studies.simulation.instruments import Measurement
from edge_estimator.studies.simulation.scenarios import SHIP, SHIP_TOPIC, DemoField, voyage
from edge_estimator.studies.simulation.season import DAYS

_DREDGER = "simulated-dredger"
_DAYS_SERVED, _TRIPS_SERVED, _TRIPS_TOLD = 100, 3.55, 2
_PAST_INTERVAL, _LIVE_INTERVAL, _LIVE_DURATION = 10.0, 2.0, 7 * DAY
_BATCH_SIZE = 100
_STOP_TIMEOUT = 5.0
"""A stopping daemon ends its broker first, so a lost broker is an error only after this long."""


def tell_story() -> None:
    """Run last summer's season and a few trips through the daemon, and print what it advised."""
    field, finished = DemoField(date(datetime.now(UTC).year - 1, 5, 1)), Event()
    times = time.time() // 1 + np.arange(-_TRIPS_TOLD * TRIP, 0, _PAST_INTERVAL)

    def play(settings: Settings, stopped: Event) -> None:
        with _connected(settings, stopped) as link:
            grower, log = Grower(field, link), list(voyage(times.tolist()))
            _grow(grower, field.start + DAYS * DAY)
            _upload(link, log)
            console = Console(highlight=False, markup=False, width=min(Console().width, 100))
            tell_season(console, grower)
            tell_voyage(console, link.events(_DREDGER), log)
            console.print(
                "The field and the ship are simulated. The service is the real one, and sent "
                f"{link.estimates:,} estimates through a real MQTT broker. One season proves "
                "little: the manual has results on real crops.\n"
                "Next: demo --serve shows the status page, and init sets up a field of your own."
            )
            finished.set()

    demo_daemon({FIELD: field.site(), _DREDGER: SHIP}, play)
    if not finished.is_set():
        raise KeyboardInterrupt  # a signal stopped the daemon early


def serve_status_page() -> None:
    """Bring the field and the ship up to now, print the page's address, and go on until Ctrl-C."""
    now = time.time() // 1
    field = DemoField(datetime.fromtimestamp(now - _DAYS_SERVED * DAY, UTC).date())
    past = np.arange(-_TRIPS_SERVED * TRIP, 0, _PAST_INTERVAL)
    times = now + np.concatenate([past, np.arange(0, _LIVE_DURATION, _LIVE_INTERVAL)])

    def play(settings: Settings, stopped: Event) -> None:
        with _connected(settings, stopped) as link:
            grower, samples = Grower(field, link), voyage(times.tolist())
            _grow(grower, now)
            _upload(link, islice(samples, len(past)))
            address = f"http://{settings.http.host}:{settings.http.port}/"
            print(f"A simulated field and ship are at {address} (Ctrl-C stops)", flush=True)
            for sample in samples:
                if stopped.wait(sample.truth.time - time.time()):
                    return
                _upload(link, [sample])
                if sample.truth.time >= field.time + MINUTE:
                    grower.live_until(sample.truth.time)
        stopped.wait()

    demo_daemon({FIELD: field.site(), _DREDGER: SHIP}, play)


@contextmanager
def _connected(settings: Settings, stopped: Event) -> Iterator[Link]:
    """Yield a link to the daemon. The block ends quietly if the daemon is stopped meanwhile."""
    try:
        with BlockingClient(settings.mqtt) as broker:
            yield Link(broker, settings.mqtt.prefix)
    except InputError:
        if not stopped.wait(_STOP_TIMEOUT):
            raise


def _grow(grower: Grower, end: float) -> None:
    """Let the grower live up to a Unix time, with a progress bar on a terminal."""
    stderr = Console(stderr=True)
    weeks = np.arange(end, grower.field.time, -7 * DAY)[::-1].tolist()
    quiet = not stderr.is_terminal
    for week in track(weeks, "Growing maize", console=stderr, transient=True, disable=quiet):
        grower.live_until(week)


def _upload(link: Link, samples: Iterable[Measurement]) -> None:
    """Send the ship's samples in batches, as a logger does, and wait for their estimates."""
    remaining = iter(samples)
    while batch := list(islice(remaining, _BATCH_SIZE)):
        link.send(SHIP_TOPIC, [{"time": sample.time, **sample.shown} for sample in batch])
        link.estimate(_DREDGER, batch[-1].time)
