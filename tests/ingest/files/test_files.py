import json
import math
import os
import tracemalloc
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_estimator.ingest.files.load import read_files
from edge_estimator.settings.errors import InputError
from tests.ingest.logs import BOTH, CLEAN, EVENING, EXPECTED, MORNING, reader  # noqa: F401
from tests.ingest.station import at, seeded, site


def levels(*rows):
    return "time,level\n" + "".join(f"{stamp},{value}\n" for stamp, value in rows)


SAVED = {
    "clean": CLEAN,
    "marked": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.replace("level", "level (±1)").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "padded": CLEAN.replace(",", " , ").replace("\n", "\r\n\r\n,,\r\n"),
    "capitals": CLEAN.upper(),
    "titles": "Rain and level\n\nExported,2026-06-01 10:00\nlevel,mm\n" + CLEAN + "Total,1,2\n",
    "units row": CLEAN.replace("rain\n", "rain\nUTC,mm,mm\n"),
    "joined twice": CLEAN + CLEAN,
    "power cut": CLEAN + "2026-05-14 19:00,12" + "\0" * 99,
    "german": "sep=;\nZeit;Level;Rain\n14.05.2026 06:00;1.234,5;0\n14.05.2026 18:30;-2,25;0,2\n",
    "american": 'Date,Time,level,rain\n5/14/2026,6:00 AM,"1,234.5",0\n5/14/2026,6:30 PM,-2.25,.2\n',
    "parts": "year,month,day,hour,minute,level,rain\n"
    "2026,5,14,6,0,1234.5,0\n2026,5,14,18,30,-2.25,0.2\n",
    "unix, newest first": f"serial rain ts level\n1500000000  .2 {EVENING} -2.25\n"
    f"1500000000   0 {MORNING} 1234.5\n",
    "zone in header": '"Date Time, GMT-02:00",level,rain,note\n'
    '2026-05-14 04:00,1234.5,0,"two\nlines"\n2026-05-14 16:30,\u22122.25,0.2,\n',
    "accounting": CLEAN.replace("-2.25", "(2.25)"),
    "minus last": CLEAN.replace("-2.25", "2.25-"),
    "kept as text": CLEAN.replace("1234.5", '="1234.5"').replace("-2.25", "'-2.25"),
    "day numbers": "Date,level,rain\n46156.25,1234.5,0\n46156.770833,-2.25,0.2\n",
    "comments": "# Made 2026-06-01 10:00; level; rain\n" * 9 + CLEAN + "# end\n\x1a",
    "zone by name": "Date,Time (PST),level,rain\n"
    "2026-05-13,2200,1234.5,0\n2026-05-14,1030,-2.25,.2\n",
    "zone by row": "time,UTC offset,level,rain\n"
    "2026-05-14 07:00,UTC+01:00,1234.5,0\n2026-05-14 20:30,UTC+02:00,-2.25,0.2\n",
    "other units": "time,level [cm],rain\n,,mm\n"
    "2026-05-14 06:00,123.45,0\n2026-05-14 18:30,-0.225,0.2\n",
    "indented json": json.dumps(
        [{"ts": time, name: value, "note": {"a": "}"}} for name, time, value in EXPECTED], indent=2
    ),
    "long": "time;variable;value\n" + "".join(f"{t};{n};{v}\n" for n, t, v in EXPECTED),
    "json lines": f'{{"ts": {EVENING}, "level": "-2.25", "rain": 0.2}}\n\n{{"door": 1}}\n'
    f'[{{"ts": {MORNING}, "level": 1234.5}}, {{"ts": {MORNING}, "rain": 0}}]\n{{"ts": 17',
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_file_reads_the_same_however_it_was_saved(read, content):
    assert read(content) == EXPECTED


def test_files_of_different_kinds_merge_by_time(read):
    probe = "time,level,drainage\n2026-05-14 18:30,-2.25,9\n2026-05-14 06:00,1234.5,9\n"
    gauge = f'{{"at": {MORNING}, "p": {{"mm": 0}}}}\n{{"at": {EVENING}, "p": {{"mm": 0.2}}}}\n'
    sensors = {"level": {}, "rain": {"quantity": "rain", "field": "p.mm", "time_field": "at"}}
    assert read(probe, gauge, probe, sensors=sensors) == EXPECTED
    assert (read.loaded.total, read.loaded.samples, read.loaded.repeats) == (4, 2, 2)


def test_a_pipe_is_read_like_a_file():
    source, sink = os.pipe()
    os.write(sink, CLEAN.encode())
    os.close(sink)
    with (
        os.fdopen(source) as pipe,
        read_files(site(BOTH), [Path(f"/dev/fd/{pipe.fileno()}")]) as loaded,
    ):
        assert list(loaded.readings) == EXPECTED


def test_what_is_left_out_is_counted_with_its_first_line(read):
    rows = ["soon,1,1", "2026-05-15,-9999,", "2026-05-16,#REF!,NaN", "2026-05-17,1,5,0"]
    assert read(CLEAN + "\n".join(rows)) == EXPECTED
    assert read.loaded.skipped.counts == {
        "rows with no usable time": 1,
        "missing values": 3,
        "cells with no usable number": 1,
        "rows with too few or too many cells": 1,
    }
    assert "log0.txt: line 6: level: '#REF!'" in "".join(read.loaded.skipped.lines())


@pytest.mark.parametrize(
    ("column", "value"), [("VW_1", 1), ("vw 10", 2), ("deep", 3), ("ee", 3), (3, 2)]
)
def test_a_column_is_a_header_a_unique_part_or_a_number(read, column, value):
    content = "time,VW_1,VW_10,VW deep\n2026-05-14 06:00,1,2,3\n"
    assert read(content, sensors={"a": {"column": column}}) == [("a", MORNING, value)]


def test_a_column_found_by_part_of_a_sensors_name_is_announced(read):
    assert read(CLEAN.replace("level", "tank_level")) == EXPECTED
    assert "sensor level reads column 'tank_level'" in read.loaded.notes[0]


def test_a_file_with_no_header_is_read_by_numbers(read):
    content = "7 20260514 0600 1.5\n7 20260514 1830 2.5\n"
    found = read(content, sensors={"a": {"column": 4}}, time_column=[2, 3])
    assert found == [("a", MORNING, 1.5), ("a", EVENING, 2.5)]


@pytest.mark.parametrize(
    ("other", "first"),
    [
        ("13/04/2026 06:00", "2026-04-03 23:00"),
        ("03/13/2026 06:00", "2026-03-04 23:00"),
        ("04/04/2026 00:00", "2026-04-03 23:00"),
        ("03/05/2026 00:00", "2026-03-04 23:00"),
    ],
)
def test_the_order_of_day_and_month_is_decided_by_the_whole_file(read, other, first):
    content = levels(*[("03/04/2026 23:00", 1)] * 600, (other, 2))
    assert read(content, sensors=None)[0] == ("level", at(first), 1.0)


def test_the_decimal_mark_is_decided_by_the_whole_file(read):
    rows = "time;level\n2026-05-14 06:00;1.234\n2026-05-14 18:30;"
    assert read(rows + "0.5", sensors=None)[0].value == 1.234
    assert read(rows + "0,5", sensors=None)[0].value == 1234


DOUBTS = {
    "date_order": (
        levels(("03/04/2026 06:00", 1), ("04/04/2026 06:00", 1)),
        "day-first",
        ("level", at("2026-04-03 06:00"), 1.0),
    ),
    "decimal": ("time;level\n2026-05-14 06:00;1,234\n", ",", ("level", MORNING, 1.234)),
    "time_column": (
        "sent,taken,level\n2026-05-14 06:05,2026-05-14 06:00,1\n",
        "taken",
        ("level", MORNING, 1.0),
    ),
}


@pytest.mark.parametrize("key", DOUBTS)
def test_a_doubt_stops_the_run_and_names_the_key_that_settles_it(read, key):
    content, setting, first = DOUBTS[key]
    with pytest.raises(InputError, match=rf"log0\.txt: .* set the site's {key}"):
        read(content, sensors=None)
    assert read(content, sensors=None, **{key: setting})[0] == first


def test_a_header_in_another_code_page_needs_its_encoding(read):
    content, sensors = CLEAN.replace("level", "水位").encode("shift_jis"), {"a": {"column": "水位"}}
    with pytest.raises(InputError, match="encoding"):
        read(content, sensors=sensors)
    assert read(content, sensors=sensors, encoding="shift_jis")[0] == ("a", MORNING, 1234.5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (b"PK\3\4\0\0", "save the sheet as CSV"),
        ("time,level,rain\n", "has no rows"),
        ('[\n  {\n    "level": 1,,', "a JSON object for each time"),
        ("time,level,rain\n46156.25,1,1\n", 'day number, head its column "date"'),
        ('{"level": 1, "rain": 0}', "line 1: .* set time_field"),
        (CLEAN.replace("rain", "drainage"), '(?s)no file has "rain".*drainage'),
        (CLEAN.replace("time,", "time,rain,").replace("0,", "0,1,"), "sensor rain matches"),
        (CLEAN.replace(".", ",").replace(",0\n", ",0,0\n"), "line 3: most rows cannot be read"),
        (CLEAN.replace(",0\n", ',"0\n'), "line 2: a quote is never closed"),
        (CLEAN.replace(",0\n", ",dry\n").replace(",0.2", ",wet"), "line 2: .*no number in 'rain'"),
        (CLEAN + "time,rain,level\n2026-05-15 06:00,0,1\n", "line 4: the columns change"),
        (CLEAN + "".join(f"2026-05-15 06:00,{i},{i}\n" for i in range(9)), "with their seconds"),
        (CLEAN + "13/5/2026,1,1\n5/13/2026,1,1\n6/5/2026,1,1\n", "line 6: .*mixes styles"),
        ("time,level,rain\n0,1,1\n5,1,1\n", "no plausible Unix time"),
    ],
)
def test_a_file_that_would_be_misread_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(content)
    assert "log0.txt" in str(caught.value)


