"""The solute as a user configures it."""

import re

import numpy as np
import pytest

from edge_estimator.ingest.reading import Reading
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.load import load_settings
from edge_estimator.site.checkpoint import restore, save
from edge_estimator.site.checkpoint_format import unpack
from edge_estimator.site.replay import replay
from edge_estimator.site.timeline import Timeline
from edge_estimator.studies.papers.zhang.setup import Run, Setup, record
from edge_estimator.studies.simulation.solute import SolutePlant
from tests.support.shared import ROOT, shared
from tests.support.sites import DAY, MINUTE, START, settings

EXAMPLE = ROOT / "config/solute.toml"
COLUMN = {
    "kind": "solute",
    "inlet_concentration": "1 mg/L",
    "velocity_x": "3 cm/min",  # the first guesses of the tracer file
    "dispersion_x": "1 cm2/min",
    "released": "2026-05-14T08:00+02:00",
}


def column(depth, **table):
    probe = {"quantity": "concentration", "depth": f"{depth} cm", "noise": "0.01 mg/L"}
    return settings(model=COLUMN, sensors={"probe": probe}, **table)


def daily(site, days):
    """The readings of each day."""
    names = [sensor.name for sensor in site.built_model.measuring]
    return [
        [Reading(name, START + day * DAY, value) for name, value in zip(names, row, strict=True)]
        for day, (_, row) in enumerate(record(site, 0, days))
    ]


@pytest.mark.parametrize("estimator", ["mhe", {"kind": "ekf", "iterations": 20}], ids=str)
@pytest.mark.parametrize(
    ("curve", "depth", "velocity", "dispersion"),
    [(1, 11, 2.451, 0.154), (2, 17, 2.513, 0.126), (3, 23, 2.506, 0.110)],
)
def test_a_real_tracer_curve_ends_near_its_batch_fit(curve, depth, velocity, dispersion, estimator):
    """Shiozawa's sand column, from the examples of CXTFIT (Toride et al.)."""
    text = shared("data/tracer/FIG7-3A.IN").read_text().split("last data set.)")[curve]
    points = np.array(text.split()[:70], dtype=float).reshape(35, 2).tolist()
    site = column(depth, estimator=estimator, learn={"parameters": ["velocity_x", "dispersion_x"]})
    readings = [Reading("probe", START + round(t * MINUTE), c) for t, c in points]
    estimates = [outcome.estimate for outcome in replay("sand", site, readings)]
    assert [estimate["status"] for estimate in estimates] == ["ok"] * 35
    learnt = estimates[-1]["parameters"]
    assert learnt["velocity_x"]["value"] / 14.4 == pytest.approx(velocity, rel=0.03)
    assert learnt["dispersion_x"]["value"] / 0.144 == pytest.approx(dispersion, rel=0.25)


def test_the_example_learns_the_transport_and_the_offsets():
    _, site = load_settings(EXAMPLE).pick_site(None)
    plant, readings = SolutePlant(site), [r for day in daily(site, 160) for r in day]
    *_, last = replay("aquifer", site, readings)
    true = plant.parameters | {f"bias_{name}": offset for name, offset in plant.offsets.items()}
    assert len(last.estimate["parameters"]) == 11
    for name, result in last.estimate["parameters"].items():
        assert abs(result["value"] - true[name]) < 3 * result["sd"]
        assert result["sd"] < (0.05 if name.startswith("bias") else 0.5 * true[name])


def test_a_trend_follows_a_parameter_that_changes_steadily():
    """Zhang's equation 1a, on a background that rises by 0.01 mg/L a day far from the plume."""
    rng = np.random.default_rng(0)
    readings = [Reading("probe", START + d * DAY, rng.normal(d / 100, 0.01)) for d in range(60)]
    model = COLUMN | {"velocity_x": "1 mm/d", "dispersion_x": "1 cm2/d"}
    sensors = {"probe": {"quantity": "concentration", "depth": "10 m", "noise": "0.01 mg/L"}}
    learn = {"parameters": {"background": {"sd": "100 mg/L", "trend": "0.05 mg/L"}}}
    site = settings(model=model, sensors=sensors, estimator="two-stage-ckf", learn=learn)
    *_, last = replay("sand", site, readings)
    learnt = last.estimate["parameters"]
    (slope, start), spread = np.polyfit(range(60), [r.value for r in readings], 1, cov="unscaled")
    assert learnt["trend_background"] == {
        "value": pytest.approx(slope, rel=1e-4),
        "sd": pytest.approx(0.01 * np.sqrt(spread[0, 0]), rel=1e-3),
        "unit": "mg/L a day",
    }
    assert learnt["background"]["value"] == pytest.approx(start + 59 * slope, rel=1e-4)


@pytest.mark.parametrize("source", ["spill", "leak"])
def test_two_stages_equal_the_augmented_filter(source):
    sites = [Setup(kind, source).site() for kind in ("two-stage-ckf", "ckf")]
    two, one = (Run.of(site.built_estimator, record(site, 0, 80)) for site in sites)
    assert np.max(two.distance(one)) < 1e-8


def test_a_checkpoint_and_a_late_reading_change_no_two_stage_estimate():
    site = Setup().site().model_copy(update={"late_window": 5 * 86400.0})
    days, plain, troubled = daily(site, 30), Timeline("a", site), Timeline("a", site)
    expected = [plain.add(day)[-1] for day in days][-1]
    late = days[27].pop()
    for day in days[:29]:
        troubled.add(day)
    troubled, resets, *_ = restore("a", site, unpack(save(troubled)))
    assert (resets, len(troubled.add([late]))) == ([], 2)
    troubled.add(days[29])
    assert troubled.add(days[30])[-1].estimate == expected.estimate


def test_the_age_counts_from_the_release_and_not_from_the_first_sample():
    readings = [Reading("probe", START + minutes * MINUTE, 0.0) for minutes in (-9, -1, 2)]
    outcomes = replay("sand", column(500, estimator="ekf"), readings)
    travelled = [outcome.estimate["values"]["travelled_x"]["value"] for outcome in outcomes]
    assert travelled == pytest.approx([0, 0, 0.06])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('mass = "5 kg"', "", "needs one source"),
        ('mass = "5 kg"', 'mass = "5 kg"\nmass_rate = "1 g/d"', "needs one source"),
        ('mass = "5 kg"', 'mass = "5 kg"\nduration = "1 d"', "remove duration"),
        ('mass = "5 kg"', 'inlet_concentration = "1 mg/L"', "a column has no dispersion_y"),
        ('mass = "5 kg"', 'mass = "5 kg"\nsource = ["12 m", "1.5 m"]', "a1 is at the source"),
        ('drift = "0.002 m/d"', 'trend_drift = "0.002 m/d"', "needs a trend"),
        ('drift = "0.002 m/d"', 'trend = "-0.002 m/d"', "without a sign"),
        ('thickness = "5 m"', "", "add thickness"),
        ("# released = 2026-05-14T06:00:00+02:00", "released = 2026-05-14", "with its zone"),
        ('position = ["12 m", "1.5 m"]', "", "a1 is in a well; add position"),
        ('position = ["12 m", "1.5 m"]', 'position = "12 m"', "a1.position: must be x and y"),
        ('position = ["12 m", "1.5 m"]', 'position = ["12 m", "1 kg"]', "does not convert"),
    ],
)
def test_a_mistake_is_named_with_its_fix(tmp_path, old, new, message):
    (file := tmp_path / "site.toml").write_text(EXAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=re.escape(message)):
        load_settings(file)
