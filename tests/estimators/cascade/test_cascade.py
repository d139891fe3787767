import numpy as np
import pytest

from edge_estimator.models.terms import Gaussian, Stage, Step
from tests.support.linear import Linear, build, oscillators

PRIOR = Gaussian(np.array([2.0, 1.0]), np.diag([4.0, 1.0]))


def chain():
    """x0 feeds x1, and the second sensor reads their sum."""
    model = Linear([[-0.1, 0], [0.5, -0.2]], 0.01 * np.eye(2), [[1, 0], [1, 1]], [1.0, 0.5])
    model.stages = [Stage(("x0",), ("q0",)), Stage(("x1",), ("q1",))]
    return model


def test_a_later_stage_inherits_the_estimate_and_the_uncertainty_of_an_earlier_one():
    cascade, joint = build(chain(), "cascade", stages=["ukf", "ukf"]), build(chain(), "ekf")
    ours, exact = (e.moments(e.predict(e.start(PRIOR), Step(2, 2))) for e in (cascade, joint))
    np.testing.assert_allclose(ours.mean, exact.mean)
    np.testing.assert_allclose(ours.covariance, np.diag(exact.covariance.diagonal()))


def test_a_later_sensor_is_read_against_the_corrected_earlier_stage():
    cascade = build(chain(), "cascade", stages=["ukf", "ukf"])
    update = cascade.update(cascade.start(PRIOR), np.array([7.0, 10.0]))
    # The first reading leaves x0 at 6 with a variance of 0.8.
    np.testing.assert_allclose(update.innovation, [5, 10 - (6 + 1)])
    np.testing.assert_allclose(update.variance, [5, 0.8 + 1 + 0.25])


def test_a_later_stage_tells_an_earlier_one_nothing():
    cascade = build(chain(), "cascade")
    moments = cascade.moments(cascade.update(cascade.start(PRIOR), np.array([np.nan, 9])).belief)
    assert (moments.mean[0], moments.covariance[0, 0]) == (2, 4)
    assert moments.mean[1] > 1.5


def test_a_stage_takes_its_filters_options():
    cascade = build(chain(), "cascade", stages=[{"kind": "pf", "particles": 64}, {"kind": "ukf"}])
    assert cascade.start(PRIOR)["stage1_particles"].shape == (1, 64)


def test_the_default_is_a_ukf_and_then_a_particle_filter():
    belief = build(chain(), "cascade").start(PRIOR)
    assert {"stage1_covariance", "stage2_particles"} <= belief.keys()


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        ("ukf", "stages: must be a list"),
        (["ukf"], "stages lists 1 and the model has 2"),
        (["ukf", "cascade"], r"stages\[2\]: .*choose from: ukf, pf"),
        ([{"particles": 50}, "pf"], r"stages\[1\]: must be"),
        (["ukf", {"kind": "pf", "particle": 50}], 'did you mean "particles"'),
        (["ukf", {"kind": "pf", "particles": 1}], r"stages\[2\].particles: must be greater"),
    ],
)
def test_bad_stages_are_named_with_the_fix(stages, message):
    with pytest.raises(ValueError, match=message):
        build(chain(), "cascade", stages=stages)


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        ([], "no stages"),
        ([Stage(("x0", "x1"), ("q0", "q2")), Stage(("x2",), ("q1",))], "each of its variables"),
        ([Stage(("x0", "x1"), ("q0",)), Stage(("x2", "x3"), ("q1",))], '"q2"'),
    ],
)
def test_a_model_whose_stages_do_not_cover_it_is_refused(stages, message):
    model = oscillators()
    model.stages = stages
    with pytest.raises(ValueError, match=message):
        build(model, "cascade")
