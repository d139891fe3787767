"""With no level readings and no leak, the tank's level is the sum of what the inputs gave it."""

import pytest

from edge_estimator.ingest.reading import SECOND
from edge_estimator.site.replay import replay
from edge_estimator.site.timeline import Timeline
from tests.support.sites import START, at, level, tank


def levels(quantity, readings, **table):
    return [level(o) for o in replay("pond", tank(quantity, "pump", **table), readings)]


def hourly(quantity, values):
    return levels(quantity, [r for h, v in enumerate(values) for r in at(h, **{quantity: v})])


def test_rain_belongs_to_the_interval_that_ends_at_its_stamp():
    assert hourly("rain", [7, 2, 0, 3]) == pytest.approx([0, 2, 2, 5])


def test_rain_is_spread_over_the_samples_that_it_fell_across():
    between = [r for hours in (0.25, 0.5, 0.999) for r in at(hours, pump=0.0)]
    found = levels("rain", at(0, rain=0.0) + between + at(1, rain=8.0))
    assert found == pytest.approx([0, 2, 4, 7.992, 8])


def test_a_daily_total_is_all_delivered_within_the_window():
    hours = [r for hour in range(1, 24) for r in at(hour, pump=0.0)]
    found = levels("rain", at(0, rain=0.0) + hours + at(24, rain=12.0), late_window="4 h")
    assert found[-6:] == pytest.approx([0, 0, 3, 6, 9, 12])


def test_a_gauges_first_reading_is_not_spread_to_before_the_site_began():
    assert levels("rain", at(0, pump=0.0) + at(0.5, rain=6.0)) == pytest.approx([0, 6])


def test_dry_readings_cause_no_rewind():
    site = Timeline("pond", tank("rain"))
    site.add(at(0, rain=0.0) + at(0.5, level=0.0))
    assert len(site.add(at(1, rain=0.0))) == 1


def test_a_rate_is_integrated_but_not_across_an_outage():
    assert hourly("rain_rate", [9, 2, 4]) == pytest.approx([0, 2, 6])
    readings = [r for hour in (0, 1, 100) for r in at(hour, rain_rate=2.0)]
    assert levels("rain_rate", readings) == pytest.approx([0, 2, 2 + 2 * 3])


@pytest.mark.parametrize(
    ("totals", "fallen"),
    [
        pytest.param([500, 501, 501, 504], 4, id="rising"),
        pytest.param([500, 501, 0, 501, 502], 2, id="one dip"),
        pytest.param([500, 501, 6553, 501, 502], 2, id="one spike"),
        pytest.param([500, 501, 0.5, 2, 3], 4, id="new battery"),
        pytest.param([500, 501, 4000, 4001], 2, id="another gauge"),
        pytest.param([500, 501, 500.7, 501], 1, id="jitter"),
    ],
)
def test_a_counter_invents_no_rain(totals, fallen):
    assert hourly("rain_total", totals)[-1] == pytest.approx(fallen)


@pytest.mark.parametrize("hour", [0, 9])
def test_a_total_that_restarts_each_day_loses_no_shower(hour):
    showers = [4, 4, 6.5, 0, 2]  # each falls within one hour
    first = (hour - START // (3600 * SECOND)) % 24
    totals = [0] * first + [shower * (h >= 12) for shower in showers for h in range(24)]
    assert hourly("rain_total", totals)[-1] == pytest.approx(sum(showers))


def test_a_held_input_acts_from_its_stamp_and_expires():
    readings = at(0, pump=0.001) + [r for hour in range(1, 6) for r in at(hour, rain=0.0)]
    assert levels("rain", readings) == pytest.approx([0, 3.6, 7.2, 10.8, 10.8, 10.8])


def test_two_gauges_are_averaged_and_two_pumps_add_up():
    sensors = {name: {"quantity": name[:-1]} for name in ("rain1", "rain2", "pump1", "pump2")}
    readings = at(0, rain1=0, rain2=0, pump1=0.001, pump2=0.002) + at(1, rain1=2, rain2=4)
    *_, last = replay("pond", tank(sensors=sensors), readings)
    assert level(last) == pytest.approx(3 + 10.8)


def test_an_impossible_input_is_left_out():
    assert hourly("rain", [0, -9999, 1]) == pytest.approx([0, 0.5, 1])
