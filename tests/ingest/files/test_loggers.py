"""Files composed after each vendor's layout."""

import io
import sys
from datetime import datetime

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_estimator.settings.errors import InputError
from tests.ingest.logs import EVENING, EXPECTED, MORNING, reader  # noqa: F401
from tests.ingest.station import seeded

TOA5 = """\
"TOA5","level","CR1000X","1","Std.07","CPU:rain.CR1X","9","Hourly"
"TIMESTAMP","RECORD","VWC_5cm_Avg","VWC_75cm_Avg","Rain_Tot"
"TS","RN","m^3/m^3","m^3/m^3","inch"
"","","Avg","Avg","Tot"
"2026-05-14 06:00:00",1,0.25,"NAN",0
"2026-05-14 18:30:00",2,0.3,0.4,0.1
"""
HOBO = """\ufeff"Plot Title: bed"
"#","Date Time, GMT-04:00","Water Content, m³/m³ (LGR S/N: 1, LBL: top)","Rain, in (S/N: 1)","End"
1,05/14/26 02:00:00 AM,0.25,0.00,
2,05/14/26 02:30:00 PM,0.30,0.10,Logged
"""
ZENTRA = """\
z6-00001,Port1,Port1,Port2,Port3
# Records: 2,TEROS 11,TEROS 11,TEROS 11,ECRN-100
Timestamps, m3/m3 Water Content, degree_C Soil Temperature, m3/m3 Water Content, in Precipitation
05/14/2026 06:00:00 AM,0.25,11,#N/A,0
05/14/2026 06:30:00 PM,0.3,12,0.4,0.1
"""
SCAN = """\
Somewhere SCAN Site - Hourly, as of 2026-06-01

Site Id,Date,Time,PRCP.H-1 (in) ,SMS.I-1:-2 (pct)  (loam),SMS.I-1:-20 (pct)  (loam),
9999,2026-05-14,06:00,   0.00,    25.0,   -99.9,
9999,2026-05-14,18:30,   0.10,    30.0,    40.0,
"""
HOME_ASSISTANT = """\
entity_id,state,last_changed
sensor.bed,0.25,2026-05-14T06:00:00.000Z
sensor.bed,unavailable,2026-05-14T07:00:00.000Z
sensor.bed,0.3,2026-05-14T18:30:00.000Z
sensor.bed_battery,90,2026-05-14T06:00:00.000Z
switch.pump,on,2026-05-14T06:00:00.000Z
sensor.gauge,0,2026-05-14T06:00:00.000Z
sensor.gauge,2.54,2026-05-14T18:30:00.000Z
"""
SPAN = "2026-05-01T00:00:00Z,2026-06-01T00:00:00Z"
INFLUX_2 = f"""\
#group,false,false,true,true,false,false,true,true,true
#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string
#default,_result,,,,,,,,
,result,table,_start,_stop,_time,_value,_field,_measurement,probe
,,0,{SPAN},2026-05-14T06:00:00Z,0.25,vwc,soil,north
,,0,{SPAN},2026-05-14T18:30:00Z,0.3,vwc,soil,north
,,1,{SPAN},2026-05-14T18:30:00Z,0.4,vwc,soil,south

#default,_result,,,,,,,,,
,result,table,_start,_stop,_time,_value,mast,_field,_measurement,maker
,,2,{SPAN},2026-05-14T06:00:00Z,0,7,rain,weather,acme
,,2,{SPAN},2026-05-14T18:30:00Z,2.54,7,rain,weather,acme
"""
INFLUX_1 = f"""\
name,tags,time,vwc,rain
soil,probe=north,{MORNING}000,0.25,0
soil,probe=north,{EVENING}000,0.3,2.54
name,tags,time,vwc,rain
soil,probe=south,{EVENING}000,0.4,
"""
BY_DEPTH = """\
time,depth (cm),vwc (%),rain
2026-05-14 06:00,10,25,0
2026-05-14 06:00,30,35,
2026-05-14 18:30,10,30,2.54
2026-05-14 18:30,30,40,
"""


def uscrn(clock, rain, water, separator=" ", flag=0):
    cells = f"03047 20260514 {clock} 20260513 2300 2.623 -102.81 31.62 9 9 9 9 {rain} 512 {flag}"
    cells += f" 0 0 0 0 C 9 0 9 0 9 0 50 0 {water} -99.000 -99.000 .2 .2 9 9 9 9 -9999.0\n"
    return cells.replace(" ", separator)


FILES = {
    "TOA5": (TOA5, "5cm", "Rain"),
    "TOA5 twice": (TOA5 * 2, "5cm", "Rain"),
    "HOBO": (HOBO, "top", "Rain"),
    "HOBO, wide brackets": (HOBO.replace("(", "\uff08").replace(")", "\uff09"), "top", "Rain"),
    "ZENTRA": (ZENTRA, "Port 1 Water Content", "Precipitation"),
    "SCAN": (SCAN, "SMS.I-1:-2", "PRCP"),
    "USCRN": (uscrn("0600", 0, 0.25, "  ") + uscrn(1830, 2.54, 0.3), "SOIL_MOISTURE_5", "P_CALC"),
    "USCRN resaved": (
        (uscrn(600, 0, 0.25, ",") + uscrn(1830, 2.54, 0.3, ",")).replace("\n", ",\n"),
        29,
        13,
    ),
    "Home Assistant": (HOME_ASSISTANT, "sensor.bed", "gauge"),
    "InfluxDB 2": (INFLUX_2, "north vwc", "rain"),
    "retyped": (HOME_ASSISTANT.replace("sensor.bed,0.3", "Sensor.Bed,0.3"), "bed", "gauge"),
    "InfluxDB 1": (INFLUX_1, "north vwc", "rain"),
    "by depth": (BY_DEPTH, "10 cm vwc", "rain"),
}
READINGS = [("a", MORNING, 0.25), ("b", MORNING, 0), ("a", EVENING, 0.3), ("b", EVENING, 2.54)]


