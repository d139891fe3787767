"""Bo's column, and its study on a record of a few days."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from edge_estimator.analysis.findings import Findings
from edge_estimator.studies.papers.bo import mhe
from edge_estimator.studies.papers.bo import setup as bo
from edge_estimator.studies.papers.bo.trials import Setup, trial


@cache
def exact():
    return trial(Setup(noise=1e-5), None, days=3)


def test_the_column_is_the_papers():
    sensors = bo.site_table()["sensors"].values()
    depths = [sensor["depth"] for sensor in sensors if "depth" in sensor]
    assert depths == pytest.approx([0.073, 0.241, 0.408, 0.576], abs=5e-4)
    watered = [step for step in bo.steps(1) if step.inputs["irrigation"]]
    assert [step.time / bo.HOUR for step in watered] == [13, 14, 15, 16]
    assert sum(step.inputs["irrigation"] * step.dt for step in watered) == pytest.approx(25 / 6)
    record = bo.simulate(0, days=5)
    noise = record.readings - record.heads[:, [3, 11, 19, 27]]
    assert noise.std() == pytest.approx(8e-3, rel=0.1)


def test_mhe_recovers_all_four_parameters_from_readings_without_noise():
    assert np.abs(exact().parameter_errors).max() < 1
    assert exact().within_bounds


def test_mhe_follows_the_heads_through_noise():
    run = trial(Setup(), seed=0, days=4)
    assert run.head_rmse < 0.002
    assert run.within_bounds


def test_mhe_is_not_led_astray_by_the_curvature_along_its_parameters():
    """Without that term the mean error is over one sd. The study measures the cover of 30 runs."""
    runs = [trial(Setup(), seed) for seed in range(6)]
    scores = [run.parameter_errors / run.parameter_sd for run in runs]
    assert np.abs(np.mean(scores, axis=0)).max() < 1


def test_with_the_papers_tuning_only_the_bounds_keep_the_parameters_in_range():
    free, held = (trial(Setup(kind, "paper"), seed=0, days=1) for kind in ("ekf", "mhe"))
    assert not free.within_bounds
    assert held.within_bounds
    assert held.parameters[:, 1].max() == pytest.approx(bo.SOIL_BOUNDS["theta_s"][1])


@pytest.mark.parametrize(
    ("heads", "parameters", "missed"),
    [
        (0.0, 1.0, []),
        (0.003, 1.0, ["MHE's head RMSE in m, worst run"]),
        (0.0, 1.02, ["Worst parameter without noise, %"]),
        (1.0, 1.0, ["MHE's head RMSE in m, worst run", "MHE keeps its bounds"]),
    ],
)
def test_the_study_misses_the_targets_that_its_trials_miss(monkeypatch, heads, parameters, missed):
    run = exact()
    run = replace(run, heads=run.heads + heads, parameters=run.parameters * parameters)
    monkeypatch.setattr(mhe, "trial", lambda *_: replace(run, sd=0.1 * run.parameters[-1]))
    monkeypatch.setattr(mhe, "bo_findings", lambda: Findings("", []))
    findings = mhe.study()
    assert [claim.subject for claim in findings.claims if claim.met is False] == missed
    assert findings.passed == (not missed)
    assert not any("wrong parameters" in text for text in findings.summary)  # all trials are alike
