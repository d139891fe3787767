"""One test for each way in which real loggers and gateways state units and times."""

import json
import tomllib
from itertools import pairwise

import pytest

from edge_estimator.ingest.autoconfig.files import survey_files
from edge_estimator.ingest.autoconfig.site import draft_site
from edge_estimator.ingest.files.load import read_files
from edge_estimator.ingest.messages import Message, MessageReader
from edge_estimator.ingest.reading import iso
from edge_estimator.ingest.stream import MessageStream
from edge_estimator.settings.errors import InputError
from tests.ingest.instruments import NOW, STAMP, THEN, send, site, uplink

RAIN, HEAD, AIR = ({"quantity": q} for q in ("rain", "pressure_head", "air_temperature"))
WATER, WIND = {"quantity": "water_content"}, {"quantity": "wind_speed"}
HOUR = 3600 * 10**6


@pytest.fixture
def read(tmp_path):
    def read(text, sensor=None, **keys):
        (path := tmp_path / "log").write_text(text)
        with read_files(
            site({"a": {"topic": None, **(sensor or {})}}, **keys), [path]
        ) as read.loaded:
            return [(iso(time)[:16], value) for _, time, value in read.loaded.readings]

    return read


def column(header, *cells):
    return f"time;{header}\n" + "".join(f"2026-05-14 0{n}:00;{c}\n" for n, c in enumerate(cells))


@pytest.mark.parametrize(
    ("sensor", "header", "cell", "value"),
    [
        (RAIN, "Precip \u2013 Inches", "2", 50.8),
        (RAIN, "rainTotalIn", "2", 50.8),
        (RAIN, "Rain_in_Tot", "2", 50.8),
        (RAIN, "dailyrainin", "2", 50.8),
        (RAIN, "Regen [l/m²]", "2", 2),
        (RAIN, "Rain (in/day)", "2", 50.8),
        (RAIN, "Rain (north gauge)", "2", 2),
        (RAIN, "Rain", "0,5 inches", 12.7),
        (AIR, "Outside °F", "50", 10),
        (AIR, "AirTempF_2m", "50", 10),
        (AIR, "temp_in", "21", 21),
        (WIND, "wind_km_h", "36", 10),
        (WIND, "windSpeedKph", "36", 10),
        (WATER, "vwc_10_cm", "0,3", 0.3),
        (WATER, "SWC - Vol.-%", "30", 0.3),
        (HEAD, "potential [-hPa]", "98,0665", -1),
        (HEAD, "headKPa", "-9,80665", -1),
        (HEAD | {"unit": "kPa suction"}, "WM - cb", "9,80665", -1),
        (WATER | {"unit": "%"}, "vwc (m3/m3)", "30", 0.3),
    ],
)
def test_a_unit_in_a_header_or_a_cell_is_used(read, sensor, header, cell, value):
    assert read(column(header, cell), sensor | {"column": 2})[0][1] == pytest.approx(value)


@pytest.mark.parametrize(
    ("sensor", "text", "fix"),
    [
        (RAIN, column("Rain (0.1 mm)", 3), "its unit, or a calibration"),
        (RAIN, column("rain_in_24h", 3), "its unit, or a calibration"),
        (WATER, column("Probe [mV]", 0.3), "its unit, or a calibration"),
        ({"quantity": "solar_radiation"}, column("Sun, MJ/m2", 3), "its unit"),
        (RAIN | {"unit": "mm"}, column("Rain - in", 1), "remove its unit"),
        (RAIN | {"unit": "mm"}, column("Rain", "1 in"), "mend or remove the sensor's unit"),
        (HEAD, column("Tension (cbar)", 4, 8, 30), '"kPa suction"'),
        (RAIN, 'time,a,b\n"2026-05-14 06:00,1,2"\n"2026-05-14 07:00,1,2"\n', "outer quotes"),
        (RAIN, column("a", 1) + "x" * (1 << 21), "line 3: is over 1 MiB"),
        (RAIN, "time,a\n2026-05-14 06:00 CST,1\n", "CST names several zones"),
        (RAIN, "time,a\n1970-01-01 00:10,1\n1970-01-01 00:20,1\n", "clock that was not set"),
        (RAIN, "time,a\n2076-02-07 06:28,1\n", "years in the future"),
    ],
    ids=range(12),
)
def test_what_would_be_misread_is_refused_with_its_fix(read, sensor, text, fix):
    with pytest.raises(InputError, match=fix):
        read(text, sensor | {"column": 2})


