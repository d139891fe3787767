import json
import signal
import subprocess
import tomllib

import pytest
import trustme

from edge_estimator.cli.init.listen import survey_broker
from edge_estimator.ingest.autoconfig.messages import MessageSurvey
from edge_estimator.ingest.autoconfig.site import draft_site
from edge_estimator.ingest.messages import Message, MessageReader
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.load import load_broker, load_settings
from tests.ingest.instruments import NOW, STAMP, uplink
from tests.support.live import COMMAND, ENVIRONMENT, Client, Mosquitto, free_port, program
from tests.support.sites import settings
from tests.support.sparkplug import DOUBLE, metric, payload, topic

TTN, CHIRPSTACK = "v3/farm/devices/east/up", "application/1/device/02/event/up"
CSI = {"head": {"fields": [{"name": "VW(1)", "units": "%"}]}, "data": [{"vals": [25]}]}
SENSECAP = {"messages": [{"measurementId": 4103, "measurementValue": 25}]}
TRS12 = {"volumetric_water_content": {"value": 0.25}, "dielectric_permittivity": {"value": 12}}
MILESIGHT = {"deviceInfo": {}, "time": STAMP, "object": {"humidity": 25, "conductivity": 90}}


def survey(*messages):
    found = MessageSurvey()
    for where, data in messages:
        found.add(where, data if isinstance(data, bytes) else json.dumps(data).encode())
    return found


def drafted(*messages):
    (table,) = tomllib.loads(draft_site(survey(*messages).fields).toml())["sites"].values()
    return table


@pytest.mark.parametrize(
    ("where", "data", "keys"),
    [
        (TTN, uplink({"water_SOIL": "25.00"}), {"device": "dragino-lse01"}),
        (TTN, uplink(SENSECAP), {"device": "sensecap-s2104"}),
        (TTN, uplink(TRS12), {"device": "decentlab-dl-trs12"}),
        (TTN, uplink({"vwc": 25}), {"format": "ttn", "field": "vwc"}),
        (CHIRPSTACK, MILESIGHT, {"device": "milesight-em500-smtc", "format": "chirpstack"}),
        ("t", CSI, {"format": "campbell", "unit": "%"}),
        ("t", [{"bn": "north:", "n": "vwc", "u": "/", "v": 0.25}], {"select": {"bn": "north:"}}),
        ("t", b"soil,plot=a vwc=0.25", {"select": {"plot": "a", "measurement": "soil"}}),
        ("t", {"name": "soil", "tags": {"plot": "a"}, "fields": {"vwc": 25}}, {}),
        ("t", {"model": "W", "id": 7, "moisture": 25}, {"select": {"model": "W", "id": 7}}),
        ("t", {"updates": [{"values": [{"path": "a.vwc", "value": 0.25}]}]}, {"format": "signalk"}),
        ("garden/sensor/bed_moisture/state", b"25", {"unit": "%"}),
        (
            topic("DBIRTH", "mast"),
            payload(0, 1, metric("Soil/VWC", 25.0, DOUBLE, alias=1, engUnit="%")),
            {"topic": topic("DDATA", "mast"), "format": "sparkplug"},
        ),
    ],
)
def test_a_draft_reads_the_message_that_it_was_made_from(where, data, keys):
    table = drafted((where, data))
    assert keys.items() <= table["sensors"]["moisture"].items()
    data = data if isinstance(data, bytes) else json.dumps(data).encode()
    (reading,) = MessageReader(settings(**table)).read(Message(where, data, NOW)).readings
    assert reading.value == 0.25


def test_an_air_sensor_is_not_taken_for_a_probe_with_the_same_field_names():
    fields = survey((TTN, uplink({"humidity": 55, "temperature": 20}))).fields
    assert [seen.keys.get("device") for seen in fields] == [None, None]


def test_a_backfill_is_one_sensor_and_the_rain_of_rtl_433_is_a_total():
    log = [{"ts": 1778739300, "vwc": 25}, {"ts": 1778740200, "vwc": 26}]
    gauge = {"model": "W", "id": 7, "rain_mm": 96.3}
    probe, rain = drafted(("a", {"vwc": 27, "log": log}), ("b", gauge))["sensors"].values()
    assert (probe["records"], probe["field"], rain["quantity"]) == ("log", "vwc", "rain_total")


