import json
import re
import shlex
import subprocess
import time
from datetime import date, timedelta

import pytest

from edge_estimator.settings.load import load_settings
from tests.cli.commands.test_replay import command  # noqa: F401
from tests.support.live import Client, Mosquitto, free_port, program
from tests.support.terminal import Terminal

SOWN = date.fromtimestamp(time.time()) - timedelta(70)  # noqa: DTZ012


def test_it_asks_again_until_it_understands_and_leaves_an_older_file_alone(tmp_path):
    (tmp_path / "site.toml").write_text("mine")
    with Terminal(tmp_path, "init") as terminal:
        terminal.answer(
            ("site.toml exists", "site.toml"),
            ("exists too", "north.toml"),
            ("Metric or US", "imperial"),
            ("Answer metric or US", "us"),
            ("How many", "2"),
            ("percent", "%"),
            ("probe 1, in inches", "8"),
            ("topic", "farm/#/x"),
            ("wildcard", "farm/north"),
            ("which name", ""),
            ("probe 2", "8 inches"),
            ("Another probe has that depth", "0,5 m"),
            ("[farm/north]", ""),
            ("which name", "moisture"),
            ("Another sensor is read", "deep vwc"),
            ("crop", ""),
            ("needs an answer", "maise"),
            ('did you mean "maize"', "Corn"),
            ("sown", "05/02/2025"),
            ("2025-02-05 or 2025-05-02", "2 May 2025"),
            ("Keep that date", "y"),
            ("Which soil", "?"),
            ("silty clay loam", "Sandy-Loam"),
            ("latitude", "120"),
            ("at most 90", "40.4, -104.7"),
            ("How fast", "5 kg"),
            ("Give a rate", "400 GPM"),
            ("area", "10"),
            ("Add the unit", "10 acres"),
            ("[Europe/Rome]", "america/denver"),
            ("broker", "none"),
            ("Home Assistant", "n"),
        )
        assert terminal.status() == 0, terminal.screen
    assert (tmp_path / "site.toml").read_text() == "mine"
    settings = load_settings(tmp_path / "north.toml")
    site, mqtt = settings.sites["field"], settings.mqtt
    options = site.model.options
    assert (mqtt.embedded, mqtt.home_assistant, settings.display.units) == (True, False, "us")
    assert (options.crop, options.planted) == ("corn", date(2025, 5, 2))
    assert (options.texture, options.latitude, options.longitude) == ("sandy loam", 40.4, -104.7)
    assert 3.6e6 * options.irrigation.speed == pytest.approx(2.245, abs=0.001)
    assert str(site.timezone) == "America/Denver"
    assert [(s.depth, s.unit, s.topic, s.field) for s in site.sensors.values()] == [
        (pytest.approx(0.2032), "%", "farm/north", "moisture"),
        (0.5, "%", "farm/north", '"deep vwc"'),
    ]


@pytest.mark.parametrize(("key", "status"), [("\x03", 130), ("\x04", 2)], ids=["Ctrl-C", "Ctrl-D"])
def test_stopping_half_way_writes_nothing(tmp_path, key, status):
    with Terminal(tmp_path, "init") as terminal:
        terminal.answer(("Metric or US", ""))
        terminal.press("How many", key)
        assert terminal.status() == status
    assert "Traceback" not in terminal.screen
    assert list(tmp_path.iterdir()) == []


@pytest.fixture
def logger(tmp_path):
    """A file of two days until now, in fractions, with a column that no live device has."""
    now = int(time.time())
    rows = (f"{now - 3600 * h},{0.2 + h / 4000},{0.25 + h / 8000},12\n" for h in range(48, 0, -1))
    header = "time,VWC_20cm (m3/m3),VWC_50cm (m3/m3),T_20cm\n"
    (tmp_path / "my log.csv").write_text(header + "".join(rows))
    return "my log.csv"


@pytest.fixture
def guarded_port(tmp_path):
    """The port of a broker with a password, which holds the readings of two places."""
    broker, port, passwords = Mosquitto(tmp_path / "broker"), free_port(), tmp_path / "passwords"
    user = passwords, "grower", "horse"
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", *user], check=True)
    broker.extra = f"listener {port} 127.0.0.1\npassword_file {passwords}"
    client = Client(broker.start().port)
    client.send("farm/probe", {"moisture_1": 20.0, "moisture_2": 25.0}, retain=True)
    client.send("house/kitchen", {"temperature": 21.0}, retain=True)
    yield port
    client.close()
    broker.stop(kill=True)