@pytest.mark.parametrize(
    ("sensor", "value", "note"),
    [
        ({}, 25.4, "is converted"),
        ({"unit": "cm"}, 25.4, "is converted"),
        ({"unit": "in", "topic": None}, 25.4, ""),
    ],
)
def test_a_headers_unit_counts(read, sensor, value, note):
    found = read("time,level (inches)\n2026-05-14T06:00Z,1\n", sensors={"level": sensor})
    assert found[0].value == pytest.approx(value)
    assert note in "".join(read.loaded.notes)


def test_a_zone_that_was_assumed_or_overridden_is_announced(read):
    read(CLEAN, CLEAN)
    assert read.loaded.notes == ["times with no zone are read as UTC; set the site's timezone"]
    assert read(CLEAN.replace("time", "time (UTC)"), timezone="+02:00") == EXPECTED
    assert "overrides timezone" in read.loaded.notes[0]
    unsigned = read(CLEAN.replace("time", "time_gmt_02_00"), timezone="-02:00")
    assert unsigned[0].time == at("2026-05-14 08:00")


def test_a_part_of_a_header_is_never_part_of_a_number(read):
    with pytest.raises(InputError, match="no file has"):
        read(CLEAN.replace("level", "vwc_75cm"), sensors={"a": {"column": "5cm"}})


