import json
import re
import sys
from base64 import b64decode

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_estimator.ingest.formats.sparkplug import wire
from edge_estimator.ingest.formats.sparkplug.host import Sparkplug
from edge_estimator.ingest.messages import Message, MessageReader
from edge_estimator.ingest.times import PLAUSIBLE
from edge_estimator.settings.load import load_settings
from tests.ingest.instruments import NOW, THEN, site
from tests.ingest.station import seeded
from tests.support.shared import ROOT
from tests.support.sparkplug import (
    DOUBLE,
    INT8,
    INT16,
    TEMPLATE,
    THEN_MS,
    field,
    metric,
    payload,
    topic,
)

PUMP = topic("DDATA", "pump")
# What pysparkplug 0.6.1 makes of the values in the first test, and of a rebirth request.
THEIR_BIRTH = b64decode(
    "CMCEtqniMxIQCgFhEAAYwIS2qeIzIAFQABIQCgFiEAEYwIS2qeIzIAJQABIQCgFjEAIYwIS2qeIzIANQABIQCgFkEAMY"
    "wIS2qeIzIARYABIQCgFlEAQYwIS2qeIzIAdQABITCgFmEAUYwIS2qeIzIAllAAAAABIXCgFnEAYYwIS2qeIzIAppAAAA"
    "AAAAAAASEQoBaBAHGMCEtqniMyAMegEwGAE="
)
THEIR_DATA = b64decode(
    "CKiMtqniMxIFEABQ+wESBhABUNT9AxIIEAJQkN37/w8SDRADWICAgICA4P///wESCBAEUIDQrPMOEgcQBWXNzMw9EgsQ"
    "Bmn8qfHSTWJQPxIHEAd6AzIuNRgC"
)
THEIR_REQUEST = b64decode("CMCEtqniMxIhChROb2RlIENvbnRyb2wvUmViaXJ0aBjAhLap4jMgC3AB")


class Host:
    """A site that reads the pump, and the messages of a node, numbered in order."""

    def __init__(self, **sensors):
        usual = {"format": "sparkplug", "topic": PUMP}
        sensors = {name: {**usual, **keys} for name, keys in (sensors or {"a": {}}).items()}
        self.site = site(sensors, stale_after=60)
        self.reader, self.seq = MessageReader(self.site), -1

    def read(self, where, data):
        """Readings as sensor, second and value, and the reasons for what was skipped."""
        readings, self.skipped = self.reader.read(Message(where, data, NOW))
        shown = [(name, (time - THEN) / 1e6, value) for name, time, value in readings]
        return shown, [skip.reason for skip in self.skipped]

    def send(self, kind, second, *metrics, device="pump"):
        self.seq = (self.seq + 1) % 256
        where = topic(kind, device if kind[0] == "D" else None)
        return self.read(where, payload(second, self.seq, *metrics))

    def born(self, *metrics):
        self.send("NBIRTH", 0, metric("bdSeq", 3, 4))
        usual = metric("a", 1.0, DOUBLE, alias=1), metric("b", 2, INT16, alias=2)
        return self.send("DBIRTH", 0, *(metrics or usual))

    def asks(self):
        return [where for where, _ in self.reader.requests()]


def test_it_agrees_with_another_implementation():
    values = {
        "a": -5,
        "b": -300,
        "c": -70000,
        "d": -(2**40),
        "e": 4e9,
        "f": 0.1,
        "g": 1e-3,
        "h": 2.5,
    }
    host = Host(**{name: {} for name in values})
    assert host.read(topic("DBIRTH", "pump"), THEIR_BIRTH) == ([(n, 0, 0) for n in values], [])
    expected = [(name, 1, pytest.approx(value, rel=1e-11)) for name, value in values.items()]
    assert host.read(PUMP, THEIR_DATA) == (expected, [])
    assert wire.rebirth_request(THEN_MS) == THEIR_REQUEST


def test_a_short_integer_may_come_with_its_sign_extended():
    host = Host()
    assert host.born(metric("a", -5, INT8)) == ([("a", 0, -5)], [])


def test_data_needs_a_birth_for_its_names_and_signs_and_shows_what_it_holds():
    host = Host(a={}, b={})
    sent = metric(7, 1.5), metric("b", -2), metric("a", 0.5)
    assert host.send("DDATA", 1, *sent) == ([("a", 1, 0.5)], ["no_birth"])
    assert "alias 7 = 1.5" in host.skipped[0].detail


