"""Frozen soil, from thermometers in it and from the air."""

from datetime import UTC, datetime

import numpy as np
import pytest

from edge_estimator.models.review import Evidence
from edge_estimator.models.soil.checks.frost import Frost
from edge_estimator.models.soil.options import SoilOptions
from edge_estimator.models.terms import Sensor, Step
from tests.support.stations import screen, station

PROBES = [Sensor(f"p{cm}", "water_content", 0.01, cm / 100) for cm in (5, 20, 80)]


def run(samples, **thermometers):
    """The frozen probes at each hourly sample, and the kinds of event."""
    sensors = [Sensor(name, "soil_temperature", 0.0, depth) for name, depth in thermometers.items()]
    frost, notes, frozen, kinds = Frost(SoilOptions(texture="loam"), PROBES + sensors), {}, [], []
    for readings in samples:
        inputs = {"air_temperature": readings["air"]} if "air" in readings else {}
        unusable, events, notes = frost.review(Evidence(Step(0, 3600, inputs), readings), notes)
        frozen.append(list(unusable))
        kinds += [event.kind for event in events]
    return frozen, kinds


@pytest.mark.parametrize(
    ("top", "low", "frozen"), [(2, 4, []), (-1, 4, ["p5"]), (-4, 3, ["p5", "p20"])]
)
def test_a_probe_has_the_temperature_of_its_depth(top, low, frozen):
    assert run([{"top": top, "low": low}], top=0.05, low=0.4)[0] == [frozen]


def test_frost_at_a_thermometer_has_passed_the_probes_above_it():
    assert run([{"low": -1.0}], low=0.4)[0] == [["p5", "p20"]]


def test_soil_that_lingers_near_zero_stays_frozen():
    frozen, _ = run([{"top": t} for t in (0.8, 0.3, 0.8, 1.3)], top=0.05)
    assert frozen == [[], ["p5"], ["p5"], []]


def test_a_week_of_night_frosts_is_one_spell():
    samples = [{"top": t} for t in ([-1.0] * 6 + [3.0] * 18) * 7 + [3.0] * 72]
    assert run(samples, top=0.05)[1] == ["soil_frozen", "soil_thawed"]


def test_zeros_from_a_failing_logger_are_no_frost():
    assert run([{"top": t} for t in (15.0, 0.0, 0.0, 15.0)], top=0.05)[1] == []


def test_a_dead_thermometer_does_not_keep_a_probe_out():
    frozen, _ = run([{"top": -2.0}] + [{}] * 40, top=0.05)
    assert (frozen[30], frozen[40]) == (["p5"], [])


def test_without_thermometers_it_takes_cold_air_and_a_falling_reading():
    def days(air, reading, count=2):
        return [{"air": air, "p5": reading, "p80": reading}] * 24 * count

    assert run(days(-4, 0.3) + days(-4, 0.3))[1] == []
    assert run(days(4, 0.3) + days(4, 0.2))[1] == []
    frozen, _ = run(days(-4, 0.3) + days(-4, 0.2) + days(5, 0.2))
    assert (frozen[47], frozen[48], frozen[95], frozen[-1]) == ([], ["p5"], ["p5"], [])


def test_a_long_hard_frost_is_enough_unless_the_soil_is_known_to_be_warm():
    assert run([{"air": -15.0}] * 120)[0][-1] == ["p5"]
    assert run([{"air": -15.0, "top": 2.0}] * 120, top=0.05)[1] == []


@pytest.mark.parametrize(("without", "least"), [((), 0.9), (("soil_temperature",), 0.7)])
@pytest.mark.long
def test_dinosaurs_winter_is_flagged_and_its_summer_is_not(without, least):
    statuses, _ = screen("dinosaur", without)
    months = np.array([datetime.fromtimestamp(t, UTC).month for t in station("dinosaur").times])
    winter = [status for status in statuses[0.1][months <= 2] if status]
    assert winter.count("frozen") > least * len(winter) > 400
    flagged = {int(month) for column in statuses.values() for month in months[column == "frozen"]}
    assert {1, 2, 3, 12} <= flagged <= {1, 2, 3, 4, 11, 12}
    assert "frozen" not in statuses[1.0]
