import numpy as np
import pytest

from edge_estimator.models.terms import DAY
from edge_estimator.studies.papers.beck import setup as beck
from edge_estimator.studies.simulation.river import BLOOMING


def test_without_algae_equation_35_has_the_right_rate_and_noise():
    runs = [beck.run("equation 35", beck.simulate(seed, 0.0)) for seed in range(3)]
    for run in runs:
        rate, sd = run.learnt("decay_rate")[:, -1]
        assert abs(rate - 0.32) < 3 * sd < 0.1
    assert np.mean([run.diagnosis.spreads["bod"] for run in runs]) == pytest.approx(1, abs=0.12)


def test_blooms_are_traced_to_the_sun_and_a_source_steadies_the_decay_rate():
    summer = beck.simulate(0, BLOOMING)
    plain, sourced = beck.run("equation 35", summer), beck.run("equation 36", summer)
    assert plain.sunlight in plain.diagnosis.failed
    assert plain.sunlight.size > 0
    assert DAY <= plain.sunlight.lag <= 5 * DAY
    assert sourced.wander < plain.wander
