"""A gateway's estimates depend on what it was given, and not on when, how or through what kills."""

import json

import numpy as np
import pytest

from edge_estimator.ingest.files import bundle
from edge_estimator.ingest.messages import Message
from edge_estimator.ingest.reading import iso
from edge_estimator.ingest.stream import FILES_TOPIC, NOTE_TOPIC
from edge_estimator.service.gateway.export import export_site
from edge_estimator.service.runtime.rework import BACKLOG, Request
from tests.support.gateway import FIELD, LATER, TANK_SITE, replay_files, traffic, write_log
from tests.support.sites import DAY, HOUR, START

NOTES = "irrigated 20 mm", "full", "moved level", "cut", "planted maize"


@pytest.mark.parametrize(
    ("site", "samples", "hours", "seed"),
    [(TANK_SITE, 500, 2, seed) for seed in range(6)] + [(FIELD, 150, 6, seed) for seed in range(2)],
    ids=lambda value: {TANK_SITE: "tank", FIELD: "field"}.get(value, value),
)
@pytest.mark.long
def test_delays_of_weeks_imports_notes_and_kills_give_what_replay_gives(
    gateway, monkeypatch, site, samples, hours, seed
):
    monkeypatch.setattr("edge_estimator.service.runtime.rework._SLICE", 0.002)
    rng, folder, messages = (
        np.random.default_rng(seed),
        gateway.folder,
        traffic(0, samples + 1, hours),
    )
    messages, last = messages[:-2], messages[-2:]
    first = rng.integers(len(messages) - 60)
    on_file = write_log(folder / "logger.jsonl", messages[first : first + 60])
    sent = messages[: first + 10] + messages[first + 60 :]
    sent += [message for message in sent if rng.random() < 0.1]
    delays = rng.uniform(0, 21 * 24 / hours * 2, len(sent)) * (rng.random(len(sent)) < 0.2)
    order = np.argsort([messages.index(message) for message in sent] + delays)
    batches = np.array_split(np.array(sent, dtype=object)[order], 25)
    notes = [(w, START + int(rng.integers(samples * hours)) * HOUR) for w in NOTES if site is FIELD]

    def import_file(**options):
        record = Message(FILES_TOPIC, bundle.pack([on_file]), LATER)
        gateway.rework(Request(record=record, digest=bundle.digest(record.payload)), **options)

    def kill_during_recompute(**options):
        gateway.rework(Request(), slices=rng.integers(1, 6), **options)
        gateway.start()

    actions = [import_file, import_file, kill_during_recompute, kill_during_recompute]
    actions += [lambda note=note, **options: gateway.note(*note, **options) for note in notes]
    actions += [lambda **options: gateway.rework(BACKLOG, **options)] * 4
    actions += [lambda meanwhile: gateway.start().send(meanwhile)] * 3
    actions += [lambda meanwhile: gateway.send(meanwhile)] * (len(batches) - len(actions))
    gateway.start(site)
    for at, batch in zip(rng.permutation(len(batches)), batches, strict=True):
        actions[at](meanwhile=[tuple(message) for message in batch])
    gateway.settle()
    gateway.send(last)

    noted = [(NOTE_TOPIC, {"note": words, "time": iso(time)}) for words, time in notes]
    lines = [{"edge_estimator_export": 1}] + [
        {"tst": iso(LATER + DAY), "topic": topic, "payload": json.dumps(body)}
        for topic, body in noted + messages + last
    ]
    (in_order := folder / "in_order.jsonl").write_text("\n".join(map(json.dumps, lines)))
    wanted = replay_files(gateway.config, in_order)
    assert gateway.latest == wanted[max(wanted)]
    export_site(gateway.settings, "north", folder / "kept.jsonl", lambda *_: None)
    assert replay_files(gateway.config, folder / "kept.jsonl") == wanted
    assert set(gateway.dropped) <= {"duplicate"}
