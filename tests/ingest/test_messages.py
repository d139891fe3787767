import json
import math
from datetime import datetime
from typing import get_args
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_estimator.ingest.messages import MAX_PAYLOAD, MAX_READINGS, Message, MessageReader
from edge_estimator.ingest.reading import Reason
from edge_estimator.ingest.times import PLAUSIBLE
from tests.ingest.instruments import NOW, THEN
from tests.ingest.station import at, seeded, site


def read(payload, sensors=None, *, topic="t", arrival=NOW, retained=False, **keys):
    payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    message = Message(topic, payload, arrival, retained)
    readings, skipped = MessageReader(site(sensors, **keys)).read(message)
    return readings, [skip.reason for skip in skipped]


@pytest.mark.parametrize(
    "payload",
    [
        b'{"level": 27.5}',
        b'{"level": " 27.50 "}',
        b'{"level": "27,5"}',
        b'[{"level": 2.75e1}]',
        b'\xef\xbb\xbf{"level": 27.5}\r\n\0\0',
        '{"level": 27.5}'.encode("utf-16"),
        b'{"level": 27.5, "unit": "\xb0C"}',
        b'{"other": nan, "level": 27.5, "more":-inf}',
        b'{"level": 27.5,}',
        b"27.5",
        b"27.5 mm",
        b'"27.5"',
        b"+27,5\n",
    ],
)
def test_a_value_is_read_however_small_firmware_writes_it(payload):
    assert read(payload) == ([("level", NOW, 27.5)], [])


@pytest.mark.parametrize("value", [None, math.nan, "nan", "NAN", "unavailable", "", -9999, "327.6"])
def test_a_missing_value_is_no_reading_and_spoils_no_other(value):
    sensors = {"a": {"missing": [327.6]}, "b": {}}
    assert read({"a": value}, sensors) == ([], ["no_reading"])
    assert read({"a": value, "b": 0}, sensors) == ([("b", NOW, 0.0)], [])


@pytest.mark.parametrize(
    "value", [True, False, math.inf, "inf", "1e999", 10**400, "1_0", "1,234", "5 kg", [1, 2], {}]
)
def test_what_is_no_number_is_reported_and_spoils_no_other(value):
    assert read({"a": value, "b": 1}, {"a": {}, "b": {}}) == ([("b", NOW, 1.0)], ["bad_value"])


def test_an_error_code_that_could_be_true_is_kept():
    sensors = {"level": {}, "rain": {"quantity": "rain"}}
    assert read({"level": 7999, "rain": 7999}, sensors) == ([("level", NOW, 7999.0)], [])


def test_values_are_converted_to_the_unit_of_their_quantity():
    sensors = {"w": {"quantity": "water_content", "unit": "%"}, "r": {"unit": "in"}}
    assert read({"w": 27.3, "r": 2}, sensors)[0] == [("r", NOW, 50.8), ("w", NOW, 0.273)]


