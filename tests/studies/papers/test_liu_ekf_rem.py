import pytest

from edge_estimator.studies.papers.liu import setup as liu
from edge_estimator.studies.papers.liu.ekf_rem import study


@pytest.fixture(scope="module")
def brief():
    """The study, cut so short that nothing can be learnt."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(liu, "SCORED", (1200.0, 2400.0))
        return study()


def test_missed_targets_fail_the_study(brief):
    assert [claim.met for claim in brief.claims[:3]] == [False] * 3
    assert not brief.passed


def test_it_draws_no_conclusion_that_its_run_does_not_support(brief):
    text = " ".join(brief.summary)
    assert "simulated" in text
    for conclusion in ("takes its first corrections", "most accurate", "find the mean"):
        assert conclusion not in text
