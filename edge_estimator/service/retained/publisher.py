"""Keeping the broker's retained topics in step with the sites.

Nothing here goes through the outbox. After a rewind or an outage, a valve must see the present
state once, and not every state that led to it.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress

from paho.mqtt.client import MQTTMessage

from edge_estimator.service.concurrency import Backoff, first_completed
from edge_estimator.service.logs import Throttle
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.connection import Connection, Outgoing
from edge_estimator.service.mqtt.publish import ConfirmedSender
from edge_estimator.service.retained.topics import (
    DesiredTopics,
    Topics,
    desired_topics,
    read_index,
    write_index,
)
from edge_estimator.service.runtime.outgoing import Spacing
from edge_estimator.service.runtime.status import SiteStatus
from edge_estimator.settings.load import Settings

_PERIOD = 0.1
"""Seconds between checks of the sites for changes."""
_PROBLEMS_PERIOD = 10.0
"""Seconds between checks for a problem that has lapsed by itself."""


class RetainedPublisher:
    """Publishes the topics that have changed. With both options off, it only clears old ones."""

    def __init__(self, config: Settings, sites: Mapping[str, SiteStatus], metrics: Metrics) -> None:
        settings, folder = config.mqtt, config.storage.path
        self._settings, self._folder, self._sites = settings, folder, sites
        self._units = config.display.units
        self._metrics, self._sender, self._throttle = metrics, ConfirmedSender(metrics), Throttle()
        births = {"homeassistant/status", f"{settings.home_assistant_prefix}/status"}
        self.filters = sorted(births) if settings.home_assistant else []
        """Where Home Assistant says that it has started. That need not follow its prefix."""
        self._index = read_index(folder)
        self._sent: dict[str, tuple[object, dict[str, bytes]]] = {}
        """For each site, the state that was last published on this connection, and its payloads."""
        self._problems: dict[str, tuple[object, list[str]]] = {}
        self._spacings = defaultdict[str, Spacing](lambda: Spacing(settings.publish_interval))
        self._backoff, self._interrupted = Backoff(1.0, 600.0), False

    def consume(self, delivery: MQTTMessage) -> bool:
        """Act on Home Assistant's birth message, and return whether nothing else need see it."""
        with suppress(UnicodeDecodeError):
            if self.filters and delivery.topic in self.filters:
                if delivery.payload == b"online":
                    self._sent = {}
                return not delivery.qos  # any other must be acknowledged in order
        return False

    async def run_with(
        self, serve: Callable[[Connection], Awaitable[None]], connection: Connection
    ) -> None:
        """Share a connection and its window with ``serve``, until it is lost."""
        if not (self._settings.retains_state or self._index):
            await serve(connection)
            return
        window = max(connection.window // 4, 1)
        connection.window = max(connection.window - window, 1)
        await first_completed(serve(connection), self._run(connection, window))

    async def _run(self, connection: Connection, window: int) -> None:
        self._sent = {}
        if self._interrupted:  # a broker may hang up on a topic, and estimates must get through
            await self._backoff.sleep()
        while self._settings.retains_state or self._index:
            self._interrupted = True
            await self._publish_changes(connection, window)
            self._interrupted = False
            self._backoff.reset()
            await asyncio.sleep(_PERIOD)
        await connection.wait_closed()

    async def _publish_changes(self, connection: Connection, window: int) -> None:
        sites = self._sites if self._settings.retains_state else {}
        sent = self._sent  # a birth message replaces the attribute meanwhile
        changed = self._changed(sites)
        changed |= dict.fromkeys(self._index.keys() - sites.keys(), (None, DesiredTopics({}, {})))
        # Topics are indexed before they are sent and until they are cleared, in case of a crash.
        await self._update_index(
            {n: self._index.get(n, {}) | new.topics for n, (_, new) in changed.items()}
        )
        due: dict[str, bytes] = {}
        for name, (state, new) in changed.items():
            before = sent[name][1] if name in sent else {}
            due |= {
                topic: data for topic, data in new.messages.items() if before.get(topic) != data
            }
            due |= {topic: b"" for topic in self._index[name] if topic not in new.topics}
            sent[name] = state, new.messages
        messages = [Outgoing(topic, data, retain=True) for topic, data in due.items()]
        async for _ in self._sender.send(connection, messages, window):
            pass
        await self._update_index({name: new.topics for name, (_, new) in changed.items()})

    def _changed(self, sites: Mapping[str, SiteStatus]) -> dict[str, tuple[object, DesiredTopics]]:
        changed: dict[str, tuple[object, DesiredTopics]] = {}
        for name, site in sites.items():
            valid = site.valid
            # While a site is restored or replays its journal, the broker holds something newer.
            if site.version and not (site.replaying and valid):
                problems = self._problems_of(name, site) if self._settings.home_assistant else []
                decision = valid, site.conditions, site.stale, site.error, site.settings, problems
                state, sent = (site.latest, decision), self._sent.get(name)
                is_new = not sent or sent[0] != state
                if is_new and (self._spacings[name].admits(decision) or not sent):
                    earlier = self._index.get(name, {})
                    topics = desired_topics(self._settings, name, site, earlier, self._units)
                    changed[name] = state, topics
        return changed

    def _problems_of(self, name: str, site: SiteStatus) -> list[str]:
        """Return a site's problems, which are too costly to work out at every check."""
        key = site.version, site.settings, time.monotonic() // _PROBLEMS_PERIOD
        if name not in self._problems or self._problems[name][0] != key:
            self._problems[name] = key, site.problems()
        return self._problems[name][1]

    async def _update_index(self, changes: Mapping[str, Topics]) -> None:
        if all(self._index.get(name) == topics for name, topics in changes.items()):
            return
        self._index = {n: topics for n, topics in {**self._index, **changes}.items() if topics}
        try:
            await asyncio.to_thread(write_index, self._folder, self._index)
        except OSError as error:
            self._metrics.errors["store"] += 1
            self._throttle.warning(
                "file", "cannot save the list of retained topics", reason=str(error)
            )
