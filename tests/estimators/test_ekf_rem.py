import numpy as np
import pytest

from edge_estimator.models.terms import Gaussian, Step
from edge_estimator.settings.problems import Problems
from tests.support.linear import Linear, build, run

TRUE_INPUT = 0.02


def tank():
    return Linear([[0]], [[1e-3]], [[1]], [0.1])


def filling(intervals, seed=0):
    rng, times = np.random.default_rng(seed), np.cumsum(intervals)
    levels = TRUE_INPUT * times + np.cumsum(rng.normal(0, np.sqrt(1e-3 * np.array(intervals))))
    readings = levels + rng.normal(0, 0.1, len(times))
    return [
        (Step(t, dt), np.array([y])) for t, dt, y in zip(times, intervals, readings, strict=True)
    ]


def final(estimator, samples, prior=None):
    return run(estimator, estimator.start(prior or estimator.model.prior()), samples)[-1].belief


@pytest.mark.parametrize("m_step", ["plain", "robust"])
def test_a_regular_step_of_a_settled_filter_is_equation_42(m_step):
    estimator = build(tank(), "ekf-rem", m_step=m_step)
    belief = final(estimator, filling([120] * 5))
    after = run(estimator, belief, [(Step(720, 120), np.array([20.0]))])[0].belief
    gamma, per_step = 5e-4, 120 * belief["inputs"]
    expected = (1 - gamma) * per_step + gamma * (after["mean"] - belief["mean"])
    np.testing.assert_allclose(120 * after["inputs"], expected, rtol=3e-4)


@pytest.mark.parametrize("intervals", [[5] * 400, [40] * 50, [0.001, 2, 60, 17.999] * 25])
def test_it_learns_the_same_rate_at_any_sampling(intervals):
    estimator = build(tank(), "ekf-rem", time_constant="5 min", warm_up=0)
    learnt = estimator.extras(final(estimator, filling(intervals)))["unknown_input_x0"]
    assert learnt.value == pytest.approx(TRUE_INPUT, rel=0.2)
    assert learnt.unit == "m/s"


def test_the_published_sd_matches_the_error_while_learning_and_after():
    estimator, errors, sds = build(tank(), "ekf-rem", time_constant=300, warm_up=100), [], []
    for seed in range(12):
        start = estimator.start(estimator.model.prior())
        updates = run(estimator, start, filling([20] * 200, seed))[3::4]
        results = [estimator.extras(update.belief)["unknown_input_x0"] for update in updates]
        errors.append([result.value - TRUE_INPUT for result in results])
        sds.append([result.sd for result in results])
    for phase in (slice(0, 5), slice(30, None)):
        error, sd = np.array(errors)[:, phase], np.array(sds)[:, phase]
        assert np.mean(np.abs(error) < 1.96 * sd) > 0.9
        assert np.sqrt(np.mean(sd**2) / np.mean(error**2)) < 2


def test_an_input_that_no_sensor_sees_is_published_as_uncertain():
    model = Linear(np.zeros((2, 2)), 1e-3 * np.eye(2), [[1, 0]], [0.1])
    estimator = build(model, "ekf-rem", time_constant=300, warm_up=0)
    extras = estimator.extras(
        final(estimator, filling([20] * 150), Gaussian(np.zeros(2), np.eye(2)))
    )
    assert extras["unknown_input_x1"].value == 0
    assert extras["unknown_input_x1"].sd > TRUE_INPUT / 2 > 3 * extras["unknown_input_x0"].sd


def test_nothing_is_learnt_until_the_warm_up_after_the_first_reading_is_over():
    estimator = build(tank(), "ekf-rem", time_constant=300, warm_up=100)
    samples = [(Step(0, 1000), np.array([np.nan])), *filling([20] * 8)]
    updates = run(estimator, estimator.start(estimator.model.prior()), samples)
    assert [bool(update.belief["inputs"][0]) for update in updates] == [False] * 7 + [True] * 2