def test_equal_headers_are_told_apart_by_a_row_of_merged_cells(read):
    content = ",North,,South,\ntime,level,rain,level,rain\n2026-05-14 06:00,1,2,3,4\n"
    assert read(content, sensors={"a": {"column": "South rain"}}) == [("a", MORNING, 4)]


def test_a_file_in_percent_is_noticed_beside_a_longer_one_in_fractions(read):
    fractions = levels(*((MORNING + i, 0.3) for i in range(9)))
    with pytest.raises(InputError, match=r"log1.* percent"):
        read(fractions, levels((EVENING, 30)), sensors={"level": {"quantity": "water_content"}})


def test_one_column_number_is_not_taken_from_unlike_files(read):
    other = CLEAN.replace("level", "battery")
    with pytest.raises(InputError, match=r"'level' in .* and 'battery' in"):
        read(CLEAN, other, sensors={"a": {"column": 2}})


def test_water_contents_of_35_suggest_percent(read):
    content = levels(("2026-05-14 06:00", 35), ("2026-05-14 18:30", 34))
    with pytest.raises(InputError, match='unit = "%"'):
        read(content, sensors={"level": {"quantity": "water_content"}})
    assert (
        read(content, sensors={"level": {"quantity": "water_content", "unit": "%"}})[0][2] == 0.35
    )


