"""XML records and delimited lines, as messages and as files."""

import re
import tomllib

import pytest

from edge_estimator.ingest.files.load import read_files
from edge_estimator.ingest.messages import MessageReader
from edge_estimator.settings.site import SiteSettings
from tests.ingest.instruments import NOW, STAMP, THEN, reader, send, site
from tests.support.shared import ROOT

SHIPS = (ROOT / "docs/devices.md").read_text("utf-8").partition("\n## Ships\n")[2]
BLOCKS = re.findall(r"```\w+\n(.*?)```", SHIPS, re.DOTALL)
DQM, MONA, NMEA = (SiteSettings(**tomllib.loads(BLOCKS[at])["sites"]["ship"]) for at in (0, 2, 3))
RMC = b"$GPRMC,123519,A,4807.038,N,01131.000,E,022.4,084.4,230394,003.1,W*6A"
"""A sentence whose checksum is well known."""


def from_file(settings, tmp_path, text):
    (path := tmp_path / "log").write_text(text)
    with read_files(settings, [path]) as loaded:
        return list(loaded.readings), list(loaded.skipped.lines())


def test_the_recipe_for_xml_reads_its_record():
    readings, skipped = send(MessageReader(DQM), BLOCKS[1].encode(), "dqm")
    values = {name: value for name, _, value in readings}
    assert ({time for _, time, _ in readings}, skipped, len(values)) == ({THEN}, [], 9)
    assert values["HULL_STATUS"] == 0
    assert values["DISPLACEMENT"] == pytest.approx(19850 * 1016.047)
    assert values["PORT_VELOCITY"] == pytest.approx(17.8 * 0.3048)


def test_the_recipe_for_mona_reads_a_file_of_rows(tmp_path):
    cells = "\t".join(f"{column}.5" for column in range(3, 44))
    rows = [f"\x0220260514\t{clock}\t{cells}\x03\r\n" for clock in ("130", "63000")]
    readings, skipped = from_file(MONA, tmp_path, "".join([rows[0], rows[1][:40] + "\n", rows[1]]))
    assert {time for _, time, _ in readings} == {THEN - (390 * 60 - 90) * 10**6, THEN}
    assert {name: value for name, _, value in readings}["ballast"] == 37.5e3
    assert "line 2" in skipped[0]


def test_the_recipe_for_sentences_tells_them_apart():
    readings, skipped = send(MessageReader(NMEA), BLOCKS[4].encode(), "nmea")
    values = {"density": 1290, "flow": 10.4, "mass": 11020e3, "volume": 8150}
    assert (readings, skipped) == ([(name, NOW, value) for name, value in values.items()], [])


@pytest.mark.parametrize(
    "payload",
    [
        f'<r time="{STAMP}" a="0.5"/>',
        f'<n:r xmlns:n="urn:x"><n:Time>{STAMP}</n:Time><pipe><a> 0.5 </a></pipe></n:r>',
        f'\x02<?xml version="1.0"?><r><ts>{STAMP}</ts><a unit="%">50</a><b/></r>\x03',
        f"<r><time>{STAMP}</time><a><![CDATA[0.5]]></a></r><!-- --><r><b>1</b></r>",
    ],
)
def test_xml_is_read_in_its_usual_shapes(payload):
    assert send(reader("xml", a={}), payload.encode()) == ([("a", THEN, 0.5)], [])


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        ('<!DOCTYPE r [<!ENTITY e "1">]><r><a>&e;</a></r>', "unreadable"),
        ('<!DOCTYPE r SYSTEM "r.dtd"><r><a>1</a></r>', "unreadable"),
        ("<r><a>&e;</a></r>", "unreadable"),
        ("<r><a>1</a>", "unreadable"),
        ('{"a": 1}', "unreadable"),
        ("<r>" * 60 + "</r>" * 60, "too_large"),
        ("<r>" + "<a>1</a>" * 30_000 + "</r>", "too_large"),
    ],
    ids=range(7),
)
def test_xml_with_a_dtd_or_beyond_the_limits_is_refused(payload, reason):
    assert send(reader("xml", a={}), payload.encode()) == ([], [reason])


@pytest.mark.parametrize("between", ["", "\n  "])
def test_a_long_xml_document_is_read_whole_with_its_heading(tmp_path, between):
    records = (
        f"<r><ts>{THEN // 10**6 + n}</ts>{between}<a>{n}</a>{' ' * 300 * len(between)}</r>"
        for n in range(1500)
    )
    text = f"<log><ship>x</ship><rows>{between.join(records)}</rows></log>"
    readings, skipped = from_file(
        site({"a": {"format": "xml", "select": {"ship": "x"}}}), tmp_path, text
    )
    assert ([value for *_, value in readings], skipped) == ([*range(1500)], [])


def test_a_record_that_is_cut_short_spoils_no_other(tmp_path):
    one = f'<?xml version="1.0"?>\n<r><time>{STAMP}</time>\n<a>1</a></r>\n'
    text = one[:45] + "\n" + one + one.replace(":00Z", ":05Z")
    readings, skipped = from_file(site({"a": {"format": "xml"}}), tmp_path, text)
    assert len(readings) == 2
    assert "line 1" in skipped[0]


@pytest.mark.parametrize(
    "line",
    [f"{STAMP};x;0,5", f'{STAMP},"x,y",0.5', "2026-05-14 06:30:00  0.5", "14.05.2026|06:30|0.5"],
)
def test_delimited_lines_are_split_and_timed(line):
    assert send(reader("delimited", a={"column": 3}), line.encode()) == ([("a", THEN, 0.5)], [])


def test_a_sentence_is_checked_and_timed_in_utc():
    sensors = {"speed": {"format": "delimited", "column": 8}}
    ship = MessageReader(site(sensors, time_column=[10, 2], timezone="+02:00"))
    assert send(ship, RMC)[1] != ["unreadable"]
    assert send(ship, RMC.replace(b"22.4", b"22.5")) == ([], ["unreadable"])
    unchecked = RMC[:-3].replace(b"230394", b"140526").replace(b"123519", b"063000")
    assert send(ship, unchecked) == ([("speed", THEN, 22.4)], [])


def test_a_clock_of_hours_and_minutes_is_not_read_as_minutes_and_seconds():
    assert send(reader("delimited", a={"column": 3}), b"20260514,0630,1") == ([], ["bad_time"])


@pytest.mark.parametrize(("given", "value"), [(True, 1), ("Closed", 0), ("OPEN", 1), (0, 0)])
def test_a_switch_takes_words(given, value):
    assert send(reader("json", a={"quantity": "doors"}), {"a": given}) == ([("a", NOW, value)], [])