@pytest.mark.parametrize(
    "stamp",
    [
        "2026-05-14T06:30:00Z",
        "2026-05-14t06:30:00z",
        "2026-05-14T06:30:00.000000000Z",
        "2026-05-14T12:00+05:30",
        "20260514T013000-0500",
        "2026-05-14 06:30:00 UTC",
        "2026-05-14 08:30:00",
        "2026-05-14 08.30",
        "2026/5/14 8:30",
        "20260514083000",
        "14.05.2026 08:30",
        "5/14/2026 8:30:00 AM",
        "14-May-26 08:30",
        "May 14, 2026 8:30 am",
        "Thu, 14 May 2026 06:30:00 GMT",
        THEN // 10**6,
        THEN / 10**6,
        str(THEN // 1000),
        THEN,
        THEN * 1000,
    ],
)
def test_time_stamps_of_every_form_give_the_same_instant(stamp):
    found = read({"Time": stamp, "level": 1}, timezone="Europe/Amsterdam")
    assert found == ([("level", THEN, 1.0)], [])


@pytest.mark.parametrize(
    ("stamp", "utc"),
    [
        ("2026-05-13 24:00", "2026-05-14 00:00"),
        ("5/14/2026 12:05 AM", "2026-05-14 00:05"),
        ("5/14/2026 12:05 PM", "2026-05-14 12:05"),
        ("2026-05-14T06:30:00.123456789Z", "2026-05-14 06:30:00.123456"),
        (THEN // 10**6 + 0.1, "2026-05-14 06:30:00.1"),
    ],
)
def test_midnight_noon_and_fractions_are_exact(stamp, utc):
    assert read({"ts": stamp, "level": 1})[0] == [("level", at(utc), 1.0)]


@pytest.mark.parametrize(
    "stamp",
    [
        *("soon", "", True, 1e300, [], "2026-02-30T00:00", "03/04/2026 10:00"),
        *("9999-12-31 24:00", "2026-03-29 02:30"),
    ],
)
def test_a_stamp_that_cannot_be_right_gives_no_reading(stamp):
    assert read({"time": stamp, "level": 1}, timezone="Europe/Amsterdam") == ([], ["bad_time"])


@pytest.mark.parametrize(
    "stamp", [0, 86400, -1, "0001-01-01T00:00:00+14:00", "1970-01-01T00:00:19", "2099-01-01"]
)
def test_a_clock_that_was_never_set_gives_way_to_the_arrival_if_that_can_stand_in(stamp):
    record = {"time": stamp, "level": 1}
    assert read(record) == ([("level", NOW, 1.0)], ["bad_time"])
    assert read(record, retained=True) == ([], ["bad_time"])
    assert read(record, arrival=60_000_000) == ([], ["bad_time"])
    assert read([record, record]) == ([], ["bad_time"])


def test_date_order_and_decimal_settle_what_has_two_meanings():
    found = read({"time": "03/04/2026", "level": "1,234"}, date_order="day-first", decimal=",")
    assert found == ([("level", at("2026-04-03 00:00"), 1.234)], [])


@pytest.mark.parametrize("utc", ["2026-10-25 00:30", "2026-10-25 01:30"])
def test_the_hour_that_comes_twice_is_told_by_arrival(utc):
    payload = {"time": "2026-10-25 02:30", "level": 1}
    found = read(payload, arrival=at(utc) + 5_000_000, timezone="Europe/Amsterdam")
    assert found[0] == [("level", at(utc), 1.0)]


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(("first", "last"), [(0, 10), (0, 4), (3, 8), (6, 10), (2, 6)])
def test_a_late_backlog_across_the_change_of_clocks_is_told_by_its_order(first, last, newest_first):
    times = [at("2026-10-24 23:20") + i * 1200 * 10**6 for i in range(first, last)]
    local = (datetime.fromtimestamp(t / 10**6, ZoneInfo("Europe/Amsterdam")) for t in times)
    records = [{"time": f"{moment:%F %R}", "level": i} for i, moment in enumerate(local)]
    arrival = at("2026-10-26 00:00")
    found = read(
        records[:: -1 if newest_first else 1], arrival=arrival, timezone="Europe/Amsterdam"
    )
    assert found == ([("level", time, i) for i, time in enumerate(times)], [])


def test_a_decimal_comma_for_a_sites_files_leaves_a_devices_points_alone():
    assert read({"level": "1.234"}, decimal=",") == ([("level", NOW, 1.234)], [])


def test_select_takes_one_device_from_a_shared_topic():
    sensors = {
        "a": {"field": "v", "select": {"id": "00E123"}},
        "b": {"field": "v", "select": {"id": 57, "radio": {"channel": "2"}}},
    }
    assert read({"id": "00e123", "v": 1}, sensors) == ([("a", NOW, 1.0)], [])
    assert read({"id": 57.0, "radio": {"channel": 2}, "v": 2}, sensors) == ([("b", NOW, 2.0)], [])
    for other in ({"id": 0}, {"id": 57}, {"id": [57]}, {}):
        assert read({**other, "v": 3}, sensors) == ([], ["other_device"])


def test_records_finds_timed_records_inside_a_message_of_the_selected_device():
    sensors = {"level": {"records": "log[].row", "select": {"id": 7}}}
    log = [{"row": {"ts": THEN + i, "level": i}} for i in (1, 2)]
    found = read({"id": 7, "ts": THEN + 3, "level": 3, "log": log}, sensors)
    assert found == ([("level", THEN + i, i) for i in (1, 2, 3)], [])
    assert read({"id": 8, "log": log}, sensors) == ([], ["other_device"])


def test_a_message_without_a_reading_tells_an_error_value_from_a_wrong_field():
    reader = MessageReader(site())
    details = [
        reader.read(Message("t", payload, NOW)).skipped[0].detail
        for payload in (b'{"level": -9999}', b'{"Level": 1}')
    ]
    assert "level sent -9999" in details[0]
    assert "no value for level in {'Level'}" in details[1]


def test_a_wrong_device_clock_can_be_overruled_for_one_sensor():
    found = read({"time": THEN, "a": 1, "b": 2}, {"a": {"clock": "arrival"}, "b": {}})
    assert found == ([("b", THEN, 2.0), ("a", NOW, 1.0)], [])


def test_a_message_needs_its_own_stamp_if_retained_or_if_the_gateway_has_no_clock():
    assert read(b"1", retained=True) == ([], ["retained"])
    assert read(b"1", arrival=60_000_000) == ([], ["bad_time"])
    stamped = read({"time": THEN, "level": 1}, retained=True, arrival=0)
    assert stamped == ([("level", THEN, 1.0)], [])


def test_fields_are_jmespath_but_a_sensors_name_is_taken_literally():
    sensors = {
        "a.b": {"time_field": "meta.at"},
        "nested": {"field": "a.b", "time_field": "meta.at"},
        "picked": {"field": "list[?id==`7`].v"},
        "failing": {"field": "abs(meta)"},
    }
    payload = {"a.b": 1, "a": {"b": 2}, "list": [{"id": 7, "v": 3}], "meta": {"at": THEN}}
    expected = [("a.b", THEN, 1.0), ("nested", THEN, 2.0), ("picked", NOW, 3.0)]
    assert read(payload, sensors) == (expected, [])
    assert read({"a.b": 1, "time": THEN}, sensors) == ([], ["bad_time"])


def test_a_list_gives_each_record_at_its_own_time():
    records = [{"ts": THEN + 1, "level": 2}, {"ts": THEN, "level": 1}, {"level": 3}]
    assert read(records) == ([("level", THEN, 1.0), ("level", THEN + 1, 2.0)], ["bad_time"])


def test_a_bare_number_is_not_shared_out_among_several_sensors():
    assert read(b"5", {"a": {}, "b": {}}) == ([], ["no_reading"])


@pytest.mark.parametrize(
    ("wanted", "topic", "heard"),
    [
        ("a/+/up", "a/b/up", True),
        ("a/+/up", "a/b/c/up", False),
        ("a/#", "a", True),
        ("a/#", "a/b/c", True),
        ("a/#", "ab", False),
        ("#", "a/b", True),
        ("#", "$SYS/load", False),
        ("a.b", "axb", False),
    ],
)
def test_topics_match_as_they_do_in_a_broker(wanted, topic, heard):
    assert bool(read(b"1", {"level": {"topic": wanted}}, topic=topic)[0]) == heard


def test_payloads_beyond_the_limits_are_refused():
    many = [{"ts": THEN + i, "level": 1} for i in range(MAX_READINGS + 1)]
    assert len(read(many[1:])[0]) == MAX_READINGS
    for payload in (many, b"1".ljust(MAX_PAYLOAD + 1), b"[" * 100_000):
        assert read(payload) == ([], ["too_large"])


documents = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text("0123456789-+:.,/ TZe")
    | st.datetimes().map(str),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["a", "b", "time"]), inner)
    ),
    max_leaves=6,
)
READER = MessageReader(
    site({"a": {"unit": "km"}, "b": {"field": "ceil(max(b))"}}, timezone="Pacific/Apia")
)


@seeded
@given(st.binary() | documents.map(lambda d: json.dumps(d).encode()), st.booleans())
def test_any_bytes_give_sound_readings_or_a_short_reason(payload, retained):
    readings, skipped = READER.read(Message("t", payload, NOW, retained))
    assert readings or skipped
    assert all(math.isfinite(r.value) and r.time in PLAUSIBLE for r in readings)
    for reason, detail in skipped:
        assert reason in get_args(Reason)
        assert detail.isprintable()
        assert len(detail) < 250
