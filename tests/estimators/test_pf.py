import numpy as np
import pytest

from edge_estimator.estimators.pf import systematic
from edge_estimator.models.terms import Gaussian, Step
from edge_estimator.settings.site import SiteSettings
from tests.support.linear import Linear, build, run

UNIT = Gaussian(np.zeros(1), np.eye(1))


def level(noise, drift=0.0):
    return Linear([[0]], [[drift]], [[1]], [noise])


@pytest.mark.parametrize("seed", range(5))
def test_systematic_resampling_gives_each_particle_its_share_to_within_one(seed):
    rng = np.random.default_rng(seed)
    weights = rng.random(50) ** 6 * (rng.random(50) < 0.7)
    weights[[0, -1]] = 0
    weights /= weights.sum()
    copies = np.bincount(systematic(weights, rng), minlength=50)
    assert copies.sum() == 50
    assert (np.abs(copies - 50 * weights) < 1).all()


def test_it_resamples_only_when_the_effective_sample_size_is_low():
    for noise, resampled in ((3.0, False), (0.25, True)):
        estimator = build(level(noise), "pf")
        before = estimator.start(UNIT)
        after = estimator.update(before, np.array([0.3])).belief
        assert (np.ptp(after["log_weights"]) == 0) == resampled
        assert np.array_equal(after["particles"], before["particles"]) != resampled
        assert np.exp(after["log_weights"]).sum() == pytest.approx(1)


@pytest.mark.parametrize("particles", [20, 1001])
def test_it_follows_readings_far_from_every_particle(particles):
    estimator = build(level(0.5, drift=0.1), "pf", particles=particles)
    updates = run(estimator, estimator.start(UNIT), [(Step(0, 1), np.array([1e4]))] * 40)
    moments = estimator.moments(updates[-1].belief)
    assert moments.mean[0] == pytest.approx(1e4, abs=0.5)
    assert 0.02 < moments.covariance[0, 0] < 0.3  # the Kalman filter's is 0.116


def test_a_sharp_reading_after_a_wide_prior_spares_the_other_variables():
    estimator = build(Linear(np.zeros((2, 2)), np.zeros((2, 2)), [[1, 0]], [0.01]), "pf")
    belief = estimator.start(Gaussian(np.zeros(2), np.diag([1e12, 1.0])))
    moments = estimator.moments(estimator.update(belief, np.array([123456.0])).belief)
    assert moments.mean[0] == pytest.approx(123456, abs=0.003)
    np.testing.assert_allclose(np.sqrt(moments.covariance.diagonal()), [0.01, 1], rtol=0.1)


def test_a_constant_keeps_its_variety_and_an_honest_sd():
    readings = np.random.default_rng(0).normal(0.7, 0.5, (600, 1))
    estimator = build(level(0.5), "pf", particles=300)
    belief = run(estimator, estimator.start(UNIT), [(Step(0, 1), y) for y in readings])[-1].belief
    moments, sd = estimator.moments(belief), 0.5 / np.sqrt(600)
    assert len(np.unique(belief["particles"])) == 300
    assert moments.mean[0] == pytest.approx(readings.mean(), abs=sd)
    assert np.sqrt(moments.covariance[0, 0]) == pytest.approx(sd, rel=0.3)


def test_it_keeps_both_answers_to_an_ambiguous_reading():
    model = level(0.3)
    model.observe = lambda states: states**2
    estimator = build(model, "pf")
    belief = estimator.update(estimator.start(UNIT), np.array([1.5])).belief
    particles, weights = belief["particles"][0], np.exp(belief["log_weights"])
    assert weights[particles > 0.6].sum() == pytest.approx(0.5, abs=0.06)
    assert weights[particles < -0.6].sum() == pytest.approx(0.5, abs=0.06)


def test_it_keeps_both_answers_also_when_few_particles_fit_the_reading():
    model = level(0.05)
    model.observe = lambda states: states**2
    estimator = build(model, "pf", kernel=0.2)
    particles = estimator.update(estimator.start(UNIT), np.array([1.0])).belief["particles"]
    assert np.abs(particles) == pytest.approx(1, abs=0.3)


def test_noise_does_not_drive_the_mean_away_from_a_bound():
    estimator = build(level(1.0, drift=1.0).bounded(0, lower=0.0), "pf")
    updates = run(estimator, estimator.start(UNIT), [(Step(0, 1), np.array([np.nan]))] * 50)
    assert estimator.moments(updates[-1].belief).mean[0] == pytest.approx(0, abs=1e-9)


def test_each_seed_and_each_step_draws_its_own_numbers():
    clouds = []
    for seed in (0, 1):
        estimator = build(level(1.0, drift=1.0), "pf", seed=seed)
        belief = estimator.start(UNIT)
        for _ in range(2):
            before, belief = belief, estimator.predict(belief, Step(0, 1))
            clouds.append((belief["particles"] - before["particles"])[0])
    np.testing.assert_allclose(np.corrcoef(clouds), np.eye(4), atol=0.15)


def test_more_particles_than_a_gateway_can_step_are_warned_of_or_refused():
    def field(particles):
        probe = {"quantity": "water_content", "depth": 0.1}
        estimator, soil = (
            {"kind": "pf", "particles": particles},
            {"kind": "soil", "texture": "loam"},
        )
        return SiteSettings(model=soil, estimator=estimator, learn={}, sensors={"probe": probe})

    assert field(1000).questionable_choices() == []
    assert "fewer particles" in field(100_000).questionable_choices()[0]
    with pytest.raises(ValueError, match="gigabytes"):
        field(1_000_000)
