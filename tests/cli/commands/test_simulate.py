import csv
import io
import json

import pytest

from tests.support.live import command, free_port
from tests.support.shared import ROOT

SOIL, HOPPER = ROOT / "config/soil.toml", ROOT / "config/hopper.toml"
START = "--start", "2026-05-14T06:00Z"
ONE_LOAD = "--interval", "15 s", "--duration", "100 min"


def test_a_simulated_load_is_tracked_by_replay_from_either_kind_of_file(tmp_path):
    outputs = []
    for file in tmp_path / "load.csv", tmp_path / "load.jsonl":
        assert command("simulate", HOPPER, "-o", file, *ONE_LOAD, *START).returncode == 0
        outputs.append(command("replay", HOPPER, file).stdout)
    assert outputs[0] == outputs[1]
    truth = json.loads(file.read_text().splitlines()[-1])
    estimate = json.loads(outputs[0].splitlines()[-1])
    assert estimate["time"] == truth["time"]
    assert estimate["values"]["solids_lost"]["value"] == pytest.approx(
        truth["true_solids_lost"], rel=0.05
    )


def test_a_full_overflow_pipe_needs_another_head_than_a_free_fall():
    free, full = (
        command("simulate", HOPPER, "--duration", "30 min", *START, *law).stdout.splitlines()
        for law in ([], ["--overflow", "full"])
    )
    assert free[:100] == full[:100]
    assert free[-1] != full[-1]


def test_a_simulated_field_reads_in_each_sensors_own_unit():
    result = command("simulate", SOIL, "--duration", "2 d", "--interval", "1 h", *START)
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    assert [rows[0]["time"], rows[-1]["time"]] == ["2026-05-14T06:00:00Z", "2026-05-16T06:00:00Z"]
    assert all(8 < float(row["shallow"]) < 50 for row in rows)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--duration", "3 kg"], "--duration: "),
        (["--interval", "0 s"], "--interval: "),
        (["--overflow", "half"], "full"),
        (["--start", "soon"], "--start: "),
        (["--site", "shop"], 'did you mean "ship"'),
        (["--output", HOPPER], "is the configuration"),
        (["--output", "/no/such/folder.csv"], "No such file"),
    ],
)
def test_a_bad_option_gives_status_2_and_no_traceback(arguments, message):
    result = command("simulate", HOPPER, *arguments)
    assert (result.returncode, message in result.stderr) == (2, True)
    assert "Traceback" not in result.stderr


def test_publishing_without_a_broker_names_it(tmp_path):
    port = free_port()
    (tmp_path / "site.toml").write_text(f"mqtt.port = {port}\n{HOPPER.read_text()}")
    result = command("simulate", tmp_path / "site.toml", "--publish")
    assert (result.returncode, f"broker at 127.0.0.1:{port}" in result.stderr) == (2, True)
