"""``place-sensors`` and ``identify``."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from edge_estimator.cli.commands.design import identify, place_sensors
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.load import load_settings
from tests.support.ponds import pond
from tests.support.shared import ROOT

SITE = """
[sites.plot]
model = { kind = "soil", texture = "loam", depth = "50 cm", cells = 5, spacing = "uniform" }
estimator = { kind = "ekf" }
sensors.rain = { quantity = "rain" }
"""
PROBE = 'sensors.probe = { quantity = "water_content", depth = "15 cm", noise = 0.005 }\n'


@pytest.fixture
def write(tmp_path):
    def write(config, hours=48):
        start = datetime(2026, 5, 1, tzinfo=UTC)
        rows = (
            f"{(start + timedelta(hours=h)).isoformat()},{8 * (h == 10)},{0.24 + 0.02 * (h > 12)}\n"
            for h in range(hours)
        )
        (tmp_path / "site.toml").write_text(config)
        (tmp_path / "log.csv").write_text("time,rain,probe\n" + "".join(rows))
        return tmp_path / "site.toml", [tmp_path / "log.csv"]

    return write


def test_a_field_with_no_probe_yet_gets_depths_and_a_picture(write, tmp_path, capsys):
    place_sensors(*write(SITE), as_json=True, plot=tmp_path / "probes.svg")
    found = json.loads(capsys.readouterr().out)
    errors = [row["cells"] for row in found["new_installation"]]
    assert errors == sorted(errors, reverse=True)
    assert found["new_installation"][-1]["new_at_cm"] == "5, 15, 25, 35, 45"
    assert found["further_probes"] == []
    assert "Standard deviation left" in (tmp_path / "probes.svg").read_text()


def test_the_printed_setting_can_be_pasted_into_the_site(write, capsys):
    identify(*write(SITE + PROBE))
    (setting,) = (p for p in capsys.readouterr().out.split("\n\n") if p.startswith("learn"))
    config, _ = write(SITE + PROBE + setting)
    assert load_settings(config).sites["plot"].learning.parameters


def test_without_a_file_the_record_is_simulated_and_says_so(capsys):
    identify(ROOT / "config/solute.toml", as_json=True)
    found = json.loads(capsys.readouterr().out)
    assert "simulated" in found["title"]
    assert "learn" in {row["advice"] for row in found["parameters"]}


@pytest.mark.parametrize(
    ("command", "config", "hours", "message"),
    [
        (place_sensors, (ROOT / "config/hopper.toml").read_text(), 48, "no depth to choose"),
        (place_sensors, SITE + PROBE, 3, "too short"),
        (place_sensors, SITE.replace("cells = 5", "cells = 200"), 48, "too many to search"),
        (identify, pond(), 48, "no named parameters"),
        (identify, SITE, 48, "add one that measures"),
    ],
    ids=["no profile", "short record", "fine grid", "no parameters", "no probe"],
)
def test_what_cannot_be_analysed_is_refused(write, command, config, hours, message):
    with pytest.raises(InputError, match=message):
        command(*write(config, hours))
