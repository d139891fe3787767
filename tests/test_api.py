"""The Python interface, and the example of a user's own model."""

import json
import re
import runpy
import shutil
import subprocess
import sys
import zlib
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import edge_estimator as ee
from edge_estimator.cli.commands.replay import replay
from edge_estimator.estimators.registry import ESTIMATORS
from tests.support.shared import ROOT
from tests.support.tanks import START, VOLUMES, readings, yard

NONLINEAR = [kind for kind in ESTIMATORS if kind != "kf"]
MINUTE = timedelta(minutes=1)


@pytest.fixture
def load(tmp_path):
    def load(extra="estimator = 'ukf'", outlet="10 cm2"):
        shutil.copy(ROOT / "examples/tanks.py", tmp_path)
        (tmp_path / "site.toml").write_text(yard("yard", extra, outlet))
        return ee.load_site(tmp_path / "site.toml")

    return load


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, edge_estimator; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/python.md").read_text()
    for name in ee.__all__:
        assert getattr(ee, name).__name__ == name
        assert re.search(rf"`[^`]*\b{name}\b[^`]*`", page)
    assert not hasattr(ee, "Stepper")


def test_feeding_gives_what_replay_gives_in_any_order(load, tmp_path):
    site, rows = load(), readings()[:8]
    lines = [json.dumps({"time": time.isoformat(), **row}) + "\n" for time, row in rows]
    (tmp_path / "log.jsonl").write_text("".join(lines))
    replay(tmp_path / "site.toml", [tmp_path / "log.jsonl"], output=tmp_path / "out.jsonl")
    expected = [json.loads(line) for line in (tmp_path / "out.jsonl").read_text().splitlines()]
    for time, row in (*rows[:5], *rows[6:]):
        site.feed(time, row)[-1]["values"].clear()  # the caller's to spoil
    assert site.feed(*rows[5]) == expected[5:]
    assert site.feed(*rows[5]) == []


def test_units_missing_values_and_numpy_numbers(load):
    site = load()
    assert site.feed(START, {"upper": None, "lower": float("nan")}) == []
    (estimate,) = site.feed(START, {"upper": np.float32(50), "lower": np.int64(-9999)})
    assert [estimate["sensors"][name]["reading"] for name in ("upper", "lower")] == [0.5, None]


@pytest.mark.parametrize(
    ("time", "expected"),
    [
        (datetime(2026, 7, 1, 12), "2026-07-01T10:00:00Z"),  # noqa: DTZ001
        (datetime(2026, 10, 25, 2, 30), "2026-10-25T00:30:00Z"),  # noqa: DTZ001
        (datetime(2026, 10, 25, 2, 30, fold=1), "2026-10-25T01:30:00Z"),  # noqa: DTZ001
        (datetime(2026, 7, 1, 12, tzinfo=ZoneInfo("Asia/Tokyo")), "2026-07-01T03:00:00Z"),
    ],
)
def test_a_time_without_a_zone_is_the_sites(load, time, expected):
    assert load("timezone = 'Europe/Amsterdam'").feed(time, {"upper": 50})[0]["time"] == expected


