import json
import tomllib

import pytest

from tests.cli.commands.test_replay import command  # noqa: F401
from tests.ingest.files.test_loggers import FILES, HOME_ASSISTANT
from tests.ingest.files.test_message_logs import uplink

SOURCES = {
    **{name: FILES[name][0] for name in ("TOA5", "HOBO", "ZENTRA", "SCAN", "USCRN", "by depth")},
    "InfluxDB": FILES["InfluxDB 2"][0],
    "Home Assistant": HOME_ASSISTANT.replace("sensor.bed,", "sensor.bed_moisture,"),
    "only a place": "Zeit;Boden oben\n14.05.2026 06:00;25,0\n14.05.2026 18:30;30,5\n",
    "no header": "2026-05-14 06:00,0.25\n2026-05-14 18:30,0.3\n",
    "JSON Lines": '{"time": "2026-05-14T06:00Z", "data": {"soil moisture": "25"}}',
    "uplinks": uplink("p1", 1778738400 * 10**6, 25).replace('"mm"', '"water_SOIL"'),
    "topics": "2026-05-14T06:00:00Z bed/moisture 25\n2026-05-14T06:00:00Z bed/pump on\n",
}


@pytest.fixture(name="run")
def _run(command, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    return command


def test_the_starting_configuration_passes_check_and_is_never_overwritten(run, tmp_path):
    (tmp_path / "site.toml").write_text(run("init").stdout)
    assert "is valid" in run("check", "site.toml").stdout
    assert "exists" in run("init", "-o", "site.toml").stderr


@pytest.mark.parametrize("content", SOURCES.values(), ids=SOURCES)
def test_a_draft_replays_the_file_that_it_came_from(run, tmp_path, content):
    (tmp_path / "log").write_text(content)
    drafted = run("init", "--from", "log", "--output", "site.toml")
    assert (drafted.returncode, "still to mend" in drafted.stderr) == (0, False), drafted.stderr
    first = json.loads(run("replay", "site.toml", "log").stdout.splitlines()[0])
    assert first["time"] == "2026-05-14T06:00:00Z"
    assert 0.25 in [sensor["reading"] for sensor in first["sensors"].values()]


def test_what_a_file_leaves_open_is_settled_by_a_marked_guess(run, tmp_path):
    (tmp_path / "log").write_text("sent;taken;vwc\n3/4/2026 6:05 AM;3/4/2026 6:00 AM;25,125\n")
    text = run("init", "--from", "log").stdout
    site = tomllib.loads(text)["sites"]["field"]
    assert (site["date_order"], site["time_column"]) == ("month-first", ["sent"])
    assert site["decimal"] == ","
    assert text.count("GUESS: the file would also allow") == 3
