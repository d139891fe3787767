import pytest

from edge_estimator.studies.papers.bo.identifiability import bo_findings


@pytest.fixture(scope="module")
def findings():
    return bo_findings()


def test_every_result_is_the_papers(findings):
    assert [claim.ours for claim in findings.claims] == [
        "no",
        "theta_s or theta_r",
        f"{0.430 / 0.078:.3f}",
        "Ks, theta_s, alpha, n",
        "4",
    ]
    assert findings.passed


def test_the_frozen_system_is_observable_only_in_the_four_hours_of_irrigation(findings):
    rows = {row["set"]: row for row in findings.tables["pbh"].rows}
    assert rows["without theta_r"]["percent_of_samples_passing"] == pytest.approx(100 * 4 / 24)
