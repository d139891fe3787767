import numpy as np
import pytest

from edge_estimator.models.terms import Step
from edge_estimator.studies.papers.lendek import hopper
from edge_estimator.studies.papers.lendek import setup as lendek


def steady(samples=200):
    """No noise: 10 m3/s come in at 1300 kg/m3, and 8 leave at 1100."""
    seconds, ones = lendek.PERIOD * np.arange(samples), np.ones(samples)
    readings = {
        "hopper_volume": 5e3 + 2 * seconds,
        "hopper_mass": 6e6 + (10 * 1300 - 8 * 1100) * seconds,
        "inflow": 10 * ones,
        "inflow_density": 1300 * ones,
    }
    return lendek.LoadRecord(readings, lendek.Overflow(8 * ones, 1100 * ones))


@pytest.mark.parametrize(
    "method",
    [
        lambda load: lendek.by_balance(load, 0.05),
        lambda load: lendek.by_filter(load, {"kind": "ekf"}),
        lambda load: lendek.second_stage(load, load.truth.rate, {"kind": "ukf"}),
    ],
)
def test_each_method_closes_an_exact_balance(method):
    found = np.array(method(steady()))[:, 150]
    assert found == pytest.approx([8, 1100], rel=1e-4)


def test_the_site_walks_as_table_1_says():
    model = lendek.site({"kind": "ekf"}).built_model
    state = model.prior(np.array([6e6, 5e3])).mean
    noise = model.process_noise(state, Step(0, 5, {"inflow": 10, "inflow_density": 1300}))
    walks = {v.name: np.sqrt(q) for v, q in zip(model.variables, noise.diagonal(), strict=True)}
    assert (walks["overflow_rate"], walks["overflow_density"]) == pytest.approx((0.25, 5))


def test_the_study_scores_truth_less_estimate_beside_the_papers_tables(monkeypatch):
    load = steady(130)
    wrong = lendek.LoadRecord(
        load.readings, lendek.Overflow(load.truth.rate, load.truth.density + 50)
    )
    monkeypatch.setattr(lendek, "simulate", lambda seed: wrong)
    rows = {row["method"]: row for row in hopper.study(runs=1).tables["density"].rows}
    assert rows["equation 38, 0.05 Hz"]["mean"] == pytest.approx(50, abs=0.1)
    for cascade in ("PF-PF", "PF-UKF", "UKF-PF", "UKF-UKF"):
        assert rows[cascade]["mean"] == pytest.approx(50, abs=10)
    assert rows["UKF-PF"]["paper_sd"] == 21.5436
