import numpy as np

from edge_estimator.models.protocol import NOTHING, Model, bounds, differentiate, sensor_variances
from edge_estimator.models.terms import Quantity, Role, Sensor, Step, Variable


class Decay(Model):
    quantities = {"level": Quantity("m"), "feed": Quantity("m/s", Role.HELD)}  # noqa: RUF012
    variables = (Variable("level", "m", lower=0.0), Variable("offset", "m", upper=2.0))

    def advance(self, states, step, learnt=NOTHING):
        level = states[:, 0] * np.exp(-learnt.get("rate", 1e-6) * step.dt)
        return np.column_stack([level, states[:, 1]])

    def observe(self, states, learnt=NOTHING):
        return (states[:, 0] ** 2 + states[:, 1])[:, None]


MODEL = Decay(None, [Sensor("pump", "feed", 0.0), Sensor("gauge", "level", 0.5)])


def test_only_measured_quantities_make_measuring_sensors():
    assert [sensor.name for sensor in MODEL.measuring] == ["gauge"]
    assert sensor_variances(MODEL).tolist() == [0.25]


def test_bounds_are_infinite_where_a_variable_gives_none():
    np.testing.assert_array_equal(bounds(MODEL), [[0, -np.inf], [np.inf, 2]])


def test_a_model_inherits_jacobians_also_at_zero_and_by_a_tiny_parameter():
    state, kept = np.array([3e6, 0.0]), np.exp(-2.0)
    after, F = MODEL.linearize_advance(state, Step(0, 1e6), {"rate": np.array([2e-6])})
    np.testing.assert_allclose(after, [3e6 * kept, 0])
    np.testing.assert_allclose(F, [[kept, 0, -3e12 * kept], [0, 1, 0]], rtol=1e-8)
    reading, H = MODEL.linearize_observe(np.array([3.0, 0.0]))
    np.testing.assert_allclose(reading, [9])
    np.testing.assert_allclose(H, [[6, 1]], rtol=1e-8)


def test_differences_take_one_batched_call():
    batches = []

    def double(states, learnt):
        batches.append(len(states))
        return 2 * states

    _, jacobian = differentiate(double, np.arange(3.0), NOTHING)
    np.testing.assert_allclose(jacobian, 2 * np.eye(3))
    assert batches == [7]
