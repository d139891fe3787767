import json
import math
from typing import get_args

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_estimator.ingest.formats import FORMATS
from edge_estimator.ingest.messages import Message
from edge_estimator.ingest.reading import Reason
from edge_estimator.ingest.times import PLAUSIBLE
from edge_estimator.settings.sensor import FormatName
from tests.ingest.instruments import NOW, STAMP, THEN, reader, send, uplink
from tests.ingest.station import seeded

MINUTE = 60 * 10**6
EARLIER = "2026-05-14T06:29:00Z"
CSI = {
    "head": {"environment": {"table_name": "Ten"}, "fields": [{"name": "a", "units": "%"}]},
    "data": [{"time": EARLIER, "vals": ["NAN"]}, {"time": STAMP[:-1], "vals": [50]}],
}
EVENT = {
    "time": "0001-01-01T00:00:00+00:00",
    "deviceInfo": {"deviceName": "east", "devEui": "a84041000000beef", "tags": {"plot": "3"}},
    "fCnt": 4,
    "rxInfo": [{"nsTime": STAMP}],
    "object": {"a": 0.5},
}
GEO = {"Properties": {"observationNames": ["b", "a"], "observations": {STAMP: [1, 0.5]}}}
VALUES = [{"path": "c.d", "value": {"e": 2}}, {"path": "a", "value": 0.5}]
PACK = [{"bn": "urn:x:", "bt": THEN / 1e6 + 5, "bv": 0.25, "n": "a", "u": "%", "t": -5, "v": 0.25}]
EXAMPLES = [
    ("json", {"metrics": [{"fields": {}, "a": 0.5, "timestamp": THEN}]}, {}),
    ("json", {"a": {"value": 50, "unit": "%"}, "last_seen": THEN // 1000}, {}),
    ("ttn", uplink({"a": "0.5"}, f_cnt=3), {"dev_eui": "a84041000000beef"}),
    ("ttn", uplink(None, normalized_payload=[{"a": 0.5}]), {"device_id": "east"}),
    ("chirpstack", EVENT, {"device_id": "east", "plot": 3}),
    ("senml", PACK, {"bn": "urn:x:"}),
    ("campbell", CSI, {"table_name": "Ten"}),
    ("campbell", GEO, {}),
    ("signalk", {"updates": [{"timestamp": STAMP, "$source": "n2k", "values": VALUES}]}, {}),
    ("influx", b'm\\ 1,p=x\\,y s="a=9, \\"b\\" ",a=5e-1,n=3i %d000\r\n' % THEN, {"p": "x,y"}),
]


def test_every_format_can_be_configured():
    assert set(FORMATS) <= set(get_args(FormatName))


@pytest.mark.parametrize(("form", "payload", "select"), EXAMPLES)
def test_a_format_finds_the_value_its_time_and_its_sender(form, payload, select):
    assert send(reader(form, a={"select": select}), payload) == ([("a", THEN, 0.5)], [])
    other = reader(form, a={"select": dict.fromkeys(select or ["id"], "west")})
    assert send(other, payload) == ([], ["other_device"])


@pytest.mark.parametrize("form", ["ttn", "chirpstack", "senml", "influx", "campbell", "signalk"])
def test_a_message_of_another_format_is_unreadable(form):
    assert send(reader(form, a={}), {"a": 1}) == ([], ["unreadable"])


def test_a_frame_that_comes_twice_keeps_its_first_time_also_over_a_restart():
    def frame(count, minute):
        return uplink({"a": 1}, f_cnt=count, received_at=f"2026-05-14T06:{minute}:00Z")

    before, after = reader("ttn", a={}), reader("ttn", a={})
    send(before, frame(7, 30))
    after.restore(json.loads(json.dumps(before.save())))
    frames = frame(7, 31), frame(8, 32), frame(8, 50), frame(0, 51), frame(0, 52)
    minutes = [(send(after, message)[0][0].time - THEN) / MINUTE for message in frames]
    assert minutes == [0, 2, 20, 21, 22]


def test_an_uplink_that_is_simulated_or_not_decoded_says_so():
    ttn = reader("ttn", a={})
    for payload, word in [
        ({**uplink({"a": 1}), "simulated": True}, "simulated"),
        (uplink(None, frm_payload="AA=="), "payload formatter"),
    ]:
        readings, (skip,) = ttn.read(Message("t", json.dumps(payload).encode(), NOW))
        assert (readings, word in skip.detail) == ([], True)


def test_small_senml_times_count_from_the_arrival():
    senml = reader("senml", a={"field": '"d/a"'})
    pack = [{"bn": "d/", "bt": -60, "n": "a", "t": -60, "v": 1}, {"n": "a", "v": 2}]
    assert send(senml, pack) == ([("a", NOW - 2 * MINUTE, 1), ("a", NOW - MINUTE, 2)], [])
    assert send(senml, pack, retained=True) == ([], ["retained"])
    assert send(senml, [{"n": "d/a", "v": 1, "new_": 1}]) == ([], ["unreadable"])


@pytest.mark.parametrize(
    ("stated", "keys", "expected"),
    [
        ("K", {}, ([("a", NOW, 26.85)], [])),
        ("K", {"unit": "degF"}, ([], ["bad_value"])),
        ("m/s", {}, ([], ["bad_value"])),
        ("9^9^9^9", {}, ([], ["bad_value"])),
    ],
)
def test_the_unit_in_a_message_counts_and_must_fit_the_sensors(stated, keys, expected):
    senml = reader("senml", a={"quantity": "air_temperature", **keys})
    assert send(senml, [{"n": "a", "u": stated, "v": 300}]) == expected


def test_campbell_values_that_do_not_match_their_names_are_refused():
    short = {"properties": {"observationNames": ["a", "b"], "observations": {STAMP: [1]}}}
    assert send(reader("campbell", a={}), short) == ([], ["unreadable"])


def test_a_signal_k_path_is_its_field_in_a_delta_and_on_its_own_topic():
    signalk = reader("signalk", a={"field": "c.d.e", "topic": "#"})
    assert send(signalk, {"updates": [{"values": VALUES}]}) == ([("a", NOW, 2)], [])
    assert send(signalk, b"3", "vessels/self/c/d/e") == ([("a", NOW, 3)], [])


def test_each_line_of_line_protocol_is_a_record():
    influx = reader("influx", a={"select": {"measurement": "soil"}})
    lines = b"# note\nsoil a=1u %d\nair a=9 %d\n\nsoil a=-2i %d" % (THEN, THEN, THEN + 1)
    assert send(influx, lines) == ([("a", THEN, 1), ("a", THEN + 1, -2)], [])


SENSORS = {
    "a": {},
    "b": {"field": "a", "records": "history", "select": {"id": 1}, "calibration": {"scale": 1e20}},
    "c": {"field": "a", "quantity": "water_content", "calibration": "topp"},
}
READERS = {form: reader(form, **SENSORS) for form in {form for form, _, _ in EXAMPLES}}
odd = st.sampled_from(
    [None, True, 0, -1, 10**400, 1e308, math.nan, -math.inf, "", "\x1b[2J", "a" * 999, STAMP]
)
junk = odd | st.lists(odd, max_size=2) | st.dictionaries(st.sampled_from(["a", "value", ""]), odd)


def check(form, payload):
    readings, skipped = READERS[form].read(Message("t", payload, NOW))
    assert readings or skipped
    assert all(math.isfinite(r.value) and r.time in PLAUSIBLE for r in readings)
    for reason, detail in skipped:
        assert reason in get_args(Reason)
        assert detail.isprintable()
        assert len(detail) < 300
    json.dumps(READERS[form].save(), allow_nan=False)


def spoil(document, draw):
    """The document with junk in one place."""
    if not isinstance(document, dict | list) or not document or draw(st.integers(0, 5)) == 5:
        return draw(junk)
    copy = document.copy()
    key = draw(st.sampled_from(list(copy) if isinstance(copy, dict) else range(len(copy))))
    copy[key] = spoil(copy[key], draw)
    return copy


@pytest.mark.parametrize(("form", "example"), [example[:2] for example in EXAMPLES])
@settings(seeded, max_examples=40)
@given(noise=st.binary(), data=st.data())
def test_any_bytes_give_sound_readings_or_a_short_reason(form, example, noise, data):
    whole = example if isinstance(example, bytes) else json.dumps(example).encode()
    cut = data.draw(st.integers(0, len(whole)))
    for payload in (noise, whole[:cut], whole[:cut] + noise[:3] + whole[cut + 1 :]):
        check(form, payload)
    check(form, json.dumps(spoil(json.loads(whole) if example != whole else 0, data.draw)).encode())
