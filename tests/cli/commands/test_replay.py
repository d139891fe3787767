import csv
import json
import os
import pty
import subprocess
from contextlib import suppress

import pytest

from edge_estimator.cli import main
from edge_estimator.cli.render.estimates import estimate_writer
from tests.support.live import COMMAND, ENVIRONMENT
from tests.support.shared import ROOT
from tests.support.toys import TANK

SITE = f"""
[sites."=tank"]
model = "{TANK}"
estimator = "ekf"
sensors."@gauge" = {{ quantity = "level", unit = "cm", column = "level" }}
"""
SOIL = """
[sites.plot]
model = { kind = "soil", texture = "loam", latitude = 52.1, longitude = 5.2 }
sensors."$top$" = { quantity = "water_content", depth = "10 cm", column = "level" }
"""


@pytest.fixture
def command(monkeypatch, capsys):
    """The command line in this process, which saves starting Python for each test."""

    def command(*arguments):
        monkeypatch.setattr("sys.argv", ["edge-estimator", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return subprocess.CompletedProcess(arguments, ended.value.code, *capsys.readouterr())

    return command


@pytest.fixture
def inputs(tmp_path):
    def inputs(rows=3, site=SITE, level=-5):
        lines = (f"{1778738400 + 600 * i},{level}\n" for i in reversed(range(rows)))
        (tmp_path / "site.toml").write_text(site)
        (tmp_path / "log.csv").write_text("time,level\n" + "".join(lines) + "soon,1\n")
        return "replay", tmp_path / "site.toml", tmp_path / "log.csv"

    return inputs


def test_estimates_go_to_stdout_in_order_and_the_count_to_stderr(command, inputs):
    done = command(*inputs())
    estimates = [json.loads(line) for line in done.stdout.splitlines()]
    assert [e["time"] for e in estimates] == [f"2026-05-14T06:{m}0:00Z" for m in range(3)]
    assert estimates[-1]["values"]["level"]["value"] == pytest.approx(-50, abs=0.1)
    count, skipped, answer = done.stderr.splitlines()
    assert "level: -50.0 mm (provisional). The site is waiting for the first 10" in answer
    assert count == "3 estimates from 3 readings"
    assert "log.csv: line 5: 'soon'" in skipped


def test_csv_keeps_names_as_text_and_numbers_as_numbers(command, inputs, tmp_path):
    assert command(*inputs(), "--output", tmp_path / "out.CSV").stdout == ""
    rows = list(csv.DictReader((tmp_path / "out.CSV").read_text().splitlines()))
    assert [row["site"] for row in rows] == ["'=tank"] * 3
    assert rows[0]["'@gauge.reading"] == "-50.0"
    assert float(rows[0]["level_sd (mm)"]) == pytest.approx(1, abs=0.01)


def test_csv_has_every_column_although_the_first_estimate_failed(tmp_path):
    head = {"time": "t", "site": "s", "estimator": "ekf", "parameters": {}, "sensors": {}}
    values = {"level": {"value": 2, "sd": 1, "unit": "mm"}}
    profile = {"water_content": [0.2, 0.3], "depth": [0.1, 0.5]}
    with estimate_writer(tmp_path / "out.csv") as write:
        write({**head, "status": "failed", "values": {}})
        write({**head, "status": "ok", "values": values, "profile": profile})
    rows = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert [(r["level (mm)"], r["water_content@0.5"]) for r in rows] == [("", ""), ("2", "0.3")]


def test_an_input_is_never_overwritten_even_through_a_link(command, inputs, tmp_path):
    arguments = inputs()
    before = arguments[-1].read_bytes()
    (tmp_path / "link.csv").hardlink_to(arguments[-1])
    done = command(*arguments, "--output", tmp_path / "link.csv")
    assert (done.returncode, arguments[-1].read_bytes()) == (2, before)
    assert "choose another name" in done.stderr


def test_a_refused_file_gives_status_2_and_leaves_earlier_output_alone(command, inputs, tmp_path):
    (output := tmp_path / "out.jsonl").write_text("earlier")
    done = command(*inputs(level="high"), "--output", output)
    assert (done.returncode, output.read_text()) == (2, "earlier")
    assert done.stderr.startswith(f"error: {tmp_path / 'log.csv'}: line 2:")


def test_a_closed_pipe_is_no_error(inputs):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "env": ENVIRONMENT}
    with subprocess.Popen([*COMMAND, *inputs(rows=1000)], **pipes) as process:
        assert json.loads(process.stdout.readline())["site"] == "=tank"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_a_terminal_gets_a_progress_bar_and_stdout_stays_clean(inputs):
    screen, terminal = pty.openpty()
    options = {
        "stdout": subprocess.PIPE,
        "stderr": terminal,
        "env": {**ENVIRONMENT, "TERM": "xterm"},
    }
    with subprocess.Popen([*COMMAND, *inputs()], **options) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # how Linux ends a terminal
            while chunk := os.read(screen, 4096):
                shown += chunk
        os.close(screen)
        assert len([json.loads(line) for line in process.stdout]) == 3
    assert b"Estimating" in shown


@pytest.mark.parametrize("more", [(), ("--all-panels",)])
def test_a_field_is_one_sheet_and_every_panel_is_an_option(command, inputs, tmp_path, more):
    site = SOIL + '\n[display]\nunits = "us"\n'
    done = command(*inputs(site=site, level=0.1), "--plot", tmp_path / "run.svg", *more)
    assert done.returncode == 0, done.stderr
    picture = (tmp_path / "run.svg").read_text()
    for text in (" in now", "in below full", "Refill", "Watering advised", "$top$ at 3.9 in"):
        assert text in picture
    assert ("Time until stress" in picture) == ("Sensor $top$" in picture) == bool(more)


def test_all_panels_asks_for_a_plot(command, inputs):
    done = command(*inputs(), "--all-panels")
    assert (done.returncode, "add --plot" in done.stderr) == (2, True)


def test_the_last_line_is_the_advice(command, inputs):
    done = command(*inputs(site=SOIL, level=0.1))
    need = json.loads(done.stdout.splitlines()[-1])["values"]["irrigation_need"]["value"]
    advice = f"At 2026-05-14T06:20:00Z: Irrigate {need:.0f} mm now (provisional)."
    assert done.stderr.splitlines()[-1].startswith(advice)


def test_the_last_line_gives_the_reason_in_place_of_advice(command, inputs):
    last = command(*inputs(site=SOIL, level=0.002)).stderr.splitlines()[-1]
    assert ": Not valid: no working sensor measures the site. " in last
    assert "check that it is in the ground" in last
    assert "Irrigate" not in last


@pytest.mark.parametrize(("terminal", "lines"), [(True, 0), (False, 3)])
def test_with_a_plot_the_estimates_do_not_flood_a_terminal(
    command, inputs, tmp_path, monkeypatch, terminal, lines
):
    monkeypatch.setattr("sys.stdout.isatty", lambda: terminal)
    done = command(*inputs(), "--plot", tmp_path / "run.svg")
    assert len(done.stdout.splitlines()) == lines
    assert "95% intervals" in (tmp_path / "run.svg").read_text()


def test_a_sensor_is_drawn_in_the_unit_that_it_sends(command, inputs, tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda f, *_, **__: figures.append(f))
    site = SOIL.replace('"water_content"', '"pressure_head", unit = "kPa suction"')
    command(*inputs(site=site, level=33), "--plot", tmp_path / "run.png", "--all-panels")
    _, panel = (axes for axes in figures[0].axes if axes.get_ylabel() == "kPa suction")
    readings, estimates = (line.get_ydata() for line in panel.lines)
    assert readings == pytest.approx([33] * 3)
    assert estimates == pytest.approx([33] * 3, abs=1)


def test_smoothing_gives_the_first_estimate_the_benefit_of_the_others(command, inputs):
    plain, smooth = (
        [json.loads(line)["sensors"]["@gauge"] for line in done.stdout.splitlines()]
        for done in (command(*inputs(level=5)), command(*inputs(level=5), "--smooth"))
    )
    assert smooth[0]["sd"] < plain[0]["sd"]
    assert smooth[-1] == plain[-1]


def test_a_probe_that_reports_twice_a_day_is_told_which_key_quiets_it(command, tmp_path):
    rows = (f"{1778738400 + 3600 * h},{'' if h % 12 else 0.25},0\n" for h in range(13))
    (tmp_path / "log.csv").write_text("time,level,rain\n" + "".join(rows))

    def said(extra):
        (tmp_path / "site.toml").write_text(SOIL + 'sensors.rain.quantity = "rain"\n' + extra)
        return command("replay", tmp_path / "site.toml", tmp_path / "log.csv").stderr

    assert "raise stale_after" in said("")
    assert "silent" not in said('stale_after = "30 h"')


def test_a_ships_loads_and_events_go_to_their_own_files(command, tmp_path):
    config, (log, loads, events) = ROOT / "config/hopper.toml", (tmp_path / n for n in "abc")
    times = "--start", "2026-05-14T06:00Z", "--duration", "115 min", "--interval", "15 s"
    command("simulate", config, "--output", log, "--perfect", *times)
    done = command("replay", config, log, "--loads", loads, "--events", events)
    (row,) = csv.DictReader(loads.read_text().splitlines())
    true = max(
        float(line["true_solids_lost"]) for line in csv.DictReader(log.read_text().splitlines())
    )
    assert float(row["solids_lost_low (t)"]) < true < float(row["solids_lost_high (t)"])
    assert (row["loading_started"][:16], row["discharge_started"][:16]) == (
        "2026-05-14T06:07",
        "2026-05-14T07:50",
    )
    written = [json.loads(line) for line in events.read_text().splitlines()]
    assert [event["kind"] for event in written] == ["loading_stopped_paying", "load_finished"]
    assert all(event["message"] in done.stderr for event in written)


def test_only_a_ship_has_loads(command, inputs, tmp_path):
    done = command(*inputs(), "--loads", tmp_path / "loads.csv")
    assert (done.returncode, "only a hopper" in done.stderr) == (2, True)