@pytest.mark.parametrize("start", ["2026-03-28 22:00Z", "2026-10-24 22:00Z"])
@pytest.mark.parametrize("minutes", [10, 60])
@pytest.mark.parametrize("direction", [1, -1])
def test_local_times_run_evenly_across_a_change_of_clocks(read, start, minutes, direction):
    moments = [datetime.fromisoformat(start) + timedelta(minutes=minutes * i) for i in range(36)]
    zone = ZoneInfo("Europe/Amsterdam")
    rows = [(f"{m.astimezone(zone):%Y-%m-%d %H:%M}", i) for i, m in enumerate(moments)]
    found = read(levels(*rows[::direction]), sensors=None, timezone="Europe/Amsterdam")
    assert found == [("level", int(m.timestamp()) * 10**6, i) for i, m in enumerate(moments)]


def test_a_logger_on_standard_time_is_found_out_at_either_change_of_clocks(read):
    spring, autumn = (
        levels(*((f"2026-{day} 0{hour}:30", hour) for hour in (1, 2, 3)))
        for day in ("03-29", "10-25")
    )
    with pytest.raises(InputError, match=r'line 3: .* timezone = "\+01:00"'):
        read(spring, sensors=None, timezone="Europe/Amsterdam")
    assert [r.value for r in read(autumn, sensors=None, timezone="Europe/Amsterdam")] == [1, 3]
    assert "standard time" in next(read.loaded.skipped.lines())


def test_memory_does_not_grow_with_the_file(tmp_path):
    def peak(rows):
        path = tmp_path / "long.csv"
        path.write_text(levels(*((1_778_000_000 - i, i) for i in range(rows))))
        tracemalloc.start()
        with read_files(settings, [path]) as loaded:
            assert sum(1 for _ in loaded.readings) == loaded.total >= rows - 3
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    settings = site()
    assert peak(3000) < 1.2 * peak(600)


@st.composite
def damaged(draw):
    content = draw(st.sampled_from(list(SAVED.values())))
    content = content if isinstance(content, bytes) else content.encode()
    start = draw(st.integers(0, len(content)))
    patch = draw(st.binary(max_size=4) | st.text('",;\n\r\t{[ 09:/-.', max_size=4).map(str.encode))
    return content[:start] + patch + content[start + draw(st.integers(0, 9)) :]


@seeded
@given(st.binary() | damaged())
def test_any_bytes_give_ordered_readings_or_an_error_that_names_the_file(read, content):
    try:
        readings, error = read(content), None
    except InputError as caught:
        error = str(caught)
    if error:
        assert "log0.txt" in error
    else:
        assert readings == sorted(readings, key=lambda r: (r.time, r))
        assert all(math.isfinite(reading.value) for reading in readings)
