import json

import numpy as np

from edge_estimator.ingest.reading import iso
from edge_estimator.service.runtime.model_check import ModelCheck
from edge_estimator.site.replay import replay
from edge_estimator.site.timeline import Timeline
from tests.support.live import wait_for
from tests.support.ponds import pond
from tests.support.sites import MINUTE, START, at, tank
from tests.support.stations import field


def levels(count, hours):
    """What the tank's model expects: a random walk, read with unit noise."""
    rng = np.random.default_rng(0)
    return np.cumsum(rng.normal(0, hours**0.5, count)) + rng.standard_normal(count)


def reports(site, messages):
    live, monitor = Timeline("tank", site), ModelCheck("tank", site)
    return [health for readings in messages if (health := monitor.take(live.add(readings)))]


def test_a_fault_shows_and_clears_once_it_has_left_the_window():
    series = levels(1100, 1 / 60)
    series[300:500] += 4 * np.sin(np.arange(200) / 5)
    found = reports(tank(), [at(k / 60, level=level) for k, level in enumerate(series)])
    verdicts = [health["verdict"] for health in found]
    assert (len(found), verdicts[0], verdicts[-1]) == (4, "adequate", "adequate")
    assert "inadequate" in verdicts
    assert found[-1]["since"] > iso(START + 500 * MINUTE)


def test_a_healthy_real_station_is_adequate_though_its_errors_are_not_white():
    site, readings, _ = field("us-batesville", 1100)
    check = ModelCheck("field", site)
    found = [
        health for result in replay("field", site, readings) if (health := check.take([result]))
    ]
    assert [health["verdict"] for health in found] == ["adequate"] * 6
    assert all("too small to matter" in health["summary"][0] for health in found)


def test_a_sample_counts_once_however_its_readings_arrive():
    together = [at(k / 60, pump=0.0, level=level) for k, level in enumerate(levels(300, 1 / 60))]
    apart = [[reading] for readings in together for reading in readings * 2]
    site = tank("pump")
    assert len(reports(site, together)) == 1
    assert reports(site, apart) == reports(site, together)


def test_a_slow_site_reports_weekly_and_admits_when_it_cannot_tell():
    found = reports(tank(), [at(24 * day, level=x) for day, x in enumerate(levels(43, 24))])
    assert [health["verdict"] for health in found] == ["unknown"] * 4 + ["adequate"] * 2


def test_the_daemon_publishes_each_models_health_and_counts_it(daemon, client):
    daemon.configure(pond() + pond("lake") + pond("new"), mqtt="metrics_interval = 1").start()
    fitting = levels(256, 1 / 60)
    for name, series in ("pond", fitting), ("lake", fitting + 4 * np.sin(np.arange(256) / 5)):
        sent = [{"time": iso(START + k * MINUTE), "level": x} for k, x in enumerate(series)]
        client.send(f"in/{name}", *sent)
    good, bad = (
        json.loads(wait_for(lambda name=name: client.on(f"/site/{name}/health"))[0])
        for name in ("pond", "lake")
    )
    assert (good["verdict"], good["failed"]) == ("adequate", [])
    assert bad["verdict"] == "inadequate"
    assert (bad["failed"][0]["test"], bad["failed"][0]["subject"]) == ("white", "level")
    gauges = [line for line in daemon.get("/metrics")[1].splitlines() if "model_adequate{" in line]
    assert sorted(gauges) == [
        'edge_estimator_model_adequate{site="lake"} 0.0',
        'edge_estimator_model_adequate{site="pond"} 1.0',
    ]
    wait_for(lambda: any(json.loads(m)["inadequate_models"] for m in client.on("gateway/metrics")))

    client.messages.clear()
    client.paho.subscribe("edge-estimator/site/lake/health", 1)
    assert json.loads(wait_for(lambda: client.on("/lake/health"))[0]) == bad