@pytest.mark.parametrize(
    ("sensor", "body", "value"),
    [
        (RAIN | {"field": "wh.rain_in"}, {"wh": {"rain_in": 2}}, 50.8),
        (RAIN, {"a": 2, "a_unit": "in"}, 50.8),
        (RAIN | {"field": "value"}, {"value": 2, "unit": "inch"}, 50.8),
        (RAIN, {"a": 2, "temp": 50, "unit": "°F"}, 2),
        (AIR | {"field": "temperature"}, {"temperature": 21, "temperature_unit": "fahrenheit"}, 21),
        (AIR | {"unit": "degC"}, {"a": "11.80 °C"}, 11.8),
        (RAIN, {"a": "[12]"}, 12),
        (RAIN, {"a": [12]}, 12),
        (RAIN, b"[12]", 12),
        (AIR | {"field": "tempf"}, b"id=x%20y&dateutc=now&tempf=50.0", 10),
        (RAIN | {"field": "rain_in", "unit": "mm"}, {"rain_in": 2}, None),
        (RAIN, {"a": 2, "a_unit": "tips"}, None),
    ],
)
def test_a_unit_in_a_message_is_used_or_the_reading_is_left_out(sensor, body, value):
    expected = ([], ["bad_value"]) if value is None else ([("a", NOW, pytest.approx(value))], [])
    assert send(MessageReader(site({"a": sensor})), body) == expected


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("MESS_DATUM", "2026051406"),
        ("Zeit", "20260514_0600"),
        ("YYYYMMDD,HH", "20260514,6"),
        ("date,time", "20260514,600"),
        ("yr,mo,dy,hr,mn", "26,5,14,6,0"),
        ("Year,Julian Day,Hour_Minute", "2026,134,600"),
        ("Year,DOY", "2026,134.25"),
        ("time", "2026-134T06:00"),
        ("time", "2026-05-14 02:00:00 EDT"),
        ("time", "Thu May 14 08:00:00 CEST 2026"),
        ("date,time", "5/13/2026,11:00 PM PDT"),
    ],
)
def test_a_time_is_read_in_each_of_its_forms(read, header, cells):
    assert read(f"{header},a\n{cells},1\n") == [("2026-05-14T06:00", 1)]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("obsTimeUtc,a\n2026-05-14 06:00,1\n", {}),
        ("time,a\n2026-05-14 01:00 CDT,1\n", {}),
        ("time,a\n2026-05-14 00:00 CST,1\n", {}),
        ('{"time_utc": "2026-05-14 06:00:00", "a": 1}', {"time_field": "time_utc"}),
        ('{"time": 2026051401, "a": 1}', {}),
    ],
)
def test_a_stated_zone_wins_over_the_sites_or_is_explained_by_it(read, text, keys):
    assert read(text, keys, timezone="America/Chicago") == [("2026-05-14T06:00", 1)]


