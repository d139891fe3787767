"""Plain numbers and Home Assistant discovery."""

import json
import re
import signal
import time
from pathlib import Path

import jinja2
import pytest

from edge_estimator.ingest.reading import SECOND, Reading, iso
from edge_estimator.service.retained.topics import desired_topics, plain_numbers
from edge_estimator.service.runtime.status import BatchResult, SiteStatus
from edge_estimator.settings.daemon import MqttSettings
from edge_estimator.settings.load import load_settings
from edge_estimator.site.output.labels import label
from edge_estimator.site.output.messages import encode
from edge_estimator.site.timeline import Timeline
from tests.support.live import wait_for
from tests.support.ponds import pond
from tests.support.shared import ROOT
from tests.support.sites import START, at, tank

BOTH = "plain_numbers = true\nhome_assistant = true"
MQTT = MqttSettings(client_id="gateway", plain_numbers=True, home_assistant=True)
ONLINE = {"edge-estimator/daemon/gateway/status": b"online"}
ALLOWED = {
    "moisture": {"%"},
    "precipitation": {"cm", "in", "mm"},
    "precipitation_intensity": {"in/d", "in/h", "mm/d", "mm/h"},
    "duration": {"d", "h", "min", "s"},
    "distance": {"km", "m", "cm", "mm"},
    "volume_storage": {"L", "m³"},
    "volume_flow_rate": {"m³/h", "m³/s", "L/s"},
    "weight": {"kg", "g"},
}
"""Units that Home Assistant's sensor documentation gives each class, as a measurement."""


def discovery(topics):
    (config,) = (json.loads(data) for topic, data in topics.items() if topic.endswith("/config"))
    return config


def shown(topics, part="value_template"):
    """Each entity's state by name, as Home Assistant works it out from the retained topics."""
    config, states = discovery(topics), {}
    for component in config["components"].values():
        if part not in component:
            continue
        entity = config | component
        up = all(
            topics[source["topic"]].decode() == source.get("payload_available", "online")
            for source in entity["availability"]
        )
        template = jinja2.Template(entity[part], undefined=jinja2.StrictUndefined)
        state = template.render(value_json=json.loads(topics[entity["state_topic"]]))
        states[entity["name"]] = state if up else "unavailable"
    return states


def attributes(topics, name):
    return json.loads(shown(topics, "json_attributes_template")[name])


def status(site, *samples):
    """A site's status when the last of these samples has only just arrived."""
    status = SiteStatus(site)
    status.update(BatchResult("site", samples=[(s, encode(s.estimate)) for s in samples]))
    status.time = time.time()
    return status


def example(kind, folder="config", units="metric", mqtt=MQTT):
    """A model's example site after one sample, with each sensor well within its limits."""
    name, site = load_settings(ROOT / f"{folder}/{kind}.toml").pick_site(None)
    typical = {"water_content": 0.25, "hopper_level": 5, "displacement": 1.5e7, "oxygen": 8}
    readings = [
        Reading(sensor.name, START, typical.get(sensor.quantity, 1.0))
        for sensor in site.built_model.measuring
    ]
    (outcome,) = Timeline(name, site).add(readings)
    topics = desired_topics(mqtt, name, status(site, outcome), {}, units).messages
    return outcome.estimate, topics | ONLINE


@pytest.mark.parametrize("kind", ["soil", "hopper", "river", "solute"])
def test_discovery_is_valid_and_its_templates_give_the_estimate(kind):
    estimate, topics = example(kind)
    (topic,) = (topic for topic in topics if topic.startswith("homeassistant/"))
    assert re.fullmatch(r"homeassistant/device/[\w-]+/config", topic, re.ASCII)
    config = json.loads(topics[topic])
    assert config["device"]["identifiers"]
    assert config["origin"]["name"]
    entities = config["components"].values()
    assert len({entity["unique_id"] for entity in entities}) == len(entities)
    for entity in entities:
        if "device_class" in entity and entity["platform"] == "sensor":
            assert entity["unit_of_measurement"] in ALLOWED[entity["device_class"]]
    states = shown(topics)
    assert len(states) == len(entities)
    for name, result in estimate["values"].items():
        state = states[label(name)]
        value = (
            float(f"{100 * result['value']:.7g}") if result["unit"] == "m3/m3" else result["value"]
        )
        assert state == (str(value) if result.get("observed", True) else "None")
    if kind == "soil":
        percent = 100 * estimate["sensors"]["deep"]["estimate"]
        assert float(states["Soil moisture (deep)"]) == pytest.approx(percent)
    if kind == "hopper":
        assert (states["Phase"], states["Overflow density"]) == ("unknown", "None")
        assert states["Totals complete"] in ("ON", "OFF")


