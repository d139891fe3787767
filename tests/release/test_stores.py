"""What a release stored opens whole, and the sites go on from it."""

import asyncio
import json
import lzma
import shutil

import pytest

from edge_estimator.site import checkpoint
from edge_estimator.site.checkpoint_format import unpack
from edge_estimator.studies.simulation.hopper.trips import DISCHARGING
from tests.release import jetstream, mid_load
from tests.release.estimates import differences
from tests.release.installation import TODAY, Scenario, leaves, running_broker, running_nats
from tests.release.surface import await_plain_numbers
from tests.support.shared import ROOT


def assert_goes_on(scenario, client, process, recorded):
    """Send the next messages, and compare what comes of them with what the release gave."""
    today, released = scenario.go_on(client), json.loads(recorded.read_text())
    assert not process.logged("the configuration has changed")
    assert not [line for line in process.lines if "cannot" in line]
    found = []
    for site, estimates in released.items():
        # A message that counted twice would add a time.
        assert [e["time"] for e in today[site]] == [e["time"] for e in estimates], site
        found += differences(estimates[-1], today[site][-1])
    assert not found, "\n".join(found)


def test_a_gateway_goes_on_from_its_store(release, tmp_path):
    scenario = Scenario(release, tmp_path)
    with running_broker(tmp_path) as client, TODAY.daemon(tmp_path, client) as daemon:
        shutil.unpack_archive(release / "store.tar.xz", daemon.state)
        scenario.configure(daemon).start()
        await_plain_numbers(client, scenario.times("checkpointed", "pending"))
        assert_goes_on(scenario, client, daemon, release / "gateway.json")

        history = json.loads(lzma.decompress((release / "history.json.xz").read_bytes()))
        for site, estimates in history.items():
            kept = {e["time"]: e for e in json.loads(daemon.get(f"/history.json?site={site}")[1])}
            for estimate in estimates:
                assert (
                    dict(leaves(estimate)).items() <= dict(leaves(kept[estimate["time"]])).items()
                )


def test_a_fleet_goes_on_from_its_bucket_and_stream(release, tmp_path):
    scenario = Scenario(release, tmp_path)
    with running_broker(tmp_path) as client, running_nats(tmp_path) as servers:
        streams = json.loads((release / "jetstream.json").read_text())
        asyncio.run(jetstream.load(servers.addresses[0], streams))
        config = scenario.fleet_config(client, servers)
        with TODAY.member(config, "bridge"), TODAY.member(config, "worker") as worker:
            assert_goes_on(scenario, client, worker, release / "fleet.json")
        for site, time in scenario.times("pending").items():
            assert time in [estimate["time"] for estimate in client.final(site)]


@pytest.mark.parametrize("estimator", mid_load.ESTIMATORS)
def test_a_ship_resumes_in_the_middle_of_a_load_with_its_totals(estimator):
    saved = unpack((ROOT / f"tests/release/inputs/mid-load-{estimator}.checkpoint").read_bytes())
    ship, *_ = checkpoint.restore("ship", mid_load.site(estimator), saved)
    events = []
    for readings, truth in mid_load.voyage(DISCHARGING + 120):
        if truth.time >= mid_load.SAVED:
            events += [event for result in ship.add(readings) for event in result.events]
        if truth.time < DISCHARGING:
            laden = truth.values
    (load,) = [event["values"] for event in events if event["kind"] == "load_finished"]
    assert "observed" not in load["solids_lost"]
    assert load["loading_time"]["value"] == pytest.approx(88, abs=1)
    for name in ("solids_pumped", "solids_lost", "solids_aboard"):
        assert load[name]["value"] == pytest.approx(laden[name], rel=0.01)
