"""The entities and the blueprint in a real Home Assistant. Probes and valves are simulated."""

import json
import signal
import time
from datetime import UTC, datetime, timedelta

import pytest

from tests.platforms.home_assistant import STEP, Farm
from tests.support.live import free_port, wait_for
from tests.support.shared import ROOT

pytestmark = pytest.mark.timeout(900)  # the first test installs Home Assistant
METER = 'sensors.meter = { quantity = "irrigation_total", unit = "mm", topic = "farm/metered" }'


@pytest.fixture
def farm(tmp_path):
    farm = Farm(tmp_path)
    yield farm
    farm.close()
    log = farm.home.log.read_text()
    print(log, "".join(farm.daemon.lines))
    assert "template" not in log.lower()


def about(seconds):
    """Match a run's length: the blueprint acts at its next step, and a busy machine adds to it."""
    return pytest.approx(seconds + STEP / 2, abs=STEP / 2 + 2)


def start_examples(farm):
    """Run the field and the ship of the first release's examples, each with one estimate."""
    examples = ROOT / "tests/release/1d5b22e/examples"
    sites = "".join((examples / f"{kind}.toml").read_text() for kind in ("soil", "hopper"))
    farm.daemon.configure(f'[display]\nunits = "us"\n{sites}', mqtt="home_assistant = true").start()
    farm.client.send("farm/north/probe", {"shallow": 14, "deep": 15})
    farm.client.send("dredger/hopper", {"level": 5})
    farm.client.send("dredger/draught", {"displacement": 15000})
    await_examples(farm)


def await_examples(farm):
    wait_for(lambda: farm.home.state("binary_sensor.north_irrigate_now") in ("on", "off"))
    wait_for(lambda: farm.home.state("binary_sensor.ship_totals_complete") in ("on", "off"))


def test_the_entities_appear_with_tidy_ids_and_no_warning(farm):
    farm.home.configure().start()
    start_examples(farm)
    entities = farm.home.entities()
    assert {name for name, e in entities.items() if "north" in name and not e["category"]} == {
        "sensor.north_advice",
        "binary_sensor.north_problem",
        "binary_sensor.north_irrigate_now",
        "binary_sensor.north_wait_for_rain",
        "sensor.north_water_to_apply",
        "sensor.north_time_until_watering",
        "sensor.north_available_water_left",
        "sensor.north_daily_water_use",
        "sensor.north_soil_moisture_shallow",
        "sensor.north_soil_moisture_deep",
    }
    assert {"sensor.ship_displacement", "sensor.ship_hopper_level"} <= entities.keys()
    assert [name for name in entities if name[-1].isdigit()] == []
    assert "irrigat" in entities["sensor.north_advice"]["state"].lower()
    assert "long tons" in entities["sensor.ship_advice"]["detail"]
    assert entities["sensor.north_water_to_apply"]["unit_of_measurement"] == "mm"
    assert entities["binary_sensor.north_problem"]["device_class"] == "problem"
    assert farm.home.log.read_text() == ""


def test_an_installation_of_the_first_release_keeps_its_entity_ids(farm):
    def ids():
        return {entity["unique_id"]: name for name, entity in farm.home.entities().items()}

    released = json.loads((ROOT / "tests/service/retained/discovery_1d5b22e.json").read_text())
    for topic, config in released.items():
        farm.client.send(topic, config, retain=True)
    farm.home.configure().start()
    wait_for(lambda: len(ids()) == sum(len(config["components"]) for config in released.values()))
    before = ids()
    assert "sensor.ship_displacement_at_displacement" in before.values()

    start_examples(farm)
    for restart in False, True:
        if restart:
            farm.home.stop()
            farm.home.start()
            await_examples(farm)
        assert before.items() < ids().items()
        renamed = farm.home.entities()["sensor.ship_displacement_at_displacement"]
        assert renamed["friendly_name"] == "ship Displacement"
        assert float(renamed["state"]) == pytest.approx(1.5e7, rel=0.01)
    assert farm.home.log.read_text() == ""


def test_a_valve_opens_for_the_run_time_and_the_site_counts_the_water_once(farm):
    def depletion(name):
        return float(farm.home.state(f"sensor.{name}_water_below_full"))

    farm.field("plain", 30, least_rest=0)
    farm.field("metered", 30, "switch", site=METER, least_rest=0)
    farm.start()
    farm.home.run("show_in", entity_id="sensor.plain_run_time", unit="h")
    farm.read("plain")
    farm.read("metered", meter=100.0)
    wait_for(lambda: all(valve.is_open for valve in farm.valves.values()))
    assert float(farm.home.state("sensor.plain_run_time")) == pytest.approx(30 / 3600, rel=0.01)
    before = {name: depletion(name) for name in farm.valves}
    for name, valve in farm.valves.items():
        assert valve.seconds_open() == about(30)
        assert farm.noted_seconds(name) == pytest.approx(valve.seconds_open(), abs=2)
        assert farm.home.state(f"binary_sensor.{name}_irrigate_now") == "off"
        assert farm.told(name) == ""
    assert depletion("plain") < before["plain"] - 0.5
    assert depletion("metered") == pytest.approx(before["metered"], abs=0.05)
    assert farm.home.log.read_text() == ""


