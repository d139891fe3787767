import tomllib

import numpy as np
import pytest

from edge_estimator.analysis.identifiability.report import advise, learn_setting
from edge_estimator.analysis.trajectory import Trajectory
from edge_estimator.models.learning.options import Learning
from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.papers.bo import setup as bo


def advice(noise=bo.SENSOR_NOISE):
    record = bo.simulate(None, days=2)
    trajectory = Trajectory(record.steps, record.heads, np.ones(record.readings.shape))
    findings = advise(SiteSettings(**bo.site_table(noise=noise)), trajectory, "column")
    return findings, {row["parameter"]: row["advice"] for row in findings.tables["parameters"].rows}


def test_parameters_that_cannot_be_learnt_come_with_the_reason():
    _, said = advice()
    assert said["alpha"] == said["n"] == "learn"
    assert said["root_depth"] == "set: no effect here"  # the soil is bare
    assert said["theta_r"] == "set: acts like theta_s"


def test_sensors_that_are_all_noise_teach_nothing():
    findings, said = advice(noise=100.0)
    assert "learn" not in said.values()
    assert findings.summary[0].startswith("Learn no parameter")


@pytest.mark.parametrize(
    "table",
    [
        {},
        {"biases": True, "inputs": True},
        {
            "parameters": {"alpha": {"sd": "1 /m", "lower": 2}, "theta_r": {"sd": 0.01}},
            "biases": {"süd 1": {"drift": 0.001, "time_constant": "30 d"}},
        },
    ],
)
def test_the_suggested_setting_is_toml_that_keeps_the_sites_other_choices(table):
    own = Learning(**table)
    new = Learning(**tomllib.loads(learn_setting(own, ["alpha", "n"]))["learn"])
    assert list(new.parameters) == ["alpha", "n"]
    assert new.parameters["alpha"] == own.parameters.get("alpha", new.parameters["n"])
    assert (new.biases, new.inputs) == (own.biases, own.inputs)
