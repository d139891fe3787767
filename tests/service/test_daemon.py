import csv
import json
import math
import sqlite3
import time
import zlib
from contextlib import closing

from edge_estimator.ingest.messages import MAX_PAYLOAD
from edge_estimator.site.checkpoint_format import VERSION
from tests.support.live import command, wait_for
from tests.support.ponds import messages, pond, replayed
from tests.support.shared import ROOT, shared


def test_the_daemon_publishes_what_replay_computes_and_stops_cleanly(daemon, client, connect):
    daemon.configure(pond() + pond("lake", topic="in/+"), mqtt="metrics_interval = 1").start()
    client.send("in/pond", *messages(0, 30))
    wait_for(lambda: len(client.estimates("pond")) == len(client.estimates("lake")) == 30)
    assert client.estimates("pond") == replayed(30)
    assert client.estimates("lake") == replayed(30, "lake")
    assert daemon.get("/healthz")[0] == 200
    assert daemon.metric("messages_total") == 30
    assert daemon.metric("step_seconds_count") == 60
    last = replayed(30)[-1]["values"]["level"]["value"]
    assert daemon.metric("value", site="pond", name="level") == last
    assert daemon.metric("data_age_seconds", site="pond") != 0
    assert 0 < daemon.metric("innovation_mean_square", site="pond") < 2
    wait_for(lambda: any(json.loads(m)["estimates"] == 60 for m in client.on("gateway/metrics")))

    assert daemon.stop() == 0
    wait_for(lambda: client.on("gateway/status") == [b"online", b"offline"])
    client.messages.clear()
    client.paho.subscribe("edge-estimator/#", 1)
    assert wait_for(lambda: client.estimates("pond")) == replayed(30)[-1:]


def test_a_checkpoint_from_a_newer_release_stops_the_daemon_and_is_kept(daemon, client):
    daemon.configure(pond()).start()
    client.send("in/pond", *messages(0, 3))
    wait_for(lambda: len(client.estimates("pond")) == 3)
    daemon.stop()
    newer = zlib.compress(json.dumps({"version": VERSION + 1}).encode())
    with closing(sqlite3.connect(daemon.state / "store.sqlite", isolation_level=None)) as store:
        store.execute("UPDATE checkpoints SET data = ?", [newer])
    done = command("run", daemon.config)
    assert done.returncode == 2
    assert "from a newer edge-estimator" in done.stderr
    assert "Traceback" not in done.stderr
    with closing(sqlite3.connect(daemon.state / "store.sqlite")) as store:
        assert store.execute("SELECT data FROM checkpoints").fetchall() == [(newer,)]


def test_the_daemon_starts_while_the_broker_is_down(daemon, idle_broker, connect):
    daemon.configure(pond()).start(until="cannot connect")
    status, body = daemon.get("/healthz")
    assert (status, json.loads(body)["problems"]) == (503, ["not connected to the broker"])
    client = connect(idle_broker.start().port)
    wait_for(lambda: daemon.logged("connected"))
    client.send("in/pond", *messages(0, 1))
    assert wait_for(lambda: client.estimates("pond")) == replayed(1)


def test_unreadable_messages_are_counted_logged_once_and_acknowledged(daemon, client):
    daemon.configure(pond()).start()
    nested, large = b"[" * 5000 + b"]" * 5000, b" " * (2 * MAX_PAYLOAD)
    stamps = [{"time": stamp, "level": 1} for stamp in ("yesterday", "2026-02-30T00:00Z")]
    bad = [b"\xff\xfe", b'{"time":'] * 25 + [nested, large, {"other": 1}, *stamps]
    client.send("in/pond", *messages(0, 2), *bad, *messages(2, 4))  # more than the broker's window
    wait_for(lambda: len(client.estimates("pond")) == 4)
    assert client.estimates("pond") == replayed(4)
    assert daemon.metric("dropped_total", site="pond") == len(bad)
    reasons = [record["reason"] for record in daemon.logged("input skipped")]
    assert "unreadable" in reasons
    assert len(reasons) == len(set(reasons))


def test_a_retained_value_without_a_time_is_not_a_new_reading(daemon, client):
    client.send("in/pond", b"7.5", retain=True)
    daemon.configure(pond()).start()
    wait_for(lambda: daemon.metric("dropped_total", reason="retained") == 1)
    client.send("in/pond", b"8.5", retain=True)
    (estimate,) = wait_for(lambda: client.estimates("pond"))
    assert estimate["sensors"]["level"]["reading"] == 8.5


def test_a_silent_site_is_reported_stale_until_its_data_is_back(daemon, client):
    daemon.configure(pond(extra="stale_after = 1")).start()
    wait_for(lambda: client.events("pond") == ["stale"])
    assert json.loads(daemon.get("/healthz")[1])["stale_sites"] == ["pond"]
    client.send("in/pond", *messages(0, 1))
    wait_for(lambda: client.events("pond")[:2] == ["stale", "resumed"])


