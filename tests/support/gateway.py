"""A gateway's site on a real store, with no broker and no clock, whose turns a test takes."""

import json
import math
from contextlib import ExitStack, closing
from itertools import islice

import numpy as np

from edge_estimator.ingest.files.load import read_files
from edge_estimator.ingest.messages import Message
from edge_estimator.ingest.notes import note_payload
from edge_estimator.ingest.reading import SECOND, iso
from edge_estimator.ingest.stream import NOTE_TOPIC
from edge_estimator.service.runtime.archiving_runner import ArchivingRunner
from edge_estimator.service.runtime.rework import BACKLOG, Request
from edge_estimator.service.storage.directory import StateDirectory
from edge_estimator.service.storage.store import JournalEntry, WriteBatch, size_limits
from edge_estimator.settings.daemon import MqttSettings
from edge_estimator.settings.load import load_settings
from edge_estimator.site.output.messages import encode
from edge_estimator.site.replay import replay
from tests.support.sites import DAY, HOUR, START
from tests.support.toys import TANK

LATER = START + 200 * DAY
"""When a message arrives unless a test says otherwise."""

TANK_SITE = f"""
[sites.north]
model = {{ kind = "{TANK}" }}
sensors.level = {{ quantity = "level", topic = "probe" }}
sensors.gauge = {{ quantity = "rain_total", unit = "mm", topic = "rain" }}
"""
FIELD = """
[sites.north]
model = { kind = "soil", texture = "loam", cells = 6, latitude = 52 }
sensors.level = { quantity = "water_content", depth = 0.2, unit = "%", topic = "probe" }
sensors.gauge = { quantity = "rain_total", unit = "mm", topic = "rain" }
"""


def traffic(first, last, hours=1):
    """A probe that dries and is rained on, and a rain counter that reports ten minutes later."""
    rng, messages = np.random.default_rng(0), []
    for k in range(last):
        level, time = 27 - 0.1 * (k % 40) + rng.normal(0, 0.05), START + k * hours * HOUR
        rain = {"time": iso(time + 600 * SECOND), "gauge": 100.0 + 4 * ((k + 1) // 40)}
        messages += [("probe", {"time": iso(time), "level": round(level, 2)}), ("rain", rain)]
    return messages[2 * first :]


def write_log(path, messages):
    path.write_text("".join(json.dumps({"topic": t, "payload": p}) + "\n" for t, p in messages))
    return path


def replay_files(config, *paths):
    """What ``replay`` makes of some files, by time."""
    site = load_settings(config).sites["north"]
    with read_files(site, paths) as loaded:
        estimates = [json.loads(encode(r.estimate)) for r in replay("north", site, loaded.readings)]
    return {estimate["time"]: estimate for estimate in estimates}


class Gateway:
    """``final`` has the last estimate that was published for each time."""

    def __init__(self, folder):
        self.folder, self.config, self._stack = folder, folder / "gateway.toml", ExitStack()
        self.final, self.events, self.published, self.dropped = {}, [], 0, {}

    def start(self, text=None):
        """Start, or start again as after a kill, perhaps with another configuration."""
        self.kill()
        if text:
            self.config.write_text(text)
        self.settings = settings = load_settings(self.config)
        directory = self._stack.enter_context(StateDirectory(settings.storage.path))
        self.store = self._stack.enter_context(closing(directory.open_store()))
        saved, self.database = self.store.register_sites(["north"])["north"], directory.database
        self.runner = ArchivingRunner(
            "north", settings.sites["north"], saved, MqttSettings(prefix="e"), self.database
        )
        after = saved.checkpointed
        while after < self.store.journal_head:
            entries, after = self.store.read_journal(after, self.store.journal_head)
            self.runner.queue.extend(entries)
        self.turn()
        return self

    def reload(self, text):
        self.turn(checkpoint=True)
        return self.start(text)

    def kill(self):
        self._stack.close()

    def send(self, messages, arrival=LATER):
        """Take messages that come at once, and give the site a turn."""
        entries = [
            JournalEntry(position, Message(topic, json.dumps(body).encode(), arrival))
            for position, (topic, body) in enumerate(messages, self.store.journal_head + 1)
        ]
        self._commit(WriteBatch(entries))
        self.runner.queue.extend(entries)
        return self.turn()

    def turn(self, checkpoint=False):
        return self._store(self.runner.run_batch(math.inf, checkpoint))

    def settle(self):
        """Let time pass, so that held messages and late readings are used."""
        self.runner.pause_at = min(self.runner.pause_at, 0)
        while self.turn().backlog:
            self.rework(BACKLOG)

    def rework(self, request, meanwhile=(), slices=None):
        """Work the site out again while more messages come, or give up after some slices."""
        self._store(self.runner.begin(request))
        for progress in islice(iter(self.runner.advance, None), slices):
            self._commit(WriteBatch(outgoing=progress.outgoing))
        self.send(meanwhile)
        if slices is not None:
            return self.runner.abandon()
        result, outcome = self.runner.adopt()
        self._store(result)
        return outcome

    def note(self, words, time, **options):
        record = Message(NOTE_TOPIC, note_payload(words, time), LATER)
        return self.rework(Request(time, record), **options)

    def replayed(self, messages):
        return replay_files(self.config, write_log(self.folder / "log.jsonl", messages))

    @property
    def latest(self):
        return self.final[max(self.final)]

    def said(self, kind):
        return [event["message"] for event in self.events if event["kind"] == kind]

    def _store(self, result):
        assert not result.failures
        result.add_to(batch := WriteBatch())
        self._commit(batch)
        self._count(result.dropped)
        return result

    def _commit(self, batch):
        batch.delivered = self.store.outbox_head
        dropped = self.store.commit(batch, size_limits(self.settings.storage))
        self._count({"archive_full": dropped.archived.total()})
        for message in batch.outgoing:
            document = json.loads(message.payload)
            if message.topic.endswith("/estimate"):
                self.final[document["time"]], self.published = document, self.published + 1
            elif message.topic.endswith("/event"):
                self.events.append(document)

    def _count(self, counts):
        for reason, count in counts.items():
            if count:
                self.dropped[reason] = self.dropped.get(reason, 0) + count


def write_table(path, messages):
    """A logger's file, with a row for each message."""
    rows = (f"{b['time']},{b.get('level', '')},{b.get('gauge', '')}\n" for _, b in messages)
    path.write_text("time,level,gauge\n" + "".join(rows))
    return path
