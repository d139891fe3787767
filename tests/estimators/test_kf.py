import numpy as np
import pytest

from edge_estimator.models.protocol import NOTHING, StepError
from edge_estimator.settings.problems import Problems
from edge_estimator.site.timeline import Timeline
from tests.support.linear import build, oscillators
from tests.support.sites import at, settings, tank


def refusal(model, **sensor):
    with pytest.raises(Problems) as caught:
        settings(model=model, estimator="kf", learn={}, sensors={"probe": sensor})
    return str(caught.value)


def test_a_site_that_is_refused_is_told_where_why_and_what_to_use():
    soil = {"kind": "soil", "texture": "loam", "variable": "water_content"}
    message = refusal(soil, quantity="water_content", depth=0.1)
    assert message.startswith('estimator: "kf" needs a linear model')
    assert 'the change of "water_content_at_' in message
    assert 'use "ekf"' in message
    assert 'the reading of "probe"' in refusal(soil, quantity="pressure_head", depth=0.1)


def test_a_model_that_is_curved_only_under_its_inputs_is_refused():
    assert "needs a linear model" in refusal("hopper", quantity="hopper_mass")


@pytest.mark.parametrize("bend", [np.square, np.sin, np.abs, lambda x: x + 1e-3 * x**3])
def test_a_curved_step_is_refused(bend):
    model = oscillators()
    model.advance = lambda states, step, learnt=NOTHING: bend(states)
    with pytest.raises(ValueError, match='the change of "x0" is not linear'):
        build(model, "kf")


def test_a_reading_that_is_flat_around_the_first_guess_and_rises_later_is_refused():
    model = oscillators()
    model.observe = lambda states, learnt=NOTHING: np.maximum(states[:, :3] - 30, 0)
    with pytest.raises(ValueError, match='the reading of "y0"'):
        build(model, "kf")


def test_a_step_that_fails_is_refused():
    def advance(states, step, learnt=NOTHING):
        raise StepError("no answer")

    model = oscillators()
    model.advance = advance
    with pytest.raises(ValueError, match="fails for some states"):
        build(model, "kf")


def test_it_runs_a_linear_model_with_inputs_and_a_learnt_bias():
    config = tank("pump", estimator="kf", learn={"biases": ["level"]})
    readings = [r for h in range(100) for r in at(h, level=3.1 * h, pump=1e-3)]
    leak = Timeline("pond", config).add(readings)[-1].estimate["parameters"]["leak"]
    assert leak["value"] == pytest.approx(3.6 - 3.1, abs=0.02)
