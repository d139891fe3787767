import numpy as np
import pytest

from edge_estimator.estimators.numerics.kalman import Bounds
from edge_estimator.estimators.numerics.linalg import joseph_update, nearest_psd, solve, square_root
from edge_estimator.models.protocol import StepError
from edge_estimator.models.terms import Gaussian
from tests.support.linear import Linear, build

SCALE = np.array([1e9, 1.0, 1e-9])
SQUARES = np.outer(SCALE, SCALE)
INDEFINITE = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])


@pytest.mark.parametrize("rank", [0, 1, 2, 3])
def test_a_root_reproduces_a_covariance_of_any_rank_in_any_units(rank):
    factor = np.random.default_rng(rank).standard_normal((3, rank))
    covariance = factor @ factor.T * SQUARES
    root = square_root(covariance)
    np.testing.assert_allclose(root @ root.T / SQUARES, covariance / SQUARES, atol=1e-10)
    assert nearest_psd(covariance) is covariance


def test_a_repair_is_the_same_in_any_units_and_claims_no_certainty():
    repaired = nearest_psd(INDEFINITE)
    assert np.linalg.eigvalsh(repaired).min() > 0.5
    np.testing.assert_allclose(nearest_psd(INDEFINITE * SQUARES) / SQUARES, repaired)


def test_an_indefinite_covariance_that_is_not_finite_raises_step_error():
    with pytest.raises(StepError):
        square_root(np.diag([-1.0, np.inf]))


def test_a_solve_is_accurate_in_any_units():
    correlation = np.array([[1, 1e-14, 0.5], [1e-14, 1, 0.3], [0.5, 0.3, 1]])
    scale, answer = SCALE[::-1, None], np.array([[1.0], [2.0], [3.0]])
    solution = solve(correlation * scale * scale.T, scale * (correlation @ answer))
    np.testing.assert_allclose(solution * scale, answer, rtol=1e-12)


@pytest.mark.parametrize("kind", ["ekf", "ukf", "pf"])
def test_twin_sensors_correct_a_prior_so_wide_that_their_noise_rounds_off(kind):
    estimator = build(Linear([[0]], [[0]], [[1], [1]], [1.0, 1.0]), kind)
    belief = estimator.start(Gaussian(np.zeros(1), np.array([[1e18]])))
    moments = estimator.moments(estimator.update(belief, np.array([9.0, 11.0])).belief)
    assert moments.mean[0] == pytest.approx(10, abs=0.1)
    assert moments.covariance[0, 0] == pytest.approx(0.5, rel=0.2)


def test_a_projection_takes_correlated_variables_along():
    bounds = Bounds(np.array([0.0, -np.inf, 0.0]), np.full(3, np.inf))
    covariance = np.array([[4.0, 2, 0], [2, 9, 0], [0, 0, 0]])
    inside = bounds.project(np.array([-2.0, 5.0, -1.0]), covariance)
    np.testing.assert_array_equal(inside, [0, 6, 0])


@pytest.mark.parametrize(("n", "m"), [(1, 1), (3, 0), (7, 5), (9, 12)])
def test_conditioning_is_the_textbook_update_for_any_shape_and_layout(n, m):
    rng = np.random.default_rng(n)
    root, H, noise = rng.normal(size=(n, n)), rng.integers(-2, 3, (n, m)).T, rng.random(m) + 0.1
    P = np.asfortranarray(root @ root.T)
    K, S, after = joseph_update(P, H, noise)
    np.testing.assert_array_equal(P, root @ root.T)
    np.testing.assert_allclose(S, H @ P @ H.T + np.diag(noise), atol=1e-11)
    np.testing.assert_allclose(K, P @ H.T @ np.linalg.inv(S), atol=1e-9)
    np.testing.assert_allclose(after, P - K @ S @ K.T, atol=1e-9)
    np.testing.assert_allclose(square_root(P), np.linalg.cholesky(P), atol=1e-9)


def test_arrays_that_do_not_fit_each_other_are_refused():
    with pytest.raises(ValueError, match="expected 6 floats"):
        joseph_update(np.eye(3), np.eye(2), np.ones(2))
    with pytest.raises(ValueError, match="expected 4 floats"):
        solve(np.eye(2), np.ones(5))
