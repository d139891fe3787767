import numpy as np
import pytest
from scipy import stats

from edge_estimator.models.terms import Gaussian, Step
from tests.support.linear import Linear, build, oscillators, record, run

FORMS = ["square-root", "perturbed"]
READINGS = np.array([1.5, -0.7, 0.2])


def kalman_update(model, prior, readings):
    x, P, H = prior.mean, prior.covariance, model.H
    K = P @ H.T @ np.linalg.inv(H @ P @ H.T + np.diag(model.noise**2))
    return x + K @ (readings - H @ x), P - K @ H @ P


def updated(model, readings=READINGS, prior=None, **options):
    """The ensemble's moments before and after one update."""
    estimator = build(model, "enkf", **options)
    belief = estimator.start(prior or model.prior())
    return estimator.moments(belief), estimator.moments(estimator.update(belief, readings).belief)


def test_one_more_member_than_variables_holds_the_prior_exactly():
    model = oscillators()
    before, _ = updated(model, members=5)
    np.testing.assert_allclose(before.mean, model.prior().mean, atol=1e-12)
    np.testing.assert_allclose(before.covariance, model.prior().covariance, atol=1e-12)


@pytest.mark.parametrize("members", [3, 5, 40])
def test_the_square_root_form_gives_the_kalman_update_of_the_ensembles_own_moments(members):
    model = oscillators()
    before, after = updated(model, members=members, update="square-root")
    mean, covariance = kalman_update(model, before, READINGS)
    np.testing.assert_allclose(after.mean, mean, atol=1e-12)
    np.testing.assert_allclose(after.covariance, covariance, atol=1e-12)


def test_perturbed_readings_give_the_exact_mean_and_on_average_the_covariance():
    model = oscillators()
    mean, covariance = kalman_update(model, model.prior(), READINGS)
    runs = [updated(model, members=20, update="perturbed", seed=seed)[1] for seed in range(150)]
    np.testing.assert_allclose([after.mean - mean for after in runs], 0, atol=1e-12)
    errors = np.array([after.covariance - covariance for after in runs])
    assert errors.std(axis=0).min() > 0.01
    assert (np.abs(errors.mean(axis=0)) < 4 * errors.std(axis=0) / np.sqrt(len(runs))).all()


@pytest.mark.parametrize("kind", ["enkf", "ekf"])
def test_inflation_widens_nothing_beyond_both_its_first_guess_and_its_width_before(kind):
    model = Linear(np.zeros((3, 3)), np.zeros((3, 3)), np.eye(3)[:1], np.array([0.1]))
    first = model.prior().covariance[1, 1]
    estimator = build(model, kind, inflation=1.2)
    belief = estimator.start(Gaussian(np.zeros(3), np.diag([1.0, 0.5, 2.0])))
    once = estimator.moments(estimator.update(belief, np.ones(1)).belief)
    np.testing.assert_allclose(once.mean, [100 / 101, 0, 0], atol=1e-12)
    np.testing.assert_allclose(once.covariance.diagonal(), [1.2**2 / 101, 1.2**2 * 0.5, 2])
    belief = run(estimator, belief, [(Step(0, 1), np.ones(1))] * 20)[-1].belief
    np.testing.assert_allclose(estimator.moments(belief).covariance.diagonal()[1:], [first, 2])


def test_the_rotation_breaks_up_an_outlier():
    model = Linear([[0]], [[0]], [[1]], [100.0])
    kurtoses = {}
    for rotate in (False, True):
        estimator = build(model, "enkf", rotate=rotate)
        belief = estimator.start(model.prior()) | {"members": np.eye(1, 100)}
        kurtoses[rotate] = stats.kurtosis(
            estimator.update(belief, np.zeros(1)).belief["members"][0]
        )
    assert kurtoses[False] > 90
    assert abs(kurtoses[True]) < 1


@pytest.mark.parametrize("form", FORMS)
def test_a_bound_shifts_the_ensemble_and_keeps_its_spread(form):
    _, free = updated(oscillators(), update=form)
    _, held = updated(oscillators().bounded(0, upper=0.6), update=form)
    assert free.mean[0] > 0.8
    assert held.mean[0] == pytest.approx(0.6)
    np.testing.assert_allclose(held.covariance, free.covariance, atol=1e-12)


@pytest.mark.parametrize("form", FORMS)
def test_the_seed_decides_the_result(form):
    model = oscillators()
    samples = record(model, [5] * 3)

    def members(seed):
        estimator = build(model, "enkf", update=form, seed=seed)
        return run(estimator, estimator.start(model.prior()), samples)[-1].belief["members"]

    assert np.array_equal(members(1), members(1))
    assert not np.allclose(members(1), members(2))


def test_every_step_draws_new_noise():
    model = Linear(np.zeros((1, 1)), np.ones((1, 1)), np.eye(1), np.ones(1))
    estimator = build(model, "enkf", members=2000)
    belief = estimator.start(Gaussian(np.zeros(1), np.zeros((1, 1))))
    for second in range(10):
        belief = estimator.predict(belief, Step(second, 1.0))
    assert estimator.moments(belief).covariance[0, 0] == pytest.approx(10, rel=0.15)
