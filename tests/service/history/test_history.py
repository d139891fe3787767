import csv
import io
import json
import random
import signal
from contextlib import closing
from itertools import pairwise

import pytest

from edge_estimator.ingest.reading import iso
from edge_estimator.service.history.buffer import HistoryBuffer
from edge_estimator.service.history.reader import HistoryReader
from edge_estimator.service.http.status_page.downloads import as_csv, as_json
from edge_estimator.service.http.status_page.series import series
from edge_estimator.service.storage.chunks import Chunk
from edge_estimator.service.storage.directory import StateDirectory
from edge_estimator.service.storage.store import WriteBatch
from edge_estimator.site.output.messages import encode
from edge_estimator.site.replay import replay
from edge_estimator.site.timeline import Timeline
from tests.support.live import wait_for
from tests.support.ponds import messages, pond, replayed
from tests.support.sites import HOUR, START, at, tank
from tests.support.toys import LOGBOOK

LIMITS = dict.fromkeys(("journal", "outbox", "history"), 10**9)


@pytest.fixture
def disk(tmp_path):
    with (
        StateDirectory(tmp_path / "a ?#% folder") as folder,
        closing(folder.open_store()) as store,
        closing(HistoryReader(folder.database)) as archive,
    ):
        yield store, archive


def kept(disk, settings, deliveries, save_every=10**9, room=10**9):
    """The spans after a site has had these lists of readings, some stored and some not yet."""
    (store, archive), site, buffer = (
        disk,
        Timeline("pond", settings),
        HistoryBuffer("pond", settings),
    )
    for count, readings in enumerate(deliveries, 1):
        for outcome in site.add(readings):
            buffer.add(outcome, encode(outcome.estimate), room)
        if count % save_every == 0:
            store.commit(WriteBatch(history=buffer.chunks()), LIMITS)
            buffer.clear()
    return archive.spans("pond", buffer.chunks())


def estimates(spans):
    return json.loads(b"".join(as_json(spans)))


def rain(spans):
    return sum(amounts["rain"] for _, amounts in series(spans).inputs)


@pytest.mark.parametrize("save_every", [1, 7, 90, 1000])
def test_rewound_estimates_and_rain_replace_their_earlier_versions(disk, save_every):
    settings, rng = tank("rain"), random.Random(0)
    deliveries = [at(k / 2, level=rng.random()) for k in range(80)]
    deliveries += [at(hour + 0.25, rain=min(hour, 1) * (hour % 3)) for hour in range(40)]
    deliveries.sort(key=lambda readings: readings[0].time + rng.uniform(0, 1.5 * HOUR))
    spans = kept(disk, settings, deliveries, save_every)
    in_order = sorted((r for readings in deliveries for r in readings), key=lambda r: r.time)
    assert estimates(spans) == [outcome.estimate for outcome in replay("pond", settings, in_order)]
    assert rain(spans) == pytest.approx(sum(hour % 3 for hour in range(40)))


def test_thinning_keeps_each_interval_every_sensor_in_it_and_the_latest(disk):
    settings = tank(sensors={"a": {"quantity": "level"}, "b": {"quantity": "level"}})
    deliveries = [at(minute / 60, a=minute) for minute in range(30)]
    deliveries.insert(14, at(13 / 60, b=13))
    found = estimates(kept(disk, settings, deliveries))
    assert [e["sensors"]["a"]["reading"] for e in found] == [0, 10, 13, 20, 29]


def test_a_flood_is_thinned_evenly_into_its_room_and_loses_no_rain(disk):
    deliveries = [at(hour, level=0, rain=min(hour, 1)) for hour in range(500)]
    spans = kept(disk, tank("rain"), deliveries, room=10_000)
    lines = [line for span in spans for line in span.read()]
    assert 5_000 < sum(len(text) for _, text in lines[:-1]) <= 10_000
    assert (lines[0][0], lines[-1][0]) == (START, START + 499 * HOUR)
    assert max(b[0] - a[0] for a, b in pairwise(lines)) < 60 * HOUR
    assert rain(spans) == pytest.approx(499)


def test_a_chart_gets_few_points_of_the_asked_time_and_always_the_latest(disk):
    everything = series(kept(disk, tank(), [at(h, level=h) for h in range(1200)], save_every=100))
    assert 250 <= len(everything.estimates) <= 502
    assert everything.readings["level"][-1][1] == 1199
    day = series(disk[1].spans("pond", [], 24 * HOUR))
    assert [time for time, _ in day.estimates] == [START + h * HOUR for h in range(1175, 1200)]


def test_the_oldest_history_gives_way_at_the_limit_and_on_a_full_disk(disk):
    (store, archive), rng = disk, random.Random(0)
    for time in range(200):
        chunk = Chunk(f"{time % 50}/estimate", time, [(time, rng.randbytes(500).hex().encode())])
        store.commit(WriteBatch(history=[chunk]), LIMITS | {"history": 50_000})
    assert 49_000 < store.sizes["history"] <= 50_000
    assert [span.since for span in archive.spans("49", [])] == [149, 199]
    before = store.sizes["history"]
    store.commit(WriteBatch(history=[chunk], disk_full=True), LIMITS)
    assert 0 <= 0.9 * before - store.sizes["history"] < 1000  # a row


def test_csv_has_conditions_what_is_unobserved_and_columns_that_have_gone(disk):
    logbook = {"kind": LOGBOOK}
    kept(disk, tank(model=logbook), [at(0, level=1), at(1, level=2000)], save_every=1)
    renamed = tank(model=logbook, sensors={"=new": {"quantity": "level"}})
    spans = kept(disk, renamed, [at(2, **{"=new": 3})])
    rows = list(csv.DictReader(io.StringIO(b"".join(as_csv(spans)).decode())))
    columns = "record", "unobserved", "level.reading", "'=new.reading"
    assert [[row[column] for column in columns] for row in rows] == [
        ["false", "", "1", ""],
        ["true", "level", "2000", ""],
        ["false", "", "", "3"],
    ]


def test_the_daemons_history_survives_a_stop_a_kill_and_a_reload(daemon, client):
    def read(path):
        return json.loads(daemon.get(path)[1])

    daemon.configure(pond() + pond("gone")).start()
    client.send("in/pond", *messages(0, 9), *messages(10, 11))
    wait_for(lambda: len(client.final("pond")) == 10)
    daemon.stop()
    daemon.start()
    wait_for(lambda: read("/page/site?site=pond")["site"]["estimate"] == client.final("pond")[-1])
    page = read("/page/site?site=pond")["site"]
    assert page["headline"] == "Not valid: there are no recent readings"
    client.send("in/pond", *messages(9, 10), b"{", *messages(11, 20))
    wait_for(lambda: client.final("pond") == replayed(20))
    daemon.stop(kill=True)
    daemon.start()
    wait_for(lambda: read("/history.json?site=pond") == replayed(20))
    assert [skip["payload"] for skip in read("/page/site?site=pond")["site"]["skip"]] == ["{"]

    daemon.configure(pond(topic="moved") + pond("..", "in/new"))
    daemon.process.send_signal(signal.SIGHUP)
    wait_for(lambda: daemon.logged("reloaded"))
    client.send("moved", *messages(20, 22))
    wait_for(lambda: read("/history.json?site=pond") == replayed(22))
    assert daemon.get("/history.csv?site=pond")[1].splitlines()[-1][:20] == iso(START + 21 * HOUR)
    assert read("/history.json?site=..") == []
    assert daemon.get("/page/site?site=gone")[0] == 404
    assert daemon.get("/page/charts?site=pond&seconds=week")[0] == 400
