"""What every estimator promises. One that enters the registry is held to all of it."""

import io
from dataclasses import dataclass, replace

import numpy as np
import pytest

from edge_estimator.estimators.registry import ESTIMATORS
from edge_estimator.models.protocol import StepError
from edge_estimator.models.terms import Gaussian, Step
from tests.support.linear import build, oscillators, record, run

PARTICLES = 6000
PF = {"kind": "pf", "particles": PARTICLES}
EXACT_WITH = {
    "ekf-rem": {"learn": False},
    "enkf": {"members": PARTICLES},
    "pf": PF,
    "cascade": {"stages": ["ukf", PF]},
}
TABLES = {kind: {"kind": kind, **EXACT_WITH.get(kind, {})} for kind in ESTIMATORS} | {
    "enkf-perturbed": {"kind": "enkf", "members": PARTICLES, "update": "perturbed"},
    "ekf-iterated": {"kind": "ekf", "iterations": 20},
    "ekf-first-order": {"kind": "ekf", "iterations": 20, "second_order": False},
    "ekf-rem-plain": {"kind": "ekf-rem", "learn": False, "m_step": "plain", "inputs": {"x*": 0}},
    "enkf-unrotated": {"kind": "enkf", "members": PARTICLES, "rotate": False},
    "pf-wide": PF | {"kernel": 2.4},
    "mhe-loosely-bounded": {
        "kind": "mhe",
        "disturbances": {"*": {"lower": -1e15, "upper": 1e15}},
        "residuals": {"*": {"lower": -1e15, "upper": 1e15}},
    },
    "mhe-shortest": {"kind": "mhe", "window": 1, "iterations": 1},
    "cascade-ukf-ukf": {"kind": "cascade", "stages": ["ukf", "ukf"]},
    "cascade-pf-ukf": {"kind": "cascade", "stages": [PF, "ukf"]},
    "cascade-pf-pf": {"kind": "cascade", "stages": [PF, PF]},
}
DEFAULTS = {kind: {"kind": kind} for kind in ESTIMATORS} | {
    "ekf-rem-learning": {"kind": "ekf-rem", "time_constant": 60, "warm_up": 0},
    "enkf-perturbed": {"kind": "enkf", "update": "perturbed", "inflation": 1.05},
    "ekf-inflated": {"kind": "ekf", "iterations": 20, "inflation": 1.5},
    "ekf-rem-plain": {"kind": "ekf-rem", "time_constant": 60, "m_step": "plain"},
    "ekf-rem-guessing": {"kind": "ekf-rem", "inputs": {"x[01]": "1 mm/h"}},
    "enkf-unrotated": {"kind": "enkf", "rotate": False},
    "pf-wide": {"kind": "pf", "kernel": 2.4},
    "mhe-bounded": {
        "kind": "mhe",
        "disturbances": {"x[02]": {"lower": 0, "upper": "5 cm/s"}},
        "residuals": {"y1": {"lower": -0.5, "upper": 0.5}},
    },
    "mhe-constant": {"kind": "mhe", "window": 3, "arrival": "constant"},
}
IRREGULAR = [5, 0.001, 2, 0.3, 3 * 86400, 0.001, 0.001, 40, 7, 3600, 1, 5]


@dataclass
class Case:
    table: dict

    def on(self, model=None, **units):
        # A cascade drops the correlation between stages, so it is exact where there is none.
        model = model or oscillators(coupled=self.table["kind"] != "cascade", **units)
        # The cubature filters set lasting variables apart, and two stages need some to be two.
        # MHE allows for the curvature along them.
        if self.table["kind"].endswith("ckf") or self.table.get("window") == 1:
            model.variables[::2] = [replace(v, lasting=True) for v in model.variables[::2]]
        return build(model, **self.table)


@pytest.fixture(params=TABLES)
def exact(request):
    return Case(TABLES[request.param])


@pytest.fixture(params=DEFAULTS)
def default(request):
    return Case(DEFAULTS[request.param])