def test_a_new_birth_replaces_the_aliases():
    host = Host(a={}, b={})
    host.born()
    host.born(metric("b", 0.0, DOUBLE, alias=1))
    assert host.send("DDATA", 1, metric(1, 9.0)) == ([("b", 1, 9)], [])


def test_each_sensor_reads_only_the_sender_that_its_topic_names():
    places = {"own": topic("NDATA"), "pump": PUMP, "any": topic("DDATA", "+")}
    host = Host(**{name: {"topic": where, "field": "a"} for name, where in places.items()})
    assert host.send("DDATA", 1, metric("a", 1.0), device="winch")[0] == [("any", 1, 1)]
    assert host.send("NDATA", 2, metric("a", 2.0))[0] == [("own", 2, 2)]
    assert host.send("DDATA", 3, metric("a", 3.0))[0] == [("any", 3, 3), ("pump", 3, 3)]
    assert not host.reader.sensors(topic("DDATA", "pump", node="other"))


def test_history_keeps_its_own_times_and_does_not_replace_the_present_value():
    host = Host()
    host.born()
    past = metric(1, 5.0, second=-20, old=True), metric(1, 6.0, second=-10, old=True)
    assert host.send("DDATA", 20, *past) == ([("a", -20, 5), ("a", -10, 6)], [])
    assert host.send("DDATA", 99, metric(2, 0, second=21)) == ([("a", 21, 1)], [])


@pytest.mark.parametrize(
    "nothing", [metric(1, None), metric(1, 7.0, Quality=0), metric(1, -999.9, single=True)]
)
def test_a_null_a_bad_quality_and_an_error_code_are_missing_until_the_next_value(nothing):
    host = Host()
    host.born()
    assert host.send("DDATA", 1, nothing)[0] == host.send("DDATA", 40, metric(2, 0))[0] == []


def test_units_and_members_of_templates_come_from_the_birth():
    host = Host(a={"quantity": "inflow_density", "field": '"Meter/Density"'})
    host.born(metric("Meter", [metric("Density", 1.0, DOUBLE, engUnit="t/m3")], TEMPLATE, alias=4))
    readings, _ = host.send("DDATA", 1, metric(4, [metric("Density", 1.25)]))
    assert readings == [("a", 1, pytest.approx(1250))]


def test_an_unchanged_value_is_repeated_before_it_expires_while_any_device_reports():
    host = Host()
    host.born()
    seen = [host.send("DDATA", s, metric("x", 1.0), device="winch") for s in range(1, 300)]
    assert [r for readings, _ in seen for r in readings] == [
        ("a", s, 1) for s in range(15, 300, 15)
    ]
    assert {reason for _, reasons in seen for reason in reasons} == {"unchanged"}


def test_an_amount_counts_only_when_it_is_sent_as_data():
    host = Host(a={"quantity": "rain"})
    assert host.born()[0] == host.send("DDATA", 40, metric(2, 0))[0] == []
    assert host.send("DDATA", 41, metric(1, 0.2))[0] == [("a", 41, 0.2)]


def test_a_gap_keeps_the_aliases_but_ends_the_repeats_and_asks_until_a_birth_comes():
    host = Host(a={"rebirth": True}, b={})
    host.born()
    assert host.asks() == []
    host.seq += 1
    for second, reasons in (20, ["gap"]), (40, []):
        assert host.send("DDATA", second, metric(2, -4)) == ([("b", second, -4)], reasons)
        assert host.asks() == [topic("NCMD")]
    host.born()
    assert host.asks() == []


def test_nothing_is_asked_for_unless_a_sensor_of_that_node_allows_it():
    host = Host(a={}, b={"topic": topic("NDATA", node="other"), "rebirth": True})
    assert host.send("DDATA", 1, metric(1, 1.0)) == ([], ["no_birth"])
    assert host.asks() == []


