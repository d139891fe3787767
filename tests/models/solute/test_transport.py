"""The solute's concentrations, beside closed forms and the differential equation itself."""

import numpy as np
import pytest
from scipy.special import erfc, erfcx, exp1, k0e

from edge_estimator.models.solute import Solute
from edge_estimator.models.solute.options import SoluteOptions
from edge_estimator.models.terms import Sensor, Step

DAY = 86400.0
UNITS = {"velocity": "m/d", "dispersion": "m2/d", "decay": "1/d", "duration": "d", "mass": "g"}
UNITS |= {"inlet": "mg/L", "thickness": "m"}
FLOW = {"velocity_x": 0.4, "velocity_y": 0.05, "dispersion_x": 0.5, "dispersion_y": 0.08}
AQUIFER = {**FLOW, "decay_rate": 0.004, "thickness": 5}
WATER = 5 * 0.3
SOURCES = [{"mass": 5000}, {"mass_rate": 50}, {"mass_rate": 50, "duration": 20}]


def solute(places, **options):
    """Options are in grams, metres and days. A place is a depth, or x and y."""
    given = {
        name: f"{value} {UNITS[name.split('_')[0]]}{'/d' * (name == 'mass_rate')}"
        for name, value in options.items()
    }
    where = ({"position": tuple(p)} if np.ndim(p) else {"depth": p} for p in places)
    sensors = [
        Sensor(f"s{i}", "concentration", 0.1, place.get("depth"), place)
        for i, place in enumerate(where)
    ]
    return Solute(SoluteOptions(**given), sensors)


def state_after(model, days):
    start = model.prior(np.full(len(model.measuring), np.nan)).mean
    return model.advance(start[None], Step(days * DAY, days * DAY))


def concentrations(places, days, **options):
    model = solute(places, **options)
    return model.observe(state_after(model, days))[0]


def step_response(x, t, v, D):
    """Resident concentration behind a flux inlet."""
    width = np.sqrt(4 * D * t)
    ahead = (x - v * t) / width
    tail = (1 + v * x / D + v * v * t / D) * erfcx((x + v * t) / width) / 2
    return erfc(ahead) / 2 + np.exp(-(ahead**2)) * (v * np.sqrt(t / (np.pi * D)) - tail)


@pytest.mark.parametrize("peclet", [0.1, 10, 500, 1e5])
@pytest.mark.parametrize("days", [0.01, 0.5, 1, 3, 1000])
def test_a_column_follows_the_closed_form_from_wide_fronts_to_sharp_ones(peclet, days):
    x, D = np.array([0.01, 0.49, 0.5, 0.97, 1.0, 1.01, 3.0]), 1 / peclet
    ours = concentrations(x, days, inlet_concentration=1, velocity_x=1, dispersion_x=D)
    np.testing.assert_allclose(ours, step_response(x, days, 1, D), atol=1e-6)


def test_a_pulse_is_a_step_up_and_a_step_down():
    x, column = np.linspace(0.1, 3, 30), {"velocity_x": 1, "dispersion_x": 0.01}
    ours = concentrations(x, 2, inlet_concentration=7, duration=0.5, **column)
    exact = 7 * (step_response(x, 2, 1, 0.01) - step_response(x, 1.5, 1, 0.01))
    np.testing.assert_allclose(ours, exact, atol=1e-6)


def test_a_column_with_decay_settles_to_its_exponential():
    x, v, D, k = np.linspace(0.1, 3, 10), 1.0, 0.05, 0.8
    column = {"velocity_x": v, "dispersion_x": D, "decay_rate": k}
    u = np.sqrt(v * v + 4 * k * D)
    exact = 2 * v / (v + u) * np.exp((v - u) * x / (2 * D))
    np.testing.assert_allclose(concentrations(x, 100, inlet_concentration=1, **column), exact, 1e-6)


def test_a_leak_settles_to_the_bessel_plume():
    x, y = np.array([[-3, 0.1, 10, 80, 400], [1, 0, -2, 12, 50]])
    ux, uy, Dx, Dy = FLOW.values()
    z = np.sqrt((x * x / Dx + y * y / Dy) * (ux * ux / Dx + uy * uy / Dy + 4 * 0.004)) / 2
    shape = np.exp(x * ux / (2 * Dx) + y * uy / (2 * Dy) - z) * k0e(z)
    ours = concentrations(np.c_[x, y], 1e5, mass_rate=50, **AQUIFER)
    np.testing.assert_allclose(ours, 50 * shape / (2 * np.pi * WATER * np.sqrt(Dx * Dy)), 1e-6)


def test_a_leak_into_still_water_follows_the_exponential_integral():
    still = {"velocity_x": 0, "dispersion_x": 0.5, "dispersion_y": 0.5, "thickness": 5}
    r = np.array([0.1, 1, 10])
    ours = concentrations(np.c_[0.6 * r, 0.8 * r], 30, mass_rate=50, **still)
    np.testing.assert_allclose(ours, 50 * exp1(r * r / 60) / (2 * np.pi * WATER), 1e-6)


@pytest.mark.parametrize("source", SOURCES)
def test_a_plume_satisfies_the_papers_equation(source):
    h = 0.01
    cross = np.array([14.0, 3.0]) + h * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
    before, now, after = (concentrations(cross, 40 + d, **source, **AQUIFER) for d in (-h, 0, h))
    (C, east, west, north, south), (ux, uy, Dx, Dy) = now, FLOW.values()
    dispersion = (Dx * (east - 2 * C + west) + Dy * (north - 2 * C + south)) / h**2
    advection = (ux * (east - west) + uy * (north - south)) / (2 * h)
    change = (after[0] - before[0]) / (2 * h)
    assert change == pytest.approx(dispersion - advection - 0.004 * C, rel=1e-3)


@pytest.mark.parametrize("source", [SOURCES[0], SOURCES[2]])
def test_the_published_results_are_the_moments_of_the_plume(source):
    grid = np.mgrid[-30:80:2.0, -20:25:1.0].reshape(2, -1).T + 0.5
    model = solute(grid, **source, **AQUIFER)
    state = state_after(model, 60)
    grams = 2 * WATER * model.observe(state)[0]
    results = {name: value[0] for name, value in model.derive(state, Step(0, 0)).items()}
    assert results["dissolved_mass"] == pytest.approx(grams.sum() / 1000, rel=1e-6)
    if "mass" in source:
        centre = np.average(grid, 0, grams)
        spread = np.sqrt(np.average((grid - centre) ** 2, 0, grams))
        assert centre == pytest.approx([results["travelled_x"], results["travelled_y"]])
        assert spread == pytest.approx([results["spread_x"], results["spread_y"]])


@pytest.mark.parametrize("source", SOURCES)
def test_each_state_of_a_batch_takes_its_own_parameters(source):
    wells, model = [(12, 1), (20, 4)], solute([(12, 1), (20, 4)], **source, **AQUIFER)
    changed = {name: 1.3 * p.value for name, p in model.parameters.items() if name != "background"}
    learnt = {name: np.array([value / 1.3, value]) for name, value in changed.items()}
    states = model.advance(np.zeros((2, 3)), Step(0, 40 * DAY), learnt)
    each = [concentrations(wells, 40, **(source | AQUIFER | other)) for other in ({}, changed)]
    np.testing.assert_allclose(model.observe(states, learnt), each, rtol=1e-9)


@pytest.mark.parametrize("source", SOURCES)
def test_nothing_is_seen_before_the_release(source):
    assert (concentrations([(0.01, 0), (20, 4)], 0, **source, **AQUIFER) == 0).all()
