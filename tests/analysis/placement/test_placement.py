from itertools import combinations

import numpy as np
import pytest

from edge_estimator.analysis.placement.ranking import Placement, candidates, rank
from edge_estimator.analysis.trajectory import follow
from edge_estimator.estimators.batch import run_filter
from edge_estimator.models.terms import Step
from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.papers.liu import setup as liu

STEPS = [Step(3600.0 * k, 3600.0) for k in range(40)]


def site(variant="ekf", **changes):
    return SiteSettings(**liu.site_table(1, variant) | changes)


def sample_record(settings):
    """The model's own, with readings that agree with it."""
    model = settings.built_model
    states = follow(model, [(step, np.full(len(model.measuring), np.nan)) for step in STEPS]).states
    return list(zip(STEPS, model.observe(states), strict=True))


def placed(settings):
    return Placement(settings, follow(settings.built_model, sample_record(settings)))


@pytest.mark.parametrize(
    "learn", [{}, {"biases": True, "parameters": ["n"]}, {"biases": ["upper", "lower"]}]
)
def test_the_promised_error_is_what_a_site_with_those_probes_reports(learn):
    placement = placed(site(learn=learn))
    layout = placement.extend([], 2)[-1]
    probes = {
        name: {"quantity": probe.quantity, "depth": probe.depth, "noise": probe.noise}
        for name, probe in zip(
            ("upper", "lower"), (placement.sensors[i] for i in layout.sensors), strict=True
        )
    }
    built = site(learn=learn, sensors=probes)
    ekf = built.built_estimator
    variances = [
        ekf.moments(u.belief).covariance.diagonal() for u in run_filter(ekf, sample_record(built))
    ]
    assert layout.cells == pytest.approx(np.sqrt(np.mean(variances[20:], axis=0))[:16], rel=1e-3)


def test_the_search_finds_the_best_of_all_pairs():
    placement = placed(site("smooth prior"))
    every = placement.layouts(list(combinations(placement.usable, 2)))
    assert placement.extend([], 2)[-1].error == min(layout.error for layout in every)


def test_further_probes_keep_the_sites_own_and_each_removes_error():
    placement = placed(site())
    layouts = placement.extend(placement.own, 2)
    assert all(set(placement.own) <= set(layout.sensors) for layout in layouts)
    assert layouts[0].error > layouts[1].error > layouts[2].error


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8])
def test_the_smallest_set_has_full_rank_and_no_probe_to_spare(tolerance):
    placement = placed(site("ekf-rem"))
    probes = placement.smallest_set(tolerance)
    assert rank(placement.spectrum(probes), tolerance) == 16 + 16
    assert rank(placement.spectrum(probes[:-1]), tolerance) < 16 + 16


def test_new_probes_are_of_the_kind_that_the_site_has_most_of():
    head = {"quantity": "pressure_head", "noise": 0.02, "depth": 0.1}
    sensors = {"a": {"quantity": "water_content", "depth": 0.1}, "b": head, "c": head}
    assert {(s.quantity, s.noise) for s in candidates(site(sensors=sensors))} == {
        ("pressure_head", 0.02)
    }