def test_what_could_be_read_with_some_help_is_noted_and_the_rest_passed_over():
    found = survey(
        (topic("NDATA"), payload(0, 1, metric(1, 2.0))),
        (TTN, uplink(None, frm_payload="AQ==")),
        ("camera", bytes(range(256))),
    )
    birth, decoder = found.notes.values()
    assert ("birth" in birth, "formatter" in decoder, found.fields) == (True, True, [])


@pytest.mark.parametrize(
    ("where", "taken"),
    [
        ("homeassistant/device/edge-estimator_field/config", False),
        ("ha/sensor/bed/moisture/config", False),
        ("tasmota/discovery/A1/sensors", False),
        ("zigbee2mqtt/bridge/devices", False),
        ("zigbee2mqtt/bed/set", False),
        ("homie/bed/$stats/interval", False),
        ("homeassistant/sensor/bed/state", True),
        ("farm/bridge/sunset", True),
    ],
)
def test_what_announces_or_configures_a_device_is_no_reading(where, taken):
    message = {"components": {"moisture": {"suggested_display_precision": 1}}}
    assert bool(survey((where, message)).fields) == taken


@pytest.fixture
def guarded(tmp_path):
    """A client that has left a reading, and a file for a listener with TLS and a password."""
    authority, broker, port = trustme.CA(), Mosquitto(tmp_path / "broker"), free_port()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    pem, passwords = tmp_path / "server.pem", tmp_path / "passwords"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    user = passwords, "grower", "horse"
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", *user], check=True)
    broker.extra = (
        f"listener {port} 127.0.0.1\ncertfile {pem}\nkeyfile {pem}\npassword_file {passwords}"
    )
    client = Client(broker.start().port)
    client.send("farm/probe", {"vwc_10cm": 27.3}, retain=True)
    (file := tmp_path / "broker.toml").write_text(
        f'[mqtt]\nport = {port}\nclient_id = "test"\nusername = "grower"\ntls.ca_file = "ca.pem"\n'
    )
    yield client, file
    client.close()
    broker.stop(kill=True)


def test_it_listens_beside_the_owner_of_the_client_id_until_interrupted(guarded, tmp_path):
    client, file = guarded
    drops, draft = [], tmp_path / "site.toml"
    client.paho.on_disconnect = lambda *_: drops.append(1)
    with subprocess.Popen(
        [*COMMAND, "init", "--listen", file, "--for", "1 h", "-o", draft],
        env=ENVIRONMENT | {"EDGE_ESTIMATOR_MQTT__PASSWORD": "horse"},
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        assert "listening" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert "messages: 1; topics: 1" in process.stderr.read()
    assert (process.returncode, drops) == (0, [])
    assert "horse" not in draft.read_text()
    loaded = load_settings(draft)
    assert (loaded.mqtt.username, loaded.mqtt.tls.ca_file) == ("grower", tmp_path / "ca.pem")
    assert [sensor.topic for sensor in loaded.sites["field"].sensors.values()] == ["farm/probe"]


def test_a_daemons_own_topics_are_passed_over_whatever_its_prefix(guarded, monkeypatch):
    monkeypatch.setenv("EDGE_ESTIMATOR_MQTT__PASSWORD", "horse")
    for where in "edge-estimator/site/a/rain", "farm/site/a/rain", "farm/daemon/pi/status":
        guarded[0].send(where, {"moisture": 0.3}, retain=True)
    fields = survey_broker(load_broker(guarded[1]), "#", 0.2)
    assert [field.keys["topic"] for field in fields] == ["farm/probe"]


@pytest.mark.parametrize(
    ("key", "value", "fix"),
    [
        ("PROTOCOL", "5", "no message came"),
        ("PASSWORD", "mule", "check mqtt.username and the password"),
        ("TLS", "false", "mqtt.tls"),
    ],
)
def test_a_failure_names_its_fix(guarded, monkeypatch, key, value, fix):
    monkeypatch.setenv("EDGE_ESTIMATOR_MQTT__PASSWORD", "horse")
    monkeypatch.setenv(f"EDGE_ESTIMATOR_MQTT__{key}", value)
    guarded[0].send("edge-estimator/site/a/estimate", {"moisture": 0.3}, retain=True)
    with pytest.raises(InputError, match=fix):
        survey_broker(load_broker(guarded[1]), "edge-estimator/#", 0.1)
