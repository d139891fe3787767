"""The window's fit against general-purpose optimisers on the paper's own cost function."""

from collections import Counter

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, least_squares, minimize

from edge_estimator.models.protocol import NOTHING, Model, StepError, bounds
from edge_estimator.models.terms import Gaussian, Step
from edge_estimator.settings.problems import Problems
from tests.support.linear import Linear, build, oscillators, record, run
from tests.support.sites import tank

CONVERGED = {"iterations": 100, "tolerance": 1e-7}


class Bent(Linear):
    """Curved in its steps and in its readings. It counts how often each step is linearised."""

    linearize_observe = Model.linearize_observe

    def __init__(self):
        plain = oscillators()
        super().__init__(plain.A, plain.W, plain.H, plain.noise / 3)
        self.linearised = Counter()

    def advance(self, states, step, learnt=NOTHING):
        return super().advance(states, step) + 0.3 * np.sin(states[:, ::-1])

    def linearize_advance(self, state, step, learnt=NOTHING):
        self.linearised[step.time] += 1
        return Model.linearize_advance(self, state, step)

    def observe(self, states, learnt=NOTHING):
        readings = super().observe(states)
        return readings + 0.1 * readings**3


def best_fit(model, arrival, samples, limits=None):
    """The states ``[k + 1, n]`` that minimise equation 14, the first before any sample."""

    def whiten(error, covariance):
        return np.linalg.solve(np.linalg.cholesky(covariance), error)

    def residuals(flat):
        states = flat.reshape(len(samples) + 1, -1)
        terms = [whiten(states[0] - arrival.mean, arrival.covariance)]
        for before, after, (step, readings) in zip(states, states[1:], samples, strict=False):
            noise = after - model.advance(before[None], step)[0]
            terms.append(whiten(noise, model.process_noise(before, step)))
            terms.append(np.nan_to_num((readings - model.observe(after[None])[0]) / model.noise))
        return np.concatenate(terms)

    lower, upper = np.tile(limits or bounds(model), len(samples) + 1)
    tight = dict.fromkeys(["ftol", "xtol", "gtol"], 1e-14)
    fit = least_squares(residuals, np.zeros(len(lower)), bounds=(lower, upper), **tight)
    return fit.x.reshape(len(samples) + 1, -1)


def last_belief(model, samples, **options):
    estimator = build(model, "mhe", **options)
    return run(estimator, estimator.start(model.prior()), samples)[-1].belief


@pytest.mark.parametrize("seed", range(4))
def test_one_iteration_solves_a_linear_window_with_bounds(seed):
    model = oscillators().bounded(0, lower=-0.2, upper=0.6).bounded(3, lower=-0.6, upper=0.1)
    samples = record(model, [5] * 6, seed, missing=0.2)
    samples[-1][1][0] = 2.0
    expected = best_fit(model, model.prior(), samples)
    assert np.isclose(expected[..., None], np.transpose(bounds(model)), atol=1e-6).sum() >= 2
    belief = last_belief(model, samples, window=6, iterations=1)
    np.testing.assert_allclose(belief["trajectory"], expected, atol=1e-5)


