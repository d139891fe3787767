"""The iterated update, against the exact optimum of a steeply curved sensor."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from edge_estimator.estimators.ekf import ExtendedKalmanFilter, ExtendedOptions
from edge_estimator.models.protocol import NOTHING, Model
from edge_estimator.models.terms import Gaussian, Sensor, Variable

PRIOR, SD, NOISE = 1.0, 0.3, 0.1


class Steep(Model):
    """A sensor that reads the inverse sixth power of the state, as suction does of water."""

    variables, measuring = (Variable("x", "1", lower=0.01),), (Sensor("y", "y", NOISE),)

    def __init__(self):
        pass

    def observe(self, states, learnt=NOTHING):
        return states**-6.0


def corrected(reading, iterations, sd=SD):
    ekf = ExtendedKalmanFilter(Steep(), ExtendedOptions(iterations=iterations))
    belief = ekf.start(Gaussian(np.array([PRIOR]), np.array([[sd**2]])))
    return ekf.update(belief, np.array([reading])).belief["mean"][0]


@pytest.mark.parametrize("reading", [5.0, 40.0, 1000.0])
def test_iterations_find_the_most_likely_state_where_one_tangent_overshoots(reading):
    def cost(x):
        return ((x - PRIOR) / SD) ** 2 + ((reading - x**-6) / NOISE) ** 2

    best = minimize_scalar(cost, bounds=(0.2, 2), options={"xatol": 1e-9}).x
    assert corrected(reading, 20) == pytest.approx(best, rel=1e-3)
    assert corrected(reading, 1) < best / 2


def test_a_sharp_reading_gives_the_mean_that_quadrature_gives():
    x = np.linspace(0.5, 2.5, 100_001)
    density = np.exp(-(((x - PRIOR) / SD) ** 2) / 2 - ((0.55 - x**-6) / NOISE) ** 2 / 2)
    mean = np.average(x, weights=density)
    sd = np.sqrt(np.average((x - mean) ** 2, weights=density))
    assert abs(corrected(0.55, 20) - mean) < sd / 2 < sd < abs(corrected(0.55, 1) - mean)


def test_a_blunt_reading_near_its_prediction_gets_the_plain_update():
    assert corrected(1.2, 20, sd=0.01) == corrected(1.2, 1, sd=0.01)
