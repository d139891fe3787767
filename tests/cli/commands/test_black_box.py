import json
import subprocess

import numpy as np
import pytest
from scipy.signal import lfilter

from edge_estimator.cli import main

SITE = """
[sites.plot]
model = { kind = "soil", texture = "loam", latitude = 52.1, longitude = 5.2 }
sensors.top = { quantity = "water_content", unit = "%", depth = "10 cm" }
sensors.deep = { quantity = "water_content", unit = "%", depth = "50 cm" }
sensors.rain = { quantity = "rain" }
sensors.air = { quantity = "air_temperature" }
sensors.wind = { quantity = "wind_speed" }
"""


@pytest.fixture
def black_box(tmp_path, monkeypatch, capsys):
    """The command on a record in which top follows rain after 2 h, and deep top after 5 h."""

    def run(*arguments, hours=600, curved=False):
        rng = np.random.default_rng(0)
        rain = rng.exponential(2, hours) * (rng.random(hours) < 0.15)
        top = 20 + lfilter([0, 0, 0.5], [1, -0.9], rain)
        deep = np.roll(400 / top if curved else 10 + 0.5 * top, 5)
        noise = rng.normal(0, [[0.05], [0.05], [3]], (3, hours))
        columns = top + noise[0], deep + noise[1], rain, 15 + noise[2], np.zeros(hours)
        times = np.datetime64("2026-05-01T00:00:00") + 3600 * np.arange(hours)
        rows = (",".join(map(str, row)) for row in zip(times, *columns, strict=True))
        (tmp_path / "a.csv").write_text("\n".join(["time,top,deep,rain,air,wind", *rows, ""]))
        (tmp_path / "site.toml").write_text(SITE)
        monkeypatch.chdir(tmp_path)
        line = ["edge-estimator", "black-box", "site.toml", "a.csv", *arguments]
        monkeypatch.setattr("sys.argv", line)
        with pytest.raises(SystemExit) as ended:
            main()
        return subprocess.CompletedProcess(line, ended.value.code, *capsys.readouterr())

    return run


def test_json_gives_the_delay_and_gain_in_the_quantities_units(black_box):
    found = json.loads(black_box("--response", "top", "--json").stdout)
    (effect,), (fit,) = found["effects"], found["fit"]
    assert (effect["input"], effect["delay"], effect["delay_seconds"]) == ("rain", 2, 7200)
    assert effect["gain"] == pytest.approx(0.005 / (1 - 0.9), rel=0.02)
    assert fit["constant"] == pytest.approx(0.2 * (1 - 0.9), rel=0.02)
    assert fit["time_constant_seconds"] == pytest.approx(-3600 / np.log(0.9), rel=0.02)
    first = {row["input"]: row["first_significant_lag"] for row in found["correlations"]}
    assert first == {"air": None, "rain": 2}
    assert "wind is left out: it never changes." in found["summary"]


def test_one_probe_can_explain_another_in_words_and_a_picture(black_box, tmp_path):
    pytest.importorskip("matplotlib")
    done = black_box("--response", "deep", "--input", "top", "--plot", "box.svg")
    assert "deep follows top after 5 h" in done.stdout
    assert "After prewhitening" in (tmp_path / "box.svg").read_text()


@pytest.mark.parametrize(
    ("cause", "words"), [("air", "No input explains top"), ("deep", "top moves before deep")]
)
def test_a_false_cause_is_called_out(black_box, cause, words):
    assert words in black_box("--response", "top", "--input", cause).stdout


@pytest.mark.parametrize(
    ("arguments", "hours", "words"),
    [
        ([], 50, "--response: deep, top"),
        (["--response", "tpo"], 50, 'no sensor "tpo"'),
        (["--response", "top", "--input", "top"], 50, "is the response"),
        (["--response", "top", "--input", "wind"], 50, "no input is usable"),
        (["--response", "wind"], 50, "wind does not vary"),
        (["--response", "top", "--interval", "3 kg"], 50, "--interval"),
        (["--response", "top", "--interval", "0"], 50, "above zero"),
        (["--response", "top", "--interval", "5 min"], 50, "only every 1 h"),
        (["--response", "top", "--max-lag", "100"], 50, "too short"),
        (["--response", "top"], 20, "too short"),
        (["--response", "top"], 1, "fewer than two"),
    ],
)
def test_a_question_without_an_answer_is_refused_with_the_fix(black_box, arguments, hours, words):
    done = black_box(*arguments, hours=hours)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr


def test_a_function_of_an_input_fits_what_the_input_itself_does_not(black_box):
    def fitted(*inputs):
        given = [part for text in inputs for part in ("--input", text)]
        return json.loads(black_box("--response", "deep", *given, "--json", curved=True).stdout)

    found = fitted("top", "1/top", "log(rain)")
    (effect,) = (row for row in found["effects"] if row["input"] == "1/top")
    assert (effect["delay"], effect["unit"]) == (5, "m3/m3 per 1/(m3/m3)")
    assert effect["gain"] == pytest.approx(0.04, rel=0.1)
    assert any("log(rain) has no value" in line for line in found["summary"])
    assert "1/NAME" in black_box("--response", "deep", "--input", "exp(top)").stderr
    assert "is the response" in black_box("--response", "deep", "--input", "1/deep").stderr
    assert "between 0 and 0" in black_box("--response", "deep", "--input", "1/wind").stderr