def clock(**later):
    return f"{datetime.now(UTC) + timedelta(**later):%H:%M:%S}"


def test_each_guard_keeps_a_valve_shut_while_one_that_passes_them_all_waters(farm):
    farm.field("wet")
    farm.field("invalid", site="stale_after = 3600")
    farm.field("faulty")
    farm.field("timeless", run_time="sensor.timeless_advice")
    farm.field("early", not_before=clock(hours=1), not_after=clock(hours=-1))
    farm.field("new", settled="binary_sensor.new_settled")
    farm.field("rested")
    farm.field("sudden", response_time=900)
    farm.field("unreachable").reach(False)
    farm.field("forgetful", memory="input_text.missing")
    farm.field("mixed", irrigate_now="binary_sensor.new_irrigate_now")
    hours = {"not_before": clock(hours=-1), "not_after": clock(hours=-2)}
    free = farm.field("free", settled="binary_sensor.free_settled", **hours)
    farm.start()
    for name, hours_ago in ("rested", 11), ("free", 13):
        then = int(time.time()) - 3600 * hours_ago
        record = f"resting {then} {then - 60} {then}"
        farm.home.run("input_text.set_value", entity_id=f"input_text.{name}", value=record)
    farm.read("wet", 29.0)
    farm.read("faulty", deep=0.0)
    farm.client.send("farm/invalid", {"time": time.time() - 7200, "shallow": 17, "deep": 17})
    dry = ["timeless", "early", "new", "rested", "sudden", "unreachable", "forgetful", "mixed"]
    for name in dry:
        farm.read(name)
    for name in *dry, "faulty":
        wait_for(lambda name=name: farm.home.state(f"binary_sensor.{name}_irrigate_now") == "on")
    farm.read("free", hours=72)

    assert free.seconds_open() == about(15)
    assert [name for name, valve in farm.valves.items() if valve.moves] == ["free"]
    assert farm.client.on("unreachable/command") == []
    assert farm.client.estimates("invalid")[-1]["conditions"]["irrigate_now"]
    assert farm.home.state("sensor.invalid_advice").startswith("Not valid")
    farm.home.run("automation.reload")  # as saving it does
    for name, why in {
        "invalid": "No recent readings",
        "faulty": "deep reads like air",
        "timeless": "there is no run time",
        "unreachable": "the valve is unavailable",
        "forgetful": "its Text helper is missing",
        "mixed": "its entities are of different sites",
    }.items():
        assert f"{name} will start no run: {why}." in wait_for(lambda name=name: farm.told(name))
    assert [farm.told(name) for name in ("wet", "early", "new", "rested", "free")] == 5 * [""]


def test_nothing_is_watered_while_the_site_cannot_learn_of_it(farm):
    valve, other = farm.field("north"), farm.field("south", longest_run=1 / 3)
    farm.start(notes=False)
    farm.read("north")
    wait_for(lambda: farm.home.state("binary_sensor.north_irrigate_now") == "on")
    farm.home.run("automation.reload")
    assert "notes = true" in wait_for(lambda: farm.told("north"))
    other.move(True)  # this run by hand outlasts the time that north would have waited
    other.seconds_open()
    assert valve.moves == []


def test_a_run_ends_at_the_cap_at_the_end_of_the_hours_or_by_hand(farm):
    capped = farm.field("capped", 600, longest_run=0.25)
    late, stopped = farm.field("late", 600), farm.field("stopped", 600)
    by_hand = farm.field("by_hand", 600, longest_run=0.25)
    farm.start()
    until = time.time() + 40
    farm.inputs["late"] |= {"not_before": clock(hours=-1), "not_after": clock(seconds=40)}
    farm.configure_home().run("automation.reload")
    by_hand.move(True)
    for name in farm.valves:
        farm.read(name)
    wait_for(lambda: farm.phase("stopped") == "watering")
    stopped.move(False)
    assert capped.seconds_open() == about(15)
    assert 15 <= by_hand.seconds_open() < 15 + 2 * STEP + 2  # it is noticed a step late
    late.seconds_open()
    assert late.moves[-1] - until == about(0)
    for name, valve in farm.valves.items():
        assert farm.noted_seconds(name) == pytest.approx(valve.seconds_open(), abs=STEP + 2)


def watering(farm, seconds):
    """Return the valve of a field that is in mid-run."""
    valve = farm.field("north", seconds)
    farm.start()
    farm.read("north")
    wait_for(lambda: farm.phase("north") == "watering")
    return valve


