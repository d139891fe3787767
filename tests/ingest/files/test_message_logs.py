import json

import pytest

from edge_estimator.ingest.reading import iso
from edge_estimator.settings.errors import InputError
from tests.ingest.logs import EVENING, EXPECTED, MORNING, reader  # noqa: F401

BARE = {"level": {"topic": "tank/level"}, "rain": {"quantity": "rain", "topic": "tank/rain"}}
SENT = [(iso(time), f"tank/{name}", value) for name, time, value in EXPECTED]
LOGS = {
    "time, topic and payload": "".join(f"{time} {topic} {value}\n" for time, topic, value in SENT),
    "mosquitto's JSON": "".join(
        json.dumps({"tst": f"{time}+0000", "topic": topic, "retain": 0, "payload": str(value)})
        + "\n"
        for time, topic, value in SENT
    ),
    "table": "time,topic,payload\n" + "".join(f"{t},{topic},{v}\n" for t, topic, v in SENT),
}


def uplink(device, time, level):
    message = {"received_at": iso(time), "decoded_payload": {"mm": level}}
    return json.dumps({"end_device_ids": {"device_id": device}, "uplink_message": message})


def probe(device):
    return {"topic": f"v3/farm/devices/{device}/up", "format": "ttn", "field": "mm"}


@pytest.mark.parametrize("content", LOGS.values(), ids=LOGS)
def test_a_log_is_read_by_topic_and_timed_by_arrival(read, content):
    assert read(content, sensors=BARE) == EXPECTED


@pytest.mark.parametrize("form", ["{1}", "v3/farm/devices/{0}/up {1}", '{{"result": {1}}}'])
def test_uplinks_go_to_the_sensors_of_their_own_device(read, form):
    sent = [("p1", MORNING, 1), ("p10", MORNING, 9), ("p2", EVENING, 2)]
    content = "\n".join(form.format(device, uplink(device, *rest)) for device, *rest in sent)
    found = read(content, sensors={"a": probe("p1"), "b": probe("p2")})
    assert found == [("a", MORNING, 1), ("b", EVENING, 2)]
    assert read.loaded.skipped.counts.total() == 1


def test_line_protocol_is_read_by_a_sensor_with_no_topic(read):
    sensors = {"a": {"topic": None, "format": "influx", "field": "level"}}
    assert read(f"tank level=3 {MORNING}000\n", sensors=sensors) == [("a", MORNING, 3)]


def test_sensors_that_only_a_topic_tells_apart_need_one(read):
    sensors = {name: {"topic": name, "field": "mm"} for name in "ab"}
    for content in (f'{{"ts": {MORNING}, "mm": 1}}', f"time,mm\n{MORNING},1"):
        with pytest.raises(InputError, match="sensors a and b would both read"):
            read(content, sensors=sensors)


def test_a_log_with_no_times_says_how_to_get_them(read):
    with pytest.raises(InputError, match="mosquitto_sub -F"):
        read("tank/level 1\ntank/rain 0\n", sensors=BARE)


def test_a_log_of_other_topics_lists_them(read):
    with pytest.raises(InputError, match="has messages on the topics 'pond/level'"):
        read("pond/level 1\n", sensors=BARE)