def test_a_file_and_a_live_probe_become_one_site_that_gives_a_run_time(
    tmp_path,
    logger,
    guarded_port,
    command,  # noqa: F811
    monkeypatch,
):
    with Terminal(tmp_path, "init", "--from", logger, "--listen", "--for", "0.5 s") as terminal:
        login = ("user name", "grower"), ("password", "mule")
        terminal.answer(("broker", f"127.0.0.1:{guarded_port}"), *login)
        terminal.answer((f"PORT? [127.0.0.1:{guarded_port}]", ""))
        terminal.answer(("user name", "grower"), ("password", "horse"))
        terminal.press("Leave any out", "")
        kitchen = re.search(r"(\d) +air temperature", terminal.screen)[1]
        terminal.answer(
            ("", kitchen),
            ("Metric or US", ""),
            ('"moisture_1"', "20"),
            ('"moisture_2"', "50 cm"),
            ("crop", "potatoes"),
            ("sown", str(SOWN)),
            ("soil", ""),
            ("latitude", "45 N"),
            ("How fast", "6 mm per hour"),
            ("time zone", ""),
            ("Home Assistant", ""),
        )
        assert terminal.status() == 0, terminal.screen
    assert "horse" not in terminal.screen
    assert "check the user name and the password" in " ".join(terminal.screen.split())
    assert (tmp_path / "site.toml").stat().st_mode & 0o077 == 0
    settings = load_settings(tmp_path / "site.toml")
    mqtt, sensors = settings.mqtt, settings.sites["field"].sensors.values()
    assert (mqtt.port, mqtt.password.get_secret_value()) == (guarded_port, "horse")
    assert (mqtt.home_assistant, mqtt.notes) == (True, True)
    assert [(s.field, s.unit, s.column) for s in sensors] == [
        (None, "degC", "T_20cm"),
        ("moisture_1", "%", "VWC_20cm (m3/m3)"),
        ("moisture_2", "%", "VWC_50cm (m3/m3)"),
    ]
    monkeypatch.chdir(tmp_path)
    told = [shlex.split(line) for line in re.findall(r"  edge-estimator (.*)", terminal.screen)]
    assert [words[0] for words in told] == ["check", "import", "run", "status"]
    assert [command(*words).returncode for words in told[:2]] == [0, 0]
    last = json.loads(command("replay", "site.toml", logger).stdout.splitlines()[-1])
    minutes, dose = (last["values"][name]["value"] for name in ("run_time", "irrigation_dose"))
    assert (last["valid"], last["sensors"]["moisture_20cm"]["reading"]) == (True, 0.20025)
    assert minutes == pytest.approx(60 * dose / 6)
    assert dose > 1


def test_of_a_file_it_asks_only_what_the_file_leaves_open(tmp_path, logger):
    with Terminal(tmp_path, "init", "--from", logger, "-o", "a.toml") as terminal:
        terminal.answer(
            ("Metric or US", ""),
            ("probe at 20 cm send", ""),
            ("crop", "apple"),
            ("soil", "clay"),
            ("latitude", "33.9 S"),
            ("How fast", ""),
            ("time zone", "+02:00"),
        )
        assert terminal.status() == 0, terminal.screen
    site = load_settings(tmp_path / "a.toml").sites["field"]
    assert (len(site.sensors), site.model.options.latitude) == (3, -33.9)
    assert "edge-estimator replay a.toml 'my log.csv'" in terminal.screen


def test_a_files_probe_can_be_given_a_topic_and_another_unit_without_listening(tmp_path, logger):
    with Terminal(tmp_path, "init", "--from", logger) as terminal:
        terminal.answer(("Metric or US", ""), ("probe at 20 cm send", "farm/a"))
        terminal.answer(("which name", "none"), ("[fraction]", "p"), ("at 50 cm send", "none"))
        terminal.answer(("crop", "none"), ("soil", ""), ("latitude", ""), ("How fast", "4 mm/h"))
        terminal.answer(("time zone", ""), ("broker", "none"), ("Home Assistant", ""))
        assert terminal.status() == 0, terminal.screen
    probe, *_ = load_settings(tmp_path / "site.toml").sites["field"].sensors.values()
    assert (probe.topic, probe.field, probe.unit) == ("farm/a", None, "%")
    assert probe.column == "VWC_20cm (m3/m3)"