def test_failing_and_hanging_sites_hold_up_nobody(daemon, client, tmp_path):
    failing = pond("failing", "in/pond", model=", fails_at = [1778742000]")
    hanging = pond("hanging", "in/pond", model=f", waits_for = '{tmp_path / 'go'}'")
    daemon.configure(pond() + failing + hanging).start()
    padded = [message | {"pad": "x" * 2000} for message in messages(0, 300)]  # beyond its queue
    client.send("in/pond", *padded)
    wait_for(lambda: len(client.estimates("pond")) == len(client.estimates("failing")) == 300)
    assert client.estimates("pond") == replayed(300)
    assert client.events("failing") == ["reset"]
    assert daemon.metric("errors_total", kind="estimator") == 1
    (tmp_path / "go").touch()
    wait_for(lambda: len(client.estimates("hanging")) == 300)
    assert client.estimates("hanging") == replayed(300, "hanging")


def test_a_hanging_site_cannot_keep_the_daemon_from_stopping_and_loses_nothing(
    daemon, client, tmp_path
):
    daemon.configure(pond(model=f", waits_for = '{tmp_path / 'go'}'")).start()
    client.send("in/pond", *messages(0, 5))
    wait_for(lambda: daemon.metric("messages_total") == 5)
    assert daemon.stop() == 0
    (tmp_path / "go").touch()
    daemon.start()
    wait_for(lambda: client.final("pond") == replayed(5))


def test_a_kill_loses_no_message_that_was_published_from_but_not_yet_stored(daemon, client):
    daemon.configure(pond(), storage="commit_interval = 60").start()
    for message in messages(0, 4):
        time.sleep(0.3)
        client.send("in/pond", message)
    wait_for(lambda: len(client.estimates("pond")) == 4)
    daemon.stop(kill=True)
    daemon.start()
    client.send("in/pond", *messages(4, 6))
    wait_for(lambda: client.final("pond") == replayed(6))


def test_names_stay_text_in_topics_and_labels(daemon, client):
    name = 'é "north" \\ {x}'
    daemon.configure(pond(name, topic="#")).start()
    client.send("in", *messages(0, 1))
    assert wait_for(lambda: client.estimates(name)) == replayed(1, name)
    assert daemon.metric("estimates_total", site=name) == 1
    assert daemon.metric("dropped_total", site=name) == 0


def test_a_taken_http_port_is_a_configuration_error(daemon, broker):
    daemon.http = broker.port
    result = command("run", daemon.configure(pond()).config)
    assert result.returncode == 2
    assert "http.port: cannot listen" in result.stderr


def test_weeks_of_a_real_station_are_all_estimated(daemon, client):
    """USDA NRCS SCAN station 2019, Fort Assiniboine."""
    with shared("data/soil/forcing_data_Fort_Assiniboine_raw.csv").open() as file:
        rows = list(csv.reader(file))[1:1001]
    columns = {"rain": (3, "rain", "in"), "air": (5, "air_temperature", "degF")}
    columns["sun"] = 19, "solar_radiation", "W/m2"
    site = '[sites.fort]\nmodel = { kind = "soil", texture = "clay loam" }\ntimezone = "-08:00"\n'
    site += 'estimator = "ekf-rem"\n[sites.fort.sensors]\n'
    for name, (_, quantity, unit) in columns.items():
        site += f'{name} = {{ quantity = "{quantity}", unit = "{unit}", topic = "fort" }}\n'
    for column, inches in enumerate((2, 4, 8, 20, 40), 8):
        columns[f"p{inches}"] = (column,)
        site += f'p{inches} = {{ quantity = "water_content", unit = "%", depth = "{inches} in", topic = "fort" }}\n'  # noqa: E501
    daemon.configure(site).start()
    sent = [{"time": row[0]} | {n: row[c] for n, (c, *_) in columns.items()} for row in rows]
    client.send("fort", *sent)
    wait_for(lambda: daemon.metric("published_total") >= len(rows), 120)
    wait_for(lambda: len(client.final("fort")) == len(rows))
    for estimate in client.final("fort"):
        assert estimate["status"] in ("ok", "degraded")
        assert math.isfinite(
            sum(estimate["values"]["root_zone_storage"][k] for k in ("value", "sd"))
        )
        assert all(0 <= theta <= 0.41 for theta in estimate["profile"]["water_content"])


def test_simulated_instruments_on_several_topics_give_what_their_file_gives(
    daemon, client, tmp_path
):
    daemon.configure((ROOT / "config/soil.toml").read_text()).start()
    simulate = "simulate", daemon.config, "--duration", "3 d", "--start", "2026-05-14T06:00Z"
    assert command(*simulate, "--publish").returncode == 0
    assert command(*simulate, "--output", tmp_path / "field.csv").returncode == 0
    lines = command("replay", daemon.config, tmp_path / "field.csv").stdout.splitlines()
    assert len(lines) >= 72
    wait_for(lambda: client.final("north") == list(map(json.loads, lines)))