def sensors(water, rain):
    return {
        "a": {"quantity": "water_content", "column": water},
        "b": {"quantity": "rain", "column": rain},
    }


def workbook(sheets, percent=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell in percent:
            sheet[cell].number_format = "0.0%"
    book.save(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize(("content", "water", "rain"), FILES.values(), ids=FILES)
def test_a_loggers_file_needs_only_its_columns_named(read, content, water, rain):
    assert read(content, sensors=sensors(water, rain)) == READINGS


@pytest.mark.parametrize(
    ("content", "column", "both"),
    [
        (ZENTRA, "Water Content", "'Port 1 Water Content' .* 'Port 2 Water Content'"),
        (HOME_ASSISTANT, "state", "'sensor.bed' .* 'sensor.bed_battery'"),
        (INFLUX_2, "vwc", "'vwc soil north' .* 'vwc soil south'"),
        (BY_DEPTH, "vwc", "10 cm.* 30 cm"),
        (f"time,device,x\n{MORNING},p,1\n{EVENING},q,2\n", "x", "'p x' .* 'q x'"),
    ],
)
def test_two_probes_are_never_read_as_one(read, content, column, both):
    with pytest.raises(InputError, match=f"sensor a matches .*{both}"):
        read(content, sensors={"a": {"column": column}})


def test_rows_of_other_series_are_counted(read):
    read(HOME_ASSISTANT, sensors=sensors("bed", "gauge"))
    assert read.loaded.skipped.counts == {"rows of other series": 2, "missing values": 1}


def test_what_noaa_flags_as_wrong_is_left_out(read):
    content = uscrn("0600", 0, 0.2) + uscrn(1830, 0, 0.2, flag=3)
    found = read(
        content,
        sensors={"a": {"column": "SOLARAD", "calibration": {"scale": 1}}},
        timezone="-07:00",
    )
    assert found == [("a", MORNING, 512)]
    assert read.loaded.skipped.counts == {"values flagged as wrong": 1}


def test_a_zentra_workbook_joins_its_configurations_and_leaves_out_raw_counts(read):
    def sheet(time, water, rain):
        return [
            ["z6-00001", "Port 1", "Port 3"],
            ["Records: 1", "TEROS 11", "ECRN-100"],
            ["Timestamp", " m³/m³ Water Content", " mm Precipitation"],
            [datetime.fromisoformat(f"2026-05-14 {time}"), water, rain],
        ]

    sheets = {
        "Processed Data Config 1": sheet("06:00", 0.25, 0),
        "Raw Data Config 1": sheet("06:00", 2400, 0),
        "Processed Data Config 2": sheet("18:29:59.999", 0.3, 2.54),
        "Metadata": [["Device", "z6-00001"]],
    }
    assert read(workbook(sheets), sensors=sensors("Port1", "Port3")) == READINGS


def test_a_workbook_may_have_notes_and_a_sheet_for_each_sensor(read):
    sheets = {
        name: [["time", name], *([time, value] for n, time, value in EXPECTED if n == name)]
        for name in ("level", "rain")
    }
    sheets |= {"notes": [["Dug in May"]], "empty": [], "other": [["time", "x"], [MORNING, 1]]}
    assert read(workbook(sheets)) == EXPECTED
    left_out = [note.split("'")[1] for note in read.loaded.notes if note.startswith("left out")]
    assert left_out == ["notes", "empty", "other"]


def test_a_cell_formatted_as_percent_is_read_as_it_is_shown(read):
    book = workbook({"a": [["time", "a"], [MORNING, 0.25]]}, percent=["B2"])
    assert read(book, sensors={"a": {"quantity": "water_content", "unit": "%"}}) == READINGS[:1]


def test_a_workbook_needs_the_extra(read, monkeypatch):
    book = workbook({"a": []})
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"log0.* pip install '\.\[excel\]'"):
        read(book)


def test_a_damaged_workbook_is_refused(read):
    with pytest.raises(InputError, match="save the sheet as CSV"):
        read(workbook({"a": []}).replace(b"xl/workbook.xml", b"xl/workbook.old"))


@seeded
@given(st.sampled_from(list(FILES.values())), st.data())
def test_a_damaged_file_gives_readings_or_an_error_that_names_it(read, case, data):
    content, *columns = case
    start, cut = data.draw(st.integers(0, len(content))), data.draw(st.integers(0, 30))
    patch = data.draw(st.text('",;\n\t#{ 09:/-.', max_size=3))
    try:
        found = read(content[:start] + patch + content[start + cut :], sensors=sensors(*columns))
    except InputError as error:
        found = str(error)
    assert "log0.txt" in found if isinstance(found, str) else len(found) == read.loaded.total
