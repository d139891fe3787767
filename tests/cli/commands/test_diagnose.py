import json
import re

import pytest

from edge_estimator.cli.commands.diagnosis import diagnose
from edge_estimator.cli.commands.simulate import simulate
from tests.support.shared import ROOT

CONFIG = ROOT / "config/river.toml"


@pytest.fixture
def summer(tmp_path):
    simulate(CONFIG, output=tmp_path / "summer.csv", start="2026-05-01T00:00Z")
    return tmp_path / "summer.csv"


def test_the_example_river_is_found_to_lack_an_effect_of_sunlight(summer, capsys):
    diagnose(CONFIG, [summer], as_json=True)
    found = json.loads(capsys.readouterr().out)
    assert found["overall"][0]["verdict"] == "inadequate"
    assert {row["input"] for row in found["independent"] if not row["passed"]} == {
        "solar_radiation"
    }
    assert [row["parameter"] for row in found["stationary"]] == ["decay_rate"]  # the source drifts


def test_with_its_algae_switched_on_the_example_is_adequate(summer, capsys):
    config = summer.with_name("algae.toml")
    config.write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", CONFIG.read_text()))
    diagnose(config, [summer], as_json=True)
    assert json.loads(capsys.readouterr().out)["overall"][0]["verdict"] == "adequate"


def test_a_record_of_one_row_is_called_too_short_and_still_drawn(summer, capsys):
    pytest.importorskip("matplotlib")
    summer.write_text("\n".join(summer.read_text().splitlines()[:2]) + "\n")
    diagnose(CONFIG, [summer], plot=summer.with_suffix(".png"))
    assert "too short to judge" in capsys.readouterr().out
    assert summer.with_suffix(".png").read_bytes().startswith(b"\x89PNG")


def test_it_sees_each_of_a_ships_pipe_meters(tmp_path, capsys):
    config, log = tmp_path / "ship.toml", tmp_path / "ship.csv"
    config.write_text(
        """[sites.ship]
        model.kind = "hopper"
        [sites.ship.sensors]
        volume.quantity = "hopper_volume"
        mass.quantity = "hopper_mass"
        speed = { quantity = "pipe_velocity", diameter = "1.2 m" }
        density.quantity = "inflow_density"
        """
    )
    simulate(config, output=log, duration="40 min", interval="5 s", start="2026-05-01T00:00Z")
    diagnose(config, [log], as_json=True)
    found = json.loads(capsys.readouterr().out)["independent"]
    assert {row["input"] for row in found} == {"pipe_velocity", "inflow_density"}