@pytest.mark.parametrize(
    ("time", "row", "words"),
    [
        (START + MINUTE, {"lower": 40, "uper": 50}, 'did you mean "upper"'),
        (START + MINUTE, {"lower": 40, "upper": "high"}, "no finite number"),
        (START + MINUTE, {"lower": 40, "upper": float("inf")}, "no finite number"),
        (START - 60 * MINUTE, {"upper": 50}, "late_window"),
        (START.timestamp(), {"upper": 50}, "must be a datetime"),
        (datetime(1970, 1, 1, tzinfo=UTC), {"upper": 50}, "1970"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(load, time, row, words):
    site, untouched = load(), load()
    assert site.feed(START, {"upper": 50}) == untouched.feed(START, {"upper": 50})
    with pytest.raises(ee.InputError, match=words):
        site.feed(time, row)
    assert site.feed(*readings()[2]) == untouched.feed(*readings()[2])


def test_one_of_several_sites_must_be_named(tmp_path):
    shutil.copy(ROOT / "examples/tanks.py", tmp_path)
    (config := tmp_path / "two.toml").write_text(yard("a") + yard("b"))
    assert ee.load_site(str(config), "b").feed(START, {"upper": 50})[0]["site"] == "b"
    with pytest.raises(ee.InputError, match="name one of its sites: a, b"):
        ee.load_site(config)


@pytest.mark.parametrize("kind", NONLINEAR)
def test_the_example_beats_its_gauges_under_every_nonlinear_estimator(load, kind):
    site = load(f"estimator = '{kind}'")
    estimates = [site.feed(*sample)[-1] for sample in readings()]
    assert {estimate["status"] for estimate in estimates} == {"ok"}
    error = np.array([estimate["values"]["volume"]["value"] for estimate in estimates]) - VOLUMES
    gauged = np.array([0.02 * (row["upper"] + row["lower"]) for _, row in readings()]) - VOLUMES
    assert np.sqrt(np.mean(error[10:] ** 2)) < 0.7 * np.sqrt(np.mean(gauged[10:] ** 2))


@pytest.mark.parametrize("kind", ["ekf", "two-stage-ckf"])
def test_the_example_learns_its_outlet(load, kind):
    site = load(f"estimator = '{kind}'\nlearn.parameters = ['outlet']", outlet="13 cm2")
    estimates = [site.feed(*sample)[-1] for sample in readings()]
    assert estimates[-1]["parameters"]["outlet"]["value"] == pytest.approx(1e-3, rel=0.03)


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (None, "cannot read .*tanks.py: No such file"),
        ("\nimport nothing_of_the_kind", "tanks.py, line 2: ModuleNotFoundError"),
        ("\nclass Tanks(", r"SyntaxError.*line 2"),
        ("class tanks: ...", 'did you mean "tanks"'),
    ],
)
def test_a_fault_in_a_users_file_is_bad_configuration(tmp_path, code, words):
    if code:
        (tmp_path / "tanks.py").write_text(code)
    (tmp_path / "site.toml").write_text(yard("yard"))
    with pytest.raises(ee.InputError, match=f"model.kind: .*{words}"):
        ee.load_site(tmp_path / "site.toml")


def test_the_state_is_the_models_own_and_the_callers_to_spoil(load):
    site = load("estimator = 'ekf'\nlearn.parameters = ['outlet']")
    assert (site.state, site.covariance) == (None, None)
    assert [(v.name, v.unit) for v in site.variables] == [
        ("upper_level", "m"),
        ("lower_level", "m"),
    ]
    for time, row in readings()[:5]:
        volume = site.feed(time, row)[-1]["values"]["volume"]
    site.state[:], site.covariance[:] = 0, 0
    assert (site.state.shape, site.covariance.shape) == ((2,), (2, 2))
    assert 2 * site.state.sum() == pytest.approx(volume["value"], rel=1e-6)
    assert 2 * np.sqrt(site.covariance.sum()) == pytest.approx(volume["sd"], rel=1e-5)


def test_a_site_goes_on_from_a_checkpoint_exactly(load):
    rows, first, second = readings()[:30], load("estimator = 'pf'"), load("estimator = 'pf'")
    assert second.load(first.save()) == []
    for row in rows[:20]:
        first.feed(*row)
    assert second.load(first.save()) == []
    assert [second.feed(*row) for row in rows[20:]] == [first.feed(*row) for row in rows[20:]]
    assert load().load(first.save()) == ["what pf held beyond the state's mean and covariance"]


@pytest.mark.parametrize("bad", [b"", b"text", "site.checkpoint", zlib.compress(b"[]"), None])
def test_a_bad_checkpoint_is_refused_and_changes_nothing(load, bad):
    site = load()
    site.feed(*readings()[0])
    saved = site.save()
    for checkpoint in (bad, saved[:-5], zlib.compress(b'{"version": 2}')):
        with pytest.raises(ee.InputError, match="checkpoint"):
            site.load(checkpoint)
    assert site.save() == saved


@pytest.mark.parametrize("row", [0, 5, 8, 10])
def test_the_lorenz_example_is_near_the_published_score_in_a_short_run(row):
    lorenz = runpy.run_path(str(ROOT / "examples/lorenz.py"))
    system, estimator, published = lorenz["ROWS"][row]
    error, _ = lorenz["errors"](system, estimator, seed=0, cycles=200)
    assert error < 1.3 * published
