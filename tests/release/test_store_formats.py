"""A store of each released format must open whole. Add a dump for a new format; never renew one."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from edge_estimator.service.storage.migrations import MIGRATIONS
from tests.release.installation import TODAY, running_broker
from tests.support.live import wait_for

RELEASED = Path(__file__).with_name("store_formats")
SAMPLES = 12
"""In each dump, of which the last two are in the journal and in no checkpoint."""
LEARNT = {1: ("crop_coefficient", 1.0, 0.06), 2: ("bias_probe", 0.0, 0.003)}
"""For each format: a parameter that its field has learnt, its first guess, and a tolerance."""


@pytest.fixture
def client(tmp_path):
    with running_broker(tmp_path) as client:
        yield client


@pytest.fixture
def daemon(tmp_path, client):
    with TODAY.daemon(tmp_path, client) as daemon:
        yield daemon


def after(**span):
    return f"{datetime(2026, 5, 14, 6, tzinfo=UTC) + timedelta(**span):%FT%TZ}"


def messages(k):
    field = {"probe": 0.25 - 0.002 * k + 0.001 * (k % 2), "gauge": 100.0 + (k > 5)}
    ship = {"volume": 3000 + 50 * k, "mass": 3.3e6 + 65e3 * k, "flow": 10, "density": 1300}
    return {
        "in/field": {"time": after(hours=k), **field},
        "in/ship": {"time": after(seconds=5 * k), **ship},
    }


@pytest.mark.parametrize("version", range(1, len(MIGRATIONS) + 1))
def test_the_daemon_goes_on_from_a_released_store(daemon, client, version):
    daemon.state.mkdir()
    with closing(sqlite3.connect(daemon.state / "store.sqlite")) as database:
        database.executescript((RELEASED / f"format-{version}.sql").read_text())
    daemon.configure((RELEASED / "sites.toml").read_text()).start()
    for topic, payload in messages(SAMPLES).items():
        client.send(topic, payload)
    for site, topic in ("field", "in/field"), ("ship", "in/ship"):
        now = messages(SAMPLES)[topic]["time"]
        wait_for(lambda site=site, now=now: now in [e["time"] for e in client.final(site)])

    *_, stored, field = client.final("field")
    assert stored["time"] == messages(SAMPLES - 1)["in/field"]["time"]  # from the outbox
    name, first, tolerance = LEARNT[version]
    learnt, before = (e["parameters"][name]["value"] for e in (field, stored))
    assert abs(before - first) > tolerance / 0.6
    assert learnt == pytest.approx(before, abs=tolerance)
    assert client.final("ship")[-1]["values"]["solids_pumped"]["value"] == pytest.approx(
        270, rel=0.1
    )
    assert messages(0)["in/field"]["time"] in daemon.get("/history.csv?site=field")[1]
    assert not daemon.logged("the configuration has changed")
    assert not daemon.logged("cannot")

    # Format 1 goes on from its checkpoint. Format 2 has all: two imported samples and a note too.
    said = TODAY.run("edge-estimator", "recompute", daemon.config, "--site", "field").stdout
    wait_for(lambda: "recomputed" in client.events("field"))
    assert version == 1 or f"{SAMPLES + 1} samples" in said
    assert client.final("field")[-1]["parameters"][name]["value"] == pytest.approx(
        learnt, abs=tolerance
    )