def kalman_filter(model, prior, samples):
    """The textbook filter: mean, covariance, innovations and their variances at each sample."""
    x, P = prior.mean, prior.covariance
    for step, readings in samples:
        F, seen = model.transition(step.dt), ~np.isnan(readings)
        x, P = F @ x, F @ P @ F.T + model.process_noise(x, step)
        H = model.H[seen]
        S = H @ P @ H.T + np.diag(model.noise[seen] ** 2)
        K = P @ H.T @ np.linalg.inv(S)
        innovation, variance = readings - model.H @ x, np.full(len(readings), np.nan)
        variance[seen] = S.diagonal()
        x, P = x + K @ innovation[seen], P - K @ S @ K.T
        yield x, P, innovation, variance


def tolerance(belief):
    """In standard deviations. With a tenth of the particles effective, it is 4 standard errors."""
    sampled = any(key.endswith("random") for key in belief)
    return 4 / np.sqrt(PARTICLES / 10) if sampled else 1e-8


def assert_agree(estimator, updates, references, scale=1.0, sensor_scale=1.0):
    for update, (x, P, innovation, variance) in zip(updates, references, strict=True):
        moments, sd = estimator.moments(update.belief), np.sqrt(P.diagonal())
        close = {"atol": tolerance(update.belief), "rtol": 0}
        np.testing.assert_allclose(moments.mean / scale / sd, x / sd, **close)
        np.testing.assert_allclose(
            moments.covariance / np.outer(scale * sd, scale * sd), P / np.outer(sd, sd), **close
        )
        spread = np.sqrt(variance)
        np.testing.assert_allclose(
            update.innovation / sensor_scale / spread, innovation / spread, **close
        )
        np.testing.assert_allclose(
            update.variance / sensor_scale**2 / variance, variance / variance, **close
        )
        assert (np.isnan(update.innovation) == np.isnan(innovation)).all()
        assert (np.isnan(update.variance) == np.isnan(innovation)).all()


def assert_exact(estimator, samples, prior=None):
    prior = prior or estimator.model.prior()
    updates = run(estimator, estimator.start(prior), samples)
    assert_agree(estimator, updates, kalman_filter(estimator.model, prior, samples))


def as_bytes(belief):
    return {key: (value.dtype, value.shape, value.tobytes()) for key, value in belief.items()}


def test_it_equals_the_kalman_filter_covariance_included(exact):
    estimator = exact.on()
    samples = record(estimator.model, [5] * 25)
    assert np.linalg.matrix_rank(estimator.model.process_noise(None, samples[0][0])) == 4
    assert_exact(estimator, samples)


def test_it_takes_steps_from_a_millisecond_to_days(exact):
    estimator = exact.on()
    assert_exact(estimator, record(estimator.model, IRREGULAR, seed=1))


def test_it_takes_every_subset_of_the_sensors(exact):
    estimator = exact.on()
    samples = record(estimator.model, [4] * 8, seed=2)
    for subset, (_, readings) in enumerate(samples):
        readings[[bool(subset >> bit & 1) for bit in range(3)]] = np.nan
    assert_exact(estimator, samples)


def test_units_do_not_matter(exact):
    units = {"scale": np.array([1e7, 1e-6, 1e-9, 1e4]), "sensor_scale": np.array([1e-7, 1.0, 1e8])}
    estimator, plain = exact.on(**units), exact.on().model
    samples = record(plain, IRREGULAR, seed=3, missing=0.2)
    scaled = [(step, readings * units["sensor_scale"]) for step, readings in samples]
    updates = run(estimator, estimator.start(estimator.model.prior()), scaled)
    assert_agree(estimator, updates, kalman_filter(plain, plain.prior(), samples), **units)


def test_it_takes_a_singular_prior_and_singular_process_noise(exact):
    model = exact.on().model
    model.W = np.diag([0.05, 0.0, 0.0, 0.0])
    covariance = np.zeros((4, 4))
    covariance[2:, 2:] = 1.0
    assert_exact(exact.on(model), record(model, [3] * 8, seed=4), Gaussian(np.zeros(4), covariance))


def test_a_state_that_is_known_exactly_stays_so(default):
    model = default.on().model
    model.W = np.zeros((4, 4))
    estimator = default.on(model)
    belief = estimator.start(Gaussian(np.zeros(4), np.zeros((4, 4))))
    moments = estimator.moments(run(estimator, belief, record(model, [3] * 3))[-1].belief)
    # A guessed input moves the state, and by no more than its rate.
    moved = 9 * 2e-3 / 3600 if "inputs" in default.table else 1e-100
    np.testing.assert_allclose(moments.mean, 0, atol=moved)
    np.testing.assert_allclose(moments.covariance, 0, atol=1e-100)