def test_a_run_ends_on_time_through_a_reload_and_a_short_loss_of_the_valve(farm):
    valve = watering(farm, 30)
    farm.inputs["north"]["least_rest"] = 24  # an automation that has not changed is not reloaded
    farm.configure_home().run("automation.reload")
    valve.reach(False)
    wait_for(lambda: farm.home.state(valve.entity) == "unavailable")
    farm.home.run("automation.trigger", entity_id="automation.north")
    valve.reach(True)
    assert valve.seconds_open() == about(30)
    assert farm.noted_seconds("north") == about(30)


def test_a_restart_closes_the_valve_first_and_notes_the_run_afterwards(farm):
    valve = watering(farm, 600)
    farm.home.stop()
    seconds = valve.seconds_open()
    farm.home.start()
    assert farm.noted_seconds("north") == pytest.approx(seconds, abs=2)
    assert (len(valve.moves), farm.told("north")) == (2, "")


def test_after_a_crash_a_run_goes_on_to_its_end_and_one_that_is_over_is_closed(farm):
    short, long = farm.field("short", 15), farm.field("long", 75)
    unseen = farm.field("unseen", 15)
    farm.start()
    for name in farm.valves:
        farm.read(name)
    wait_for(lambda: short.is_open and long.is_open and unseen.is_open)
    wait_for(lambda: {farm.phase(name) for name in farm.valves} == {"watering"})
    farm.home.stop(kill=True)
    wait_for(lambda: time.time() > short.moves[0] + 30)
    assert short.is_open
    unseen.reach(False)  # a valve's state may come later than the automation's first step
    farm.home.start()
    wait_for(lambda: farm.phase("unseen") == "closing")
    wait_for(lambda: "too long" in farm.told("unseen"))
    assert farm.noted_seconds("short") == pytest.approx(short.seconds_open(), abs=2)
    assert "too long" in farm.told("short")
    assert long.seconds_open() == about(75)


def test_a_run_ends_on_time_without_the_daemon_which_learns_of_it_later(farm):
    valve = watering(farm, 15)
    farm.inputs["north"]["response_time"] = 1
    farm.configure_home().run("automation.reload")
    farm.daemon.stop(kill=True)
    assert valve.seconds_open() == about(15)
    wait_for(lambda: "edge-estimator or its broker is offline" in farm.told("north"))
    farm.daemon.start()
    assert farm.noted_seconds("north") == about(15)
    assert len(valve.moves) == 2


def test_a_valve_behind_a_lost_broker_is_closed_when_that_is_back(farm):
    valve = watering(farm, 15)
    farm.broker.stop()
    wait_for(lambda: farm.phase("north") == "stuck", 60)
    assert valve.is_open
    farm.broker.start()
    assert farm.noted_seconds("north") == pytest.approx(valve.seconds_open(), abs=2)
    assert "has closed at last" in farm.told("north")


def test_the_person_is_told_of_a_valve_that_fails_to_open_or_to_close(farm):
    shut, running, lost = (farm.field(name) for name in ("shut", "running", "lost"))
    shut.jammed = True
    farm.start()
    for name in farm.valves:
        farm.read(name)
    wait_for(lambda: farm.phase("running") == farm.phase("lost") == "watering")
    running.jammed = True
    lost.reach(False)
    for name in "running", "lost":
        assert "has not closed" in wait_for(lambda name=name: farm.told(name), 60)
    running.jammed = False
    lost.reach(True)
    for name in "running", "lost":
        assert farm.noted_seconds(name) == pytest.approx(farm.valves[name].seconds_open(), abs=2)
        assert farm.told(name).splitlines()[1:] == [f"{name} has closed at last."]
    assert farm.told("shut") == "shut did not open. Check it and its connection."
    assert (farm.phase("shut"), farm.client.on("/shut/note")) == ("resting", [])


def test_a_run_that_the_site_does_not_hear_of_is_not_repeated(farm):
    def allow(access):
        rules.write_text(f"topic readwrite #\ntopic {access} edge-estimator/site/+/note\n")

    rules, port = farm.broker.folder / "rules", free_port()
    allow("deny")
    farm.broker.stop()
    farm.broker.extra = f"listener {port} 127.0.0.1\nallow_anonymous true\nacl_file {rules}"
    farm.broker.start()
    farm.home.port = port
    valve = farm.field("north", least_rest=0)
    farm.start()
    farm.read("north")
    assert "until the site learns of its last run" in wait_for(lambda: farm.told("north"), 90)
    assert farm.home.state("binary_sensor.north_irrigate_now") == "on"
    allow("write")
    farm.broker.process.send_signal(signal.SIGHUP)
    assert farm.noted_seconds("north") == about(15)
    assert len(valve.moves) == 2
