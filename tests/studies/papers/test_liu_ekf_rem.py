import numpy as np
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


def test_ekf_rem_is_the_ekf_while_it_warms_up(brief):
    rows = [*brief.tables["heads"].rows, *brief.tables["other_guess"].rows]
    gains = [row["least_gain"] for row in rows if row["estimator"] == "ekf-rem, warm-up"]
    assert gains == pytest.approx(np.ones(6))