def spoilt(covariance):
    """A negative variance, and a correlation beyond one."""
    bad = covariance.copy()
    bad[0, 1] = bad[1, 0] = 3 * np.sqrt(bad[0, 0] * bad[1, 1])
    bad[-1, -1] *= -1
    return bad


@pytest.mark.parametrize("where", ["prior", "belief"])
def test_it_recovers_from_a_covariance_that_has_lost_definiteness(exact, where):
    estimator = exact.on()
    prior, samples = estimator.model.prior(), record(estimator.model, [0.001] + [20] * 30, seed=5)
    if where == "prior":
        belief = estimator.start(Gaussian(prior.mean, spoilt(prior.covariance)))
    else:
        belief = {
            key: spoilt(value) if key.endswith("covariance") else value
            for key, value in estimator.start(prior).items()
        }
    updates = run(estimator, belief, samples)
    for update in updates:
        assert np.linalg.eigvalsh(estimator.moments(update.belief).covariance).min() > -1e-12
        assert (update.variance > 0).all()
    assert_agree(estimator, updates[-1:], list(kalman_filter(estimator.model, prior, samples))[-1:])


def test_the_mean_stays_within_the_bounds(default):
    model = default.on().model.bounded(0, lower=0.0).bounded(2, lower=-0.1, upper=0.2)
    estimator = default.on(model)
    beliefs = [estimator.start(Gaussian(np.array([-3.0, 0, 3, 0]), np.eye(4)))]
    for step, readings in record(model, [5] * 15, seed=6):
        beliefs.append(estimator.predict(beliefs[-1], step))
        beliefs.append(estimator.update(beliefs[-1], readings + np.array([-3, 3, 0])).belief)
    means = np.array([estimator.moments(belief).mean for belief in beliefs])
    assert means[:, 0].min() == pytest.approx(0, abs=1e-12)
    assert (means[:, 0] >= 0).all()
    assert ((means[:, 2] >= -0.1) & (means[:, 2] <= 0.2)).all()


def test_steps_change_nothing_that_they_are_given_and_repeat_bit_for_bit(default):
    estimator = default.on()
    belief = estimator.start(estimator.model.prior())
    for step, readings in record(estimator.model, IRREGULAR, seed=7, missing=0.3):
        for array in (readings, *belief.values()):
            array.flags.writeable = False
        predicted = estimator.predict(belief, step)
        assert as_bytes(estimator.predict(belief, step)) == as_bytes(predicted)
        for array in predicted.values():
            array.flags.writeable = False
        belief = estimator.update(predicted, readings).belief
        assert as_bytes(estimator.update(predicted, readings).belief) == as_bytes(belief)


def test_a_saved_belief_resumes_bit_for_bit_in_a_new_estimator(default):
    estimator = default.on()
    samples = record(estimator.model, IRREGULAR, seed=8, missing=0.3)
    updates = run(estimator, estimator.start(estimator.model.prior()), samples)
    for index, update in enumerate(updates[:-1]):
        assert all(value.dtype.kind in "fiu" for value in update.belief.values())
        np.savez(file := io.BytesIO(), **{k: v.copy(order="C") for k, v in update.belief.items()})
        loaded = dict(np.load(io.BytesIO(file.getvalue()), allow_pickle=False))
        resumed = run(default.on(), loaded, samples[index + 1 :])[-1].belief
        assert as_bytes(resumed) == as_bytes(updates[-1].belief)
        assert estimator.extras(resumed) == estimator.extras(updates[-1].belief)


@pytest.mark.parametrize("fault", [np.nan, np.inf, 1e300])
def test_a_model_that_blows_up_raises_step_error(default, fault):
    estimator = default.on()
    belief = estimator.start(estimator.model.prior())
    estimator.model.transition = lambda dt: np.full((4, 4), fault)
    with pytest.raises(StepError):
        run(estimator, belief, [(Step(5, 5), np.zeros(3))])


def test_an_infinite_reading_raises_step_error(default):
    estimator = default.on()
    with pytest.raises(StepError):
        estimator.update(estimator.start(estimator.model.prior()), np.array([0, np.inf, 0]))