def test_a_death_ends_the_session_unless_it_is_of_an_earlier_one():
    host = Host()
    host.born()
    host.read(topic("NDEATH"), payload(None, None, metric("bdSeq", 2, 4)))
    assert host.send("DDATA", 1, metric(1, 4.0)) == ([("a", 1, 4)], [])
    assert host.read(topic("NDEATH"), payload(None, None, metric("bdSeq", 3, 4)))[1] == ["offline"]
    assert host.send("DDATA", 2, metric(1, 4.0)) == ([], ["no_birth"])
    host.born()
    assert host.send("DDEATH", 3) == ([], ["offline"])
    assert host.send("NDATA", 40, metric("x", 1.0))[0] == []


@pytest.mark.parametrize("data", [b'{"a": 1}', field(4, "SPBV1.0_COMPRESSED")])
def test_another_format_is_unreadable(data):
    assert Host().read(PUMP, data) == ([], ["unreadable"])


@pytest.mark.parametrize(
    ("wanted", "heard"),
    [(PUMP, "fleet/+/ship/#"), ("spBv1.0/+/NDATA/+", "+/+/+/#"), ("spBv1.0/g/DDATA/#", "g/#")],
)
def test_a_data_topic_brings_its_births_and_deaths(wanted, heard):
    assert Sparkplug.filters(wanted) == [f"spBv1.0/{heard}"]


@pytest.mark.parametrize(
    ("keys", "fix"),
    [
        ({"topic": "spBv1.0/fleet/DDATA/ship"}, "GROUP/DDATA/NODE/DEVICE"),
        ({"format": "json", "rebirth": True}, "remove it"),
        ({}, r"pip install '\.\[sparkplug\]'"),
    ],
)
def test_a_wrong_setting_or_a_missing_extra_names_the_fix(keys, fix, monkeypatch):
    monkeypatch.setitem(sys.modules, "google.protobuf", None)
    with pytest.raises(ValueError, match=fix):
        Host(a=keys)


def test_the_recipe_in_the_manual_reads_a_birth(tmp_path):
    recipe = re.search(r"~~~toml\n(.*?)~~~", (ROOT / "docs/devices.md").read_text("utf-8"), re.S)
    (path := tmp_path / "site.toml").write_text(recipe[1])
    reader = MessageReader(load_settings(path).sites["ship"])
    birth = payload(0, 1, metric("Mixture/Density", 1.28, DOUBLE))
    readings, _ = reader.read(Message(topic("DBIRTH", "pump", "dredger-1"), birth, NOW))
    assert readings == [("density", THEN, pytest.approx(1280))]


VALUES = st.one_of(st.none(), st.floats(), st.integers(), st.booleans())
SECONDS = st.one_of(st.none(), st.integers(0, 99), st.integers(-THEN_MS // 1000, 2**50))
METRICS = st.builds(
    metric,
    st.sampled_from(["a", "b", "bdSeq", "", 1, 2]),
    VALUES,
    st.sampled_from([None, INT8, DOUBLE, 99]),
    alias=st.sampled_from([None, 1, 2]),
    second=SECONDS,
    old=st.booleans(),
)
PAYLOADS = st.builds(
    lambda second, seq, metrics: payload(second, seq, *metrics),
    SECONDS,
    st.one_of(st.none(), st.integers(0, 3)),
    st.lists(st.one_of(METRICS, st.binary(max_size=6).map(lambda b: field(2, b))), max_size=3),
)
KINDS = ["NBIRTH", "NDATA", "NDEATH", "NCMD", "DBIRTH", "DDATA", "DDEATH"]
MESSAGES = st.tuples(st.sampled_from(KINDS), st.one_of(PAYLOADS, st.binary(max_size=40)))
ANY = Host(a={}, b={"topic": topic("NDATA")}).site


@seeded
@given(st.lists(MESSAGES, max_size=6))
def test_any_bytes_give_readings_or_a_reason_and_the_same_after_a_restart(messages):
    steady, saved = MessageReader(ANY), "{}"
    for kind, data in messages:
        message = Message(topic(kind, "pump" if kind[0] == "D" else None), data, NOW)
        restarted = MessageReader(ANY)
        restarted.restore(json.loads(saved))
        found = steady.read(message)
        assert found == restarted.read(message)
        assert found.readings or found.skipped
        assert all(time in PLAUSIBLE and abs(value) < 1e301 for _, time, value in found.readings)
        assert all(skip.detail.isprintable() for skip in found.skipped)
        saved = json.dumps(restarted.save())
