"""The questions of ``init``, answered in process and with a stand-in for the broker."""

import sys
from contextlib import nullcontext
from datetime import date, datetime, timedelta
from pathlib import Path

import pytest

from edge_estimator.cli.init import broker, listen
from edge_estimator.cli.init.command import init
from edge_estimator.settings.load import load_settings
from tests.cli.init.test_listen import survey

TODAY = datetime.now().astimezone().date()
START = TODAY - timedelta(60)
LOG = (
    "time,VWC 15cm (%),VWC 55cm (%),Rain (mm)",
    f"{START} 06:00,45.3,36.0,0",
    f"{TODAY - timedelta(1)} 06:00,35.8,40.6,0",
)
PROBE = "farm/probe", {"rssi": -71, "soil_deep": 40.5, "battery": 3.6, "soil_top": 35.9}
USUAL = {"user name": "grower", "crop": "maize", "Where is": "broker.invalid:1"}


@pytest.fixture
def interview(tmp_path, monkeypatch, capsys):
    """Run ``init``, and return its settings and its screen with the lines joined.

    Each pair of the dialogue answers the next question that has its text. Others get Enter.
    """

    def run(*dialogue, log=LOG, heard=(PROBE,)):
        left, asked = list(dialogue), []

        def answer(question):
            print(question)
            asked.append(question)
            assert len(asked) < 40, capsys.readouterr().out
            if left and left[0][0] in question:
                return left.pop(0)[1]
            return next((line for text, line in USUAL.items() if text in question), "")

        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr("builtins.input", answer)
        monkeypatch.setattr(broker, "getpass", lambda _: "horse")
        monkeypatch.setattr(broker, "BlockingClient", nullcontext)
        monkeypatch.setattr(listen, "survey_broker", lambda *_: survey(*heard).fields)
        for stream in sys.stdin, sys.stdout:
            monkeypatch.setattr(stream, "isatty", lambda: True)
        Path("log.csv").write_text("\n".join(log) + "\n")
        init(files=[Path("log.csv")] if log else None, listen=bool(heard))
        screen = " ".join(" ".join(capsys.readouterr()).split())
        assert not left, screen
        assert "still to mend" not in screen
        return load_settings(Path("site.toml")), screen

    return run


def sources(settings):
    return {name: (s.field, s.column) for name, s in settings.sites["field"].sensors.items()}


@pytest.mark.parametrize("log", [LOG, (LOG[0], *LOG[:0:-1])], ids=["oldest first", "newest first"])
def test_enter_takes_the_nearest_numbers_and_keeps_what_only_the_file_has(interview, log):
    settings, screen = interview(log=log)
    assert sources(settings) == {
        "moisture_15cm": ("soil_top", "VWC 15cm (%)"),
        "moisture_55cm": ("soil_deep", "VWC 55cm (%)"),
        "rain": (None, "Rain (mm)"),
    }
    assert settings.sites["field"].model.options.planted == START
    assert 'topic "farm/probe", field "soil_top": 35.9' in screen
    assert "sensors were heard" not in screen
    assert "for files only, until they are given a topic: rain" in screen
    assert Path("site.toml").read_text().endswith('# Not used: "rssi", "battery"\n')


def test_a_number_goes_to_the_closest_probe_and_brings_its_own_unit(interview):
    settings, _ = interview(heard=[("t", {"a": 0.405, "battery": 36})])
    shallow, deep, _ = settings.sites["field"].sensors.values()
    assert (shallow.topic, deep.field, deep.unit) == (None, "a", "m3/m3")


def test_without_a_file_the_probes_are_chosen_from_what_was_heard(interview):
    heard = [("t", {"battery": 3.6, "a": 35.9, "b": 40.5, "temperature": 12})]
    depths = ("How deep", "15"), ("How deep", "55")
    settings, _ = interview(("How many", "2"), *depths, log=(), heard=heard)
    assert [field for field, _ in sources(settings).values()] == ["temperature", "a", "b"]


def test_what_cannot_be_the_probe_or_was_not_heard_is_questioned(interview):
    settings, screen = interview(
        *(("at 15 cm", typed) for typed in ("35.9", "rssi", "soil_tpo", "farm/probe")),
        ("which name", "soil_tpo"),
        ("which name", "soil_top"),
        ("at 55 cm", "soil_top"),
        ("at 55 cm", "farm/slow"),
        ("Keep it", "yes"),
    )
    assert [field for field, _ in sources(settings).values()] == ["soil_top", "moisture", None]
    for doubt in "place in the list", "cannot read -71", "not in the topic's", "Another probe":
        assert doubt in screen


def test_leaving_out_a_neighbours_gauge_keeps_the_files_own(interview):
    settings, _ = interview(("Leave any out", "1"), heard=[PROBE, ("next/door", {"rain": 0})])
    assert sources(settings)["rain"] == (None, "Rain (mm)")


def test_the_broker_is_kept_though_no_probe_is_given_a_topic(interview):
    settings, screen = interview(("at 15 cm", "none"), ("at 55 cm", "none"))
    mqtt = settings.mqtt
    assert (mqtt.host, mqtt.password.get_secret_value()) == ("broker.invalid", "horse")
    assert mqtt.home_assistant
    assert "no sensor has a topic yet" in screen
    assert "--listen" not in screen + Path("site.toml").read_text()


def test_a_sowing_date_out_of_season_is_asked_again(interview):
    dates = date(2020, 5, 2), TODAY + timedelta(1), TODAY - timedelta(3)
    settings, screen = interview(*(("sown", str(day)) for day in dates))
    assert settings.sites["field"].model.options.planted == dates[-1]
    assert ("season ended" in screen, "in the future" in screen) == (True, True)


def test_a_files_own_zone_is_not_asked_for_and_its_dead_probe_is_named(interview):
    log = '"Date Time, GMT-08:00",vwc_10cm,vwc_30cm', f"{START} 06:00,0.3,-0.47"
    settings, screen = interview(log=log, heard=())
    assert settings.sites["field"].timezone.utcoffset(None) == timedelta(hours=-8)
    assert ("which time zone" in screen, "overrides" in screen) == (False, False)
    assert 'left out "vwc_30cm", which stands as a comment: most readings are impossible' in screen


def test_a_ship_is_listed_by_its_pipes_and_told_what_to_replace(interview):
    header = "time,level,displacement,port_velocity,port_density,sb_velocity,sb_density"
    log = header, f"{START} 06:00,3.8,12666.69,0.0318419,1.033347,0.1,1.02"
    _, screen = interview(log=log, heard=())
    assert 'velocity_port pipe velocity (port), last 0.032 m/s: column "port_velocity"' in screen
    closing = screen.partition("No figure means anything until")[2]
    assert all(word in closing for word in ("table", "empty ship", "diameter", "sailing_time"))
