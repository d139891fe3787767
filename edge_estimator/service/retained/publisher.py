"""Keeps the broker's retained topics in step with the sites.

Nothing here goes through the outbox. After a rewind or an outage, a valve must see the present
state once, and not every state that led to it.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path

from paho.mqtt.client import MQTTMessage

from edge_estimator.service.logs import Throttle
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.connection import Connection, ConnectionLost
from edge_estimator.service.retained.desired_topics import DesiredTopics, desired_topics
from edge_estimator.service.retained.home_assistant import birth_topics
from edge_estimator.service.retained.topic_index import Topics, read_index, write_index
from edge_estimator.service.runtime.runner import SiteRunner
from edge_estimator.settings.daemon import MqttSettings

Receive = Callable[[Connection, MQTTMessage], None]

_ROUND = 0.1
"""Seconds between looks at the sites."""
_LONGEST_REST = 600.0


class RetainedPublisher:
    """With both of its options off, it only clears what an earlier run left."""

    def __init__(
        self,
        settings: MqttSettings,
        folder: Path,
        runners: Callable[[], Mapping[str, SiteRunner]],
        metrics: Metrics,
    ) -> None:
        self._settings, self._folder, self._runners = settings, folder, runners
        self._metrics, self._throttle = metrics, Throttle()
        self._register = read_index(folder)
        self._shown: dict[str, tuple[object, dict[str, bytes]]] = {}
        """For each site, what was last looked at and what was sent, on this connection."""
        self._rest = 0.0

    def before(self, receive: Receive) -> Receive:
        """Listen for Home Assistant's birth message, and hand all else to ``receive``."""

        def listen(connection: Connection, message: MQTTMessage) -> None:
            with suppress(UnicodeDecodeError):
                if message.topic in births:
                    if message.payload == b"online":
                        self._shown = {}
                    if not message.qos:  # others must be acknowledged, in their turn
                        return
            receive(connection, message)

        return listen if (births := birth_topics(self._settings)) else receive

    async def beside(
        self, serve: Callable[[Connection], Awaitable[None]], connection: Connection
    ) -> None:
        """Share a connection with ``serve`` until it is lost."""
        if not (self._settings.mirrors or self._register):
            return await serve(connection)
        share = max(connection.window // 4, 1)
        connection.window = max(connection.window - share, 1)
        tasks = [
            asyncio.ensure_future(t) for t in (serve(connection), self._run(connection, share))
        ]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()

    async def _run(self, connection: Connection, share: int) -> None:
        self._shown = {}
        # Some brokers refuse a topic by hanging up. Estimates must get through all the same.
        await asyncio.sleep(self._rest)
        self._rest = min(2 * self._rest + 0.5, _LONGEST_REST)
        with suppress(ConnectionLost):
            while self._settings.mirrors or self._register:
                await self._round(connection, share)
                self._rest = 0.0
                await asyncio.sleep(_ROUND)

    async def _round(self, connection: Connection, share: int) -> None:
        runners = self._runners() if self._settings.mirrors else {}
        shown = self._shown  # which a birth message replaces
        changed = self._look(runners)
        changed |= dict.fromkeys(
            self._register.keys() - runners.keys(), (None, DesiredTopics({}, {}))
        )
        # Noted before they are sent, and forgotten after they are cleared, in case of a crash.
        await self._note({n: self._register.get(n, {}) | v.topics for n, (_, v) in changed.items()})
        for name, (seen, new) in changed.items():
            sent = shown[name][1] if name in shown else {}
            due = {topic: data for topic, data in new.messages.items() if sent.get(topic) != data}
            due |= {topic: b"" for topic in self._register[name] if topic not in new.topics}
            await self._send(connection, share, due)
            shown[name] = seen, new.messages
        await self._note({name: new.topics for name, (_, new) in changed.items()})

    def _look(self, runners: Mapping[str, SiteRunner]) -> dict[str, tuple[object, DesiredTopics]]:
        now = time.time()
        changed: dict[str, tuple[object, DesiredTopics]] = {}
        for name, runner in runners.items():
            if (latest := runner.latest) is None:
                continue  # not yet restored
            valid = latest.status != "failed" and now - latest.time <= runner.settings.stale_seconds
            if latest.replaying and valid:
                continue  # the broker has something newer, from before a crash
            seen = latest, valid, runner
            if name not in self._shown or self._shown[name][0] != seen:
                earlier = self._register.get(name, {})
                new = desired_topics(self._settings, name, runner.settings, latest, valid, earlier)
                changed[name] = seen, new
        return changed

    async def _send(self, connection: Connection, share: int, due: dict[str, bytes]) -> None:
        waiting = iter(due.items())
        while replies := {t: connection.publish(t, p, True) for t, p in islice(waiting, share)}:
            for topic, reply in replies.items():
                if (answer := await connection.wait(reply)).is_failure:
                    self._metrics.dropped["", "refused"] += 1
                    detail = f"the broker answered: {answer}; check its access rules"
                    self._throttle.warning("refused", "not published", topic=topic, detail=detail)

    async def _note(self, changes: Mapping[str, Topics]) -> None:
        if all(self._register.get(name) == topics for name, topics in changes.items()):
            return
        self._register = {
            n: topics for n, topics in {**self._register, **changes}.items() if topics
        }
        try:
            await asyncio.to_thread(write_index, self._folder, self._register)
        except OSError as error:
            self._metrics.errors["store"] += 1
            self._throttle.warning("file", "cannot note the retained topics", reason=str(error))