def test_ten_digits_in_a_message_are_what_is_nearer_its_arrival():
    for stamp, arrival, time in (
        (2026051406, NOW, THEN - HOUR // 2),
        (2026051406, *[2026051406 * 10**6] * 2),
    ):
        message = Message("t", json.dumps({"time": stamp, "a": 1}).encode(), arrival)
        assert MessageReader(site({"a": {}})).read(message).readings[0].time == time


def test_an_old_record_is_read_and_stray_clocks_are_not(read):
    assert len(read("date,a\n1965-12-31,1\n1966-01-01,2\n")) == 2
    assert len(read("date,a\n1970-01-01,1\n1970-01-02,2\n")) == 2
    rows = "2000-01-01 00:05,9\n2026-05-14 06:00,1\n2026-05-14 07:00,2\n2036-02-07 06:28,9\n"
    assert [value for _, value in read("time,a\n" + rows)] == [1, 2]
    assert read.loaded.skipped.counts == {"rows with no usable time": 2}


@pytest.mark.parametrize(("pause", "believed"), [(HOUR, False), (1000, True)])
def test_stamps_from_years_ago_are_believed_only_of_a_record_that_is_sent_again(
    read, pause, believed
):
    sent = [
        (THEN + n * pause, json.dumps({"time": 946684800 + 3600 * n, "a": n})) for n in range(3)
    ]
    expected = [
        (946684800 + 3600 * n) * 10**6 if believed else at for n, (at, _) in enumerate(sent)
    ]
    log = "\n".join(
        json.dumps({"tst": iso(at), "topic": "t", "payload": body}) for at, body in sent
    )
    assert [time for time, _ in read(log, {"topic": "t"})] == [iso(t)[:16] for t in expected]
    stream = MessageStream(site({"a": {}}))
    verdicts = [stream.read(Message("t", body.encode(), at))[0] for at, body in sent]
    assert [r.time for v in verdicts for r in v.readings if r.sensor == "a"] == expected


FIXED = """\
Station 7, exported by hand
                     In    Out          Soil
    Date     Time  Temp   Temp   Rain  Moist.
=============================================
14.05.26   6:00 a  21.0   11.5    0.2     27
14.05.26   7:00 a  21.5           0.4     28
14.05.26   1:00 p  22.0   -1.5   10.0     29
"""


@pytest.mark.parametrize(("name", "values"), [("Out Temp", [11.5, -1.5]), ("Rain", [0.2, 0.4, 10])])
def test_a_table_in_fixed_columns_may_have_blank_cells(read, name, values):
    found = read(FIXED, {"column": name}, date_order="day-first")
    assert ([value for _, value in found], found[-1][0]) == (values, "2026-05-14T13:00")


def test_a_legend_may_stand_above_a_table(read):
    legend = "From: a service\n\nYYYYMMDD = date (MM=month, DD=day)\nRH = rain, in 0.1 mm\n\n"
    table = "# STN,YYYYMMDD,   RH\n\n  260,20260513,    4\n  260,20260514,   12\n"
    assert read(legend + table, {"column": "RH"}) == [
        ("2026-05-13T00:00", 4),
        ("2026-05-14T00:00", 12),
    ]


def device(name, payload, topic="v3/a/devices/b/up"):
    sensors = {
        q: {"quantity": q, "device": name, "topic": topic}
        for q in ("water_content", "soil_temperature")
    }
    return [
        (time, value) for _, time, value in send(MessageReader(site(sensors)), payload, topic)[0]
    ]


@pytest.mark.parametrize("zero", [0, 0.0, "0.00"])
@pytest.mark.parametrize("name", ["dragino-lse01", "dragino-se01-lb"])
def test_a_dead_dragino_probe_gives_no_frost(name, zero):
    assert device(name, uplink({"water_SOIL": zero, "temp_SOIL": zero})) == []
    assert device(name, uplink({"water_SOIL": 20, "temp_SOIL": zero})) == [(THEN, 0), (THEN, 0.2)]


def test_decoders_of_other_versions_are_read():
    both = [(THEN, 11.8), (THEN, 0.241)]
    assert (
        device("dragino-lse01", uplink({"water_SOIL": "24.10 %", "temp_SOIL": "11.80 °C"})) == both
    )
    assert device("dragino-se01-lb", uplink({"moisture_soil": 24.1, "temp_soil": 11.8})) == both
    values = [{"measurementId": i, "measurementValue": v} for i, v in ((4102, 11.8), (4103, 24.1))]
    assert device("sensecap-s2104", uplink({"data": {"messages": values}})) == both
    event = {
        "devEUI": "qEBBAAAAvu8=",
        "publishedAt": STAMP,
        "objectJSON": '{"water_SOIL": 24.1, "temp_SOIL": 11.8}',
    }
    assert device("dragino-lse01", event, "application/1/device/x/event/up") == both


def test_draginos_datalog_gives_its_stored_readings():
    rows = "[24.1,11.8,30,2026-05-14 05:30:00],[0,0,0,1970-01-01 00:00:00],"
    rows += "[24,-0.5,30,2026-05-14 06:30:00],"
    assert device("dragino-se01-lb", uplink({"DATALOG": rows})) == [
        *((THEN - HOUR, 11.8), (THEN - HOUR, 0.241)),
        *((THEN, -0.5), (THEN, 0.24)),
    ]


def draft(tmp_path, **columns):
    rows = zip(*columns.values(), strict=True)
    lines = [f"{iso(THEN + n * HOUR)},{','.join(map(str, row))}\n" for n, row in enumerate(rows)]
    (path := tmp_path / "log.csv").write_text(f"time,{','.join(columns)}\n" + "".join(lines))
    (drafted,) = tomllib.loads(draft_site(survey_files([path]).fields).toml())["sites"].values()
    return {given["column"]: given for given in drafted["sensors"].values()}


DRYING = [0.3 - n / 1000 for n in range(48)]


def test_init_drafts_a_probe_only_from_evidence(tmp_path):
    others = {
        "T107_C": [20 + x for x in DRYING],
        "Vbat": [12 + x for x in DRYING],
        "albedo": DRYING,
    }
    assert [*draft(tmp_path, rain=[0] * 48, **others)] == ["rain"]
    assert [*draft(tmp_path, **others, **{"ch2 (m3/m3)": DRYING})] == ["ch2 (m3/m3)"]


def test_init_tells_a_daily_total_from_an_amount(tmp_path):
    totals = ([0] * 14 + [1.2, 3.0] + [3.4] * 8) + ([0] * 5 + [0.2] + [7.0] * 18)
    amounts = [0, *(round(max(b - a, 0), 1) for a, b in pairwise(totals))]
    for values, quantity in (totals, "rain_total"), (amounts, "rain"):
        assert draft(tmp_path, vwc=DRYING, precip=values)["precip"]["quantity"] == quantity


def test_init_finds_depths_anywhere_in_a_name(tmp_path):
    depths = {
        "VWC_15_Avg_East": "15 cm",
        "swc_0.45_mean": "0.45 m",
        "soil_moisture_20_to_40cm": "30 cm",
    }
    drafted = draft(tmp_path, **dict.fromkeys(depths, DRYING))
    assert {name: given["depth"] for name, given in drafted.items()} == depths
