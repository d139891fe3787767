import math

import numpy as np
import pytest

from edge_estimator.ingest.reading import SECOND, Reading
from edge_estimator.models.protocol import differentiate
from edge_estimator.settings.errors import InputError
from edge_estimator.site.timeline import Timeline
from tests.support.sites import START, settings
from tests.support.voyages import SHIP

VOLUME = {"volume": {"quantity": "hopper_volume"}}
AREA = math.pi * 0.55**2
BOTH = {
    "port_velocity": 6,
    "port_density": 1400,
    "starboard_velocity": 2,
    "starboard_density": 1200,
}


def inputs(readings, **table):
    """Of the step between two samples with these readings."""
    site = Timeline("ship", settings(**SHIP | table))
    both = [Reading(n, START + s * SECOND, float(v)) for s in (0, 5) for n, v in readings.items()]
    return site.add(both)[-1].step.inputs


def test_flows_add_up_and_densities_are_weighted_by_them():
    given = inputs(BOTH)
    assert given["inflow"] == pytest.approx(8 * AREA)
    assert given["inflow_density"] == pytest.approx(1350)
    assert given["inflow_variance"] == pytest.approx(2 * (0.1 * AREA) ** 2)
    assert given["density_variance"] == pytest.approx(7.5**2 + 2.5**2)


def test_a_pipe_at_rest_adds_no_noise_and_may_be_full_of_air():
    given = inputs(BOTH | {"starboard_velocity": 0.2, "starboard_density": 1})
    assert (given["inflow"], given["inflow_density"]) == pytest.approx((6 * AREA, 1400))


@pytest.mark.parametrize(
    ("silent", "unknown"), [("port_velocity", "inflow"), ("port_density", "inflow_density")]
)
def test_one_silent_pipe_is_not_taken_for_the_whole_inflow(silent, unknown):
    assert unknown not in inputs({name: value for name, value in BOTH.items() if name != silent})


def test_one_density_meter_can_serve_two_pipes():
    flows = {name: {"quantity": "inflow"} for name in "ab"}
    sensors = VOLUME | flows | {"c": {"quantity": "inflow_density"}}
    given = inputs({"a": 4, "b": 5, "c": 1300}, sensors=sensors)
    assert [given[k] for k in ("inflow", "inflow_density", "density_variance")] == [9, 1300, 100]


@pytest.mark.parametrize(
    ("table", "level"),
    [([[0, 0], [2, 900], [12, 10900]], 7.0), ([[0, 10900], [10, 900], [12, 0]], 5.0)],
    ids=["sounding", "ullage"],
)
def test_level_and_displacement_give_the_contents_though_a_pipe_reports_first(table, level):
    site = Timeline("ship", settings(**SHIP | {"model": SHIP["model"] | {"hopper_table": table}}))
    site.add([Reading("port_velocity", START, 0.0)])
    site.add([Reading("level", START + SECOND, level)])
    (outcome,) = site.add([Reading("displacement", START + 2 * SECOND, 9800e3 + 5900 * 1500)])
    values = outcome.estimate["values"]
    assert values["hopper_volume"]["value"] == pytest.approx(5900, abs=1)
    assert values["solids_aboard"]["value"] == pytest.approx(5.9 * 476 * 2650 / 1626, rel=1e-3)


@pytest.mark.parametrize(("volume", "level"), [(450, 1.0), (1800, 3.0), (13700, 15.0)])
def test_the_table_is_interpolated_and_continued_with_the_right_slope(volume, level):
    model, state = settings(**SHIP).built_model, np.array([volume, 0, 1e5, 1100, 0, 0, 0])
    (readings, H), reference = (
        model.linearize_observe(state),
        differentiate(model.observe, state, {}),
    )
    assert readings[1] == pytest.approx(level)
    np.testing.assert_allclose(readings, reference[0])
    np.testing.assert_allclose(H, reference[1], rtol=1e-5, atol=1e-9)


def flow(**keys):
    return {"quantity": "inflow", **keys}


def density(**keys):
    return {"quantity": "inflow_density", **keys}


@pytest.mark.parametrize(
    ("options", "sensors", "message"),
    [
        ({}, {"a": {"quantity": "displacement"}}, "add empty_ship"),
        ({"empty_ship": 9800}, {}, "give its unit"),
        ({}, {"a": {"quantity": "hopper_level"}}, "add hopper_table"),
        ({"hopper_table": [[0, 0]]}, {}, "two rows"),
        ({"hopper_table": [[0, 0], ["2 m3", "9 m"]]}, {}, "row 2"),
        ({"hopper_table": [[0, 0], [3, 900], [2, 2000]]}, {}, "must keep rising"),
        ({}, {"a": {"quantity": "pipe_velocity"}}, "inner diameter"),
        ({}, {"a": {"quantity": "pipe_velocity", "diameter": 1100}}, "inner diameter"),
        ({}, {"a": flow(diameter=1)}, "only a pipe_velocity"),
        ({}, {"a": flow(), "b": flow(), "c": density(), "d": density()}, "which pipe c"),
        ({}, {"a": flow(pipe="port"), "c": density(pipe="prot")}, "c has no flow"),
        ({}, {"a": flow(pipe="p"), "b": flow(), "c": density(pipe="p")}, "b has no density"),
    ],
)
def test_instruments_that_cannot_be_understood_are_refused(options, sensors, message):
    with pytest.raises((InputError, ValueError), match=message):
        settings(model={"kind": "hopper", **options}, sensors=VOLUME | sensors)