def test_samples_without_readings_change_nothing():
    estimator = build(tank(), "ekf-rem", time_constant=300, warm_up=0)
    belief, last = final(estimator, filling([20] * 30)), np.array([14.0])
    blanks = [(Step(0, 10), np.array([np.nan]))] * 9
    updates = run(estimator, belief, [*blanks, (Step(0, 10), last)])
    assert updates[-2].belief["inputs"] == belief["inputs"]
    direct = run(estimator, belief, [(Step(0, 100), last)])[0].belief
    np.testing.assert_allclose(updates[-1].belief["inputs"], direct["inputs"])


def test_a_reading_beyond_a_bound_winds_up_neither_that_input_nor_its_neighbours():
    model = Linear(np.zeros((2, 2)), [[1e-3, 8e-4], [8e-4, 1e-3]], [[1, 0]], [0.1])
    estimator = build(model.bounded(0, upper=1.0), "ekf-rem", time_constant=100, warm_up=0)
    belief = final(estimator, [(Step(0, 10), np.array([3.0]))] * 300)
    assert belief["mean"][0] == 1
    np.testing.assert_allclose(belief["inputs"], 0, atol=1e-12)


def test_an_input_acts_for_at_most_one_time_constant_of_a_gap():
    estimator = build(tank(), "ekf-rem", time_constant=300, warm_up=0)
    belief = final(estimator, filling([20] * 50))
    moved = estimator.predict(belief, Step(0, 30 * 86400))["mean"] - belief["mean"]
    np.testing.assert_allclose(moved, 300 * belief["inputs"])


def test_only_balances_have_inputs():
    model = Linear(np.zeros((2, 2)), 1e-3 * np.eye(2), [[1, 1]], [0.1]).bounded(1, balance=False)
    estimator = build(model, "ekf-rem", time_constant=300, warm_up=0)
    belief = final(estimator, filling([20] * 20))
    assert belief["inputs"][0] > 0 == belief["inputs"][1]
    assert list(estimator.extras(belief)) == ["unknown_input_x0"]


def test_a_model_without_balances_is_refused():
    with pytest.raises(ValueError, match="no balance"):
        build(tank().bounded(0, balance=False), "ekf-rem")


def test_a_time_constant_must_be_a_positive_time():
    for bad in (0, "3 m"):
        with pytest.raises(Problems, match="time_constant"):
            build(tank(), "ekf-rem", time_constant=bad)


def test_only_the_plain_m_step_takes_a_wrong_first_guess_for_an_input():
    model = Linear([[0]], [[1e-6]], [[1]], [1.0])
    still, wrong = [(Step(0, 1), np.zeros(1))] * 50, Gaussian(np.ones(1), np.eye(1))
    plain, robust = (
        final(build(model, "ekf-rem", time_constant=1000, m_step=m_step), still, wrong)["inputs"][0]
        for m_step in ("plain", "robust")
    )
    assert plain == pytest.approx(
        (1 / 51 - 1 / 2) / 1000, rel=0.05
    )  # the error after 50 and after 1
    assert abs(robust) < abs(plain) / 1000


def test_a_model_without_process_noise_still_learns_its_input():
    estimator = build(Linear([[0]], [[0]], [[1]], [0.1]), "ekf-rem", time_constant=300)
    assert final(estimator, filling([20] * 30))["inputs"][0] > TRUE_INPUT / 4


def test_the_first_guess_of_the_inputs_is_given_by_name_and_the_last_match_counts():
    model = Linear(np.zeros((3, 3)), np.eye(3), np.eye(3), np.ones(3))
    estimator = build(model, "ekf-rem", inputs={"x[01]": "36 mm/h", "x1": -2e-5})
    belief = estimator.start(model.prior())
    moved = estimator.predict(belief, Step(0, 100))["mean"] - belief["mean"]
    np.testing.assert_allclose(moved, [1e-3, -2e-3, 0])


@pytest.mark.parametrize(
    ("inputs", "message"),
    [({"level": 1}, '"level" matches none of the variables x0'), ({"x0": "1 m"}, "inputs.x0")],
)
def test_a_first_guess_that_cannot_be_meant_is_refused(inputs, message):
    with pytest.raises(ValueError, match=message):
        build(tank(), "ekf-rem", inputs=inputs)