@pytest.mark.parametrize("upper", [np.inf, 0.55])
def test_it_converges_to_the_best_fit_of_a_curved_window(upper):
    model = Bent()
    samples = record(model, [5] * 4, seed=1)
    limits = np.full(4, -np.inf), np.full(4, upper)
    expected = best_fit(model, model.prior(), samples, limits)
    assert expected.max() > 0.549
    given = {"x*": {"upper": upper}} if upper < np.inf else {}
    belief = last_belief(model, samples, window=4, bounds=given, **CONVERGED)
    np.testing.assert_allclose(belief["trajectory"], expected, atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_bounds_on_disturbances_and_residuals_give_the_constrained_optimum(seed):
    model = oscillators().bounded(3, upper=0.3)
    samples = record(model, [5, 2, 7, 5], seed, missing=0.15)
    prior, roots = model.prior(), np.linalg.cholesky

    def terms(flat):
        states = flat.reshape(5, 4)
        moves = zip(states, states[1:], samples, strict=False)
        w = np.array([after - model.transition(step.dt) @ x for x, after, (step, _) in moves])
        return states, w, np.nan_to_num([y for _, y in samples] - states[1:] @ model.H.T)

    def cost(flat):
        states, w, v = terms(flat)
        noises = [prior.covariance, *(model.process_noise(None, step) for step, _ in samples)]
        whitened = map(np.linalg.solve, map(roots, noises), [states[0] - prior.mean, *w])
        return np.sum(np.square([*whitened])) + np.sum((v / model.noise) ** 2)

    def bounded(flat):
        states, w, v = terms(flat)
        return np.concatenate([states[:, 3], w[:, 0] / [5, 2, 7, 5], v[:, 1]])

    offset = bounded(np.zeros(20))
    rows = np.transpose([bounded(unit) - offset for unit in np.eye(20)])
    lower, upper = np.repeat([(-np.inf, 0.3), (0, 0.02), (-0.2, 0.1)], [5, 4, 4], axis=0).T
    within = LinearConstraint(rows, lower - offset, upper - offset)
    best = minimize(cost, np.zeros(20), constraints=within, method="SLSQP", tol=1e-13).x
    active = np.isclose(bounded(best), [lower, upper], atol=1e-7).any(axis=0)
    assert (active[5:9].any(), active[9:].any()) == (True, True)
    given = {
        "disturbances": {"x0": {"lower": 0, "upper": "2 cm/s"}},
        "residuals": {"y1": {"lower": "-20 cm", "upper": 0.1}},
    }
    belief = last_belief(model, samples, window=4, iterations=1, **given)
    np.testing.assert_allclose(belief["trajectory"].ravel(), best, atol=1e-4)


def test_bounds_that_no_fit_can_meet_are_shared_out():
    model = Linear([[0]], [[1]], [[1]], [1.0])
    limits = {"*": {"lower": -0.1, "upper": 0.1}}
    samples = [(Step(0, 1), np.array([y])) for y in (0.0, 10.0)]
    fit = last_belief(model, samples, window=2, disturbances=limits, residuals=limits)["trajectory"]
    assert 0.1 < fit[1, 0] < fit[2, 0] < 9.9


def test_a_constant_arrival_cost_is_centred_on_the_earlier_estimate():
    model = oscillators()
    samples = record(model, [5] * 6, seed=2)
    samples[2][1][:] = np.nan  # the window's first sample, whose readings best_fit would not use
    estimator = build(model, "mhe", window=3, arrival="constant")
    updates = run(estimator, estimator.start(model.prior()), samples)
    arrival = Gaussian(updates[2].belief["mean"], model.prior().covariance)
    expected = best_fit(model, arrival, samples[3:])
    np.testing.assert_allclose(updates[-1].belief["trajectory"], expected, atol=1e-6)


def test_the_users_bounds_hold_for_the_whole_window_and_between_readings():
    model = oscillators()
    estimator = build(model, "mhe", window=3, bounds={"x[01]": {"lower": "-10 cm", "upper": 0.2}})
    belief, seen = estimator.start(model.prior()), []
    for step, readings in record(model, [5] * 20, seed=3):
        predicted = estimator.predict(belief, step)
        belief = estimator.update(predicted, 3 * readings).belief
        seen += [predicted["mean"], *belief["trajectory"]]
    lowest, highest = np.min(seen, axis=0), np.max(seen, axis=0)
    np.testing.assert_allclose([lowest[:2], highest[:2]], [[-0.1] * 2, [0.2] * 2], rtol=1e-12)
    assert (highest - lowest)[2:].min() > 1


@pytest.mark.parametrize("most", [1, 3])
def test_a_sample_takes_no_more_than_the_allowed_iterations(most):
    model = Bent()
    *earlier, (step, readings) = record(model, [5] * 8, seed=4)
    estimator = build(model, "mhe", window=4, iterations=most, tolerance=0)
    belief = run(estimator, estimator.start(model.prior()), earlier)[-1].belief
    belief = estimator.predict(belief, step)
    model.linearised.clear()
    estimator.update(belief, readings)
    assert model.linearised == dict.fromkeys([25, 30, 35, 40], most)


def test_it_starts_from_the_last_fit_so_a_reading_without_news_takes_one_iteration():
    model = Bent()
    estimator = build(model, "mhe", window=6, iterations=100, tolerance=1e-4)
    samples = record(model, [5] * 5, seed=5)
    belief = run(estimator, estimator.start(model.prior()), samples)[-1].belief
    belief = estimator.predict(belief, Step(30, 5))
    model.linearised.clear()
    after = estimator.update(belief, model.observe(belief["mean"][None])[0]).belief
    assert set(model.linearised.values()) == {1}
    np.testing.assert_allclose(after["trajectory"], belief["trajectory"], atol=1e-4)


def test_readings_of_one_time_may_come_in_two_updates():
    model = oscillators()
    estimator = build(model, "mhe", window=2)
    together = apart = estimator.start(model.prior())
    for step, readings in record(model, [5] * 4, seed=6):
        together = estimator.update(estimator.predict(together, step), readings).belief
        apart = estimator.predict(apart, step)
        for part in ([1, np.nan, np.nan], [np.nan, 1, 1]):
            apart = estimator.update(apart, readings * part).belief
    for moment in ("mean", "covariance"):
        np.testing.assert_allclose(apart[moment], together[moment], atol=1e-10)


def test_a_model_that_fails_in_a_later_iteration_leaves_the_fit_so_far():
    model = Bent()
    ((step, readings),) = record(model, [5], seed=7)
    expected = last_belief(model, [(step, readings)], iterations=1)["mean"]
    estimator = build(model, "mhe", **CONVERGED)
    belief = estimator.predict(estimator.start(model.prior()), step)
    answers = [model.linearize_advance(belief["trajectory"][0], step)]

    def once(state, step):
        if not answers:
            raise StepError("no answer")
        return answers.pop()

    model.linearize_advance = once
    np.testing.assert_array_equal(estimator.update(belief, readings).belief["mean"], expected)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"lvl": {"lower": 0}}, '"lvl" matches none of the variables level'),
        ({"leak": {"lower": 0}}, "a parameter's bounds belong under learn"),
        ({"level": {"lower": "2 m", "upper": "1 m"}}, "put lower below upper"),
        ({"level": {"upper": "3 kg"}}, "bounds.level: "),
        ({"level": {"upper": float("nan")}}, "bounds.level: "),
    ],
)
def test_bounds_that_cannot_be_meant_are_refused(given, message):
    with pytest.raises(Problems, match=message):
        tank(estimator={"kind": "mhe", "bounds": given})
