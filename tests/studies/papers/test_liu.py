import json
from functools import cache

import numpy as np
import pytest

from edge_estimator.models.terms import Step
from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.papers.liu.setup import (
    LiuPlant,
    estimate,
    simulate,
    site_table,
)

record = cache(simulate)


@cache
def rmse(scenario, variant, guess=1.1):
    return estimate(record(scenario), variant, guess).rmse


@pytest.mark.parametrize(("scenario", "guess"), [(1, 0.9), (1, 1.1), (2, 1.0), (3, 0.9), (3, 1.1)])
@pytest.mark.long
def test_ekf_rem_beats_the_ekf_from_a_guess_on_either_side(scenario, guess):
    assert rmse(scenario, "ekf") / rmse(scenario, "ekf-rem", guess) >= 2.5


def test_the_plain_m_step_gains_fivefold_from_the_papers_guess():
    assert rmse(1, "ekf") / rmse(1, "ekf-rem, plain") >= 5


def test_the_smooth_prior_beats_ekf_rem_in_the_scenario_where_they_are_closest():
    assert rmse(3, "smooth prior") < rmse(3, "ekf-rem")


def test_the_truth_does_not_depend_on_how_often_it_is_sampled():
    plant = LiuPlant(SiteSettings(**site_table(1)), 1)
    often, seldom = (
        list(plant.run(range(1000, 8201, interval), np.random.default_rng(0)))[-1]
        for interval in (120, 3600)
    )
    assert np.array_equal(often.heads, seldom.heads)
    assert often.readings == seldom.readings


def test_the_bias_of_scenario_one_adds_to_the_head_every_two_minutes():
    site = SiteSettings(**site_table(1))
    truth = list(LiuPlant(site, 1).run([0, 7200], np.random.default_rng(0)))[-1]
    unbiased = site.built_estimator.model.advance(-np.ones((1, 16)), Step(7200, 7200))[0]
    assert (truth.heads - unbiased).mean() == pytest.approx(60 * 3e-5, rel=0.2)


def test_the_site_is_plain_data():
    assert json.loads(json.dumps(site_table(3))) == site_table(3)


def test_an_unknown_scenario_is_refused():
    with pytest.raises(ValueError, match="choose 1, 2 or 3"):
        site_table(4)