@pytest.mark.parametrize("kind", ["soil", "hopper"])
def test_every_entity_of_the_first_release_differs_only_in_how_it_is_shown(kind):
    _, topics = example(kind, "tests/release/1d5b22e/examples")
    released = json.loads(Path(__file__).with_name("discovery_1d5b22e.json").read_text())
    (topic,) = released.keys() & topics.keys()
    old, new = released[topic], discovery(topics)
    for key in "device", "state_topic", "availability":
        assert new[key] == old[key]
    looks = {"name": None, "entity_category": None}
    for key, component in old["components"].items():
        assert new["components"][key] | looks == component | looks


def test_what_a_person_acts_on_is_primary_and_no_name_repeats_itself():
    def primary(kind):
        components = discovery(example(kind)[1])["components"].values()
        return {entity["name"] for entity in components if "entity_category" not in entity}

    field, ship = primary("soil"), primary("hopper")
    assert {"Advice", "Problem", "Irrigate now", "Soil moisture (shallow)"} < field
    assert {"Advice", "Problem", "Loading pays", "Displacement", "Hopper level"} < ship
    assert not {label("column_storage"), label("hopper_mass"), "Status"} & (field | ship)
    assert {"Oxygen", "Oxygen (sensor)"} < primary("river")
    assert label("run_time") == "Run time"  # the docs give the entity id that is made of it


def test_only_the_words_follow_the_units():
    metric, us = (shown(example("hopper", units=units)[1]) for units in ("metric", "us"))
    assert metric == us
    metric, us = (attributes(example("hopper", units=u)[1], "Advice") for u in ("metric", "us"))
    assert " t of solids" in metric["detail"]
    assert " t of solids" not in us["detail"]


@pytest.mark.parametrize(
    ("notes", "topic"), [(True, "edge-estimator/site/north/note"), (False, "")]
)
def test_the_blueprint_is_given_a_topic_for_notes_only_if_they_are_taken(notes, topic):
    _, topics = example("soil", mqtt=MQTT.model_copy(update={"notes": notes}))
    assert attributes(topics, "Problem")["note_topic"] == topic


def test_awkward_names_get_ids_of_their_own_and_old_entities_are_removed():
    names = "é 1", "è 1", "it's {{"
    site = tank(sensors={name: {"quantity": "level"} for name in names})
    empty = desired_topics(MQTT, "vijver ë", status(site), {})
    verdicts = ["Waiting for readings", "OFF", "None", "OFF", "OFF", ""]
    assert list(shown(empty.messages | ONLINE).values()) == verdicts + 4 * ["unavailable"]
    (topic,) = (topic for topic in empty.messages if topic.endswith("/config"))
    assert re.fullmatch(r"[\w/-]+", topic, re.ASCII)
    later = desired_topics(MQTT, "vijver ë", status(tank()), empty.topics)
    components = json.loads(later.messages[topic])["components"]
    assert list(components.values()).count({"platform": "sensor"}) == len(names)


def test_a_failed_estimate_lowers_the_flags_first_and_holds_the_numbers():
    site = tank()
    timeline = Timeline("pond", site)
    (good,) = timeline.add(at(0, level=5))
    site.built_model.advance = site.built_model.prior = None
    (failed,) = timeline.add(at(1, level=6))
    before = desired_topics(MQTT, "pond", status(site, good), {}).messages
    after = desired_topics(MQTT, "pond", status(site, good, failed), {}).messages
    level = "edge-estimator/site/pond/value/level"
    assert after[level] == before[level]
    assert [t for t in before if "level" in t] == [level, f"{level}/valid"]
    assert [t for t in after if "level" in t] == [f"{level}/valid", level]
    assert (after[f"{level}/valid"], next(iter(after.values()))) == (b"0", b"0")
    states = shown(after | ONLINE)
    assert (states["Status"], states["Valid"], states["Level"]) == ("failed", "OFF", "unavailable")
    assert states["Reasons"].startswith("the estimator fails")
    assert states["Advice"].startswith("Not valid: the estimator fails")
    assert (shown(before | ONLINE)["Problem"], states["Problem"]) == ("OFF", "ON")
    assert attributes(after | ONLINE, "Problem")["detail"] == "Not valid"


def test_the_flags_fall_when_the_estimate_says_so_although_readings_come():
    site = tank("rain")
    readings = [r for h in range(9) for r in at(h, rain=0.0)] + at(0, level=5.0)
    outcomes = Timeline("pond", site).add(readings)
    for outcome, flag in (outcomes[6], b"1"), (outcomes[7], b"0"):
        topics = desired_topics(MQTT, "pond", status(site, outcome), {}).messages
        assert {data for topic, data in topics.items() if topic.endswith("/valid")} == {flag}
    assert shown(topics | ONLINE)["Reasons"].startswith(
        "no working sensor measures the site; level"
    )


def test_numbers_are_plain_and_an_unobserved_one_is_not_valid():
    values = {"a": {"value": 1.5e-7}, "b": {"value": 2e16, "observed": False}}
    estimate = {"time": iso(START), "values": values, "conditions": {"on": True, "phase": "x"}}
    assert plain_numbers("s", estimate, True) == {
        "s/value/a": b"0.00000015",
        "s/value/a/valid": b"1",
        "s/value/b": b"20000000000000000",
        "s/value/b/valid": b"0",
        "s/value/on": b"1",
        "s/value/on/valid": b"1",
        "s/time": b"1778738400",
    }


def retained(client):
    """What the broker holds now, going by all that it has passed on."""
    topics = {message.topic: message.payload for message in client.messages[:]}
    own = ("/value/", "/valid", "/time", "/home-assistant", "/config", "/gateway/status")
    return {t: data for t, data in topics.items() if data and any(part in t for part in own)}


def level(now, minutes_ago, value):
    return {"time": iso((now - 60 * minutes_ago) * SECOND), "level": value}


def test_a_controller_sees_only_the_present_through_rewinds_and_restarts(daemon, client):
    now = int(time.time())
    client.paho.subscribe("homeassistant/device/#", 1)
    daemon.configure(pond() + pond("lake"), mqtt=f"{BOTH}\nprotocol = '5'").start()
    wait_for(lambda: client.on("pond/valid") == [b"0"])
    client.send("in/pond", *(level(now, ago, ago / 10) for ago in (40, 30, 20, 0)))
    wait_for(lambda: client.on("pond/valid") == [b"0", b"1"] and b"%d" % now in client.on("/time"))

    numbers = len(client.on("pond/value/level"))
    client.send("in/pond", level(now, 35, 9))
    wait_for(lambda: len(client.estimates("pond")) == 8)
    newest = client.final("pond")[-1]["values"]["level"]["value"]
    wait_for(lambda: client.on("pond/value/level")[numbers:])
    assert [float(number) for number in client.on("pond/value/level")[numbers:]] == [newest]
    topics = {topic: data for topic, data in retained(client).items() if "lake" not in topic}
    assert float(shown(topics)["Level"]) == newest

    client.send("homeassistant/status", b"online", qos=0)
    wait_for(lambda: len(client.on("pond/config")) == 2)
    assert daemon.metric("dropped_total") == 0

    client.send("in/lake", b"no number")  # a problem shows although no estimate comes of it
    wait_for(lambda: b'"problem":"ON"' in client.on("lake/home-assistant")[-1])

    daemon.stop()
    daemon.start()
    wait_for(lambda: len(client.on("pond/valid")) == 4)
    assert client.on("pond/valid") == [b"0", b"1", b"1", b"1"]
    assert {float(number) for number in client.on("pond/value/level")[numbers:]} == {newest}

    daemon.configure(pond(extra="stale_after = 1"), mqtt=f"{BOTH}\nprotocol = '5'")
    daemon.process.send_signal(signal.SIGHUP)
    wait_for(lambda: not any("lake" in topic for topic in retained(client)))
    wait_for(lambda: shown(retained(client))["Status"] == "stale")
    wait_for(lambda: shown(retained(client))["Level"] == "unavailable")
    assert shown(retained(client))["Reasons"].startswith("there are no recent readings")
    assert daemon.metric("site_valid") == 0

    daemon.stop()
    daemon.configure(pond()).start()
    wait_for(lambda: retained(client) == ONLINE and not (daemon.state / "retained.json").exists())
