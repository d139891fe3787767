import pytest

from edge_estimator.site.timeline import Timeline
from tests.support.sites import HOUR, START, at, kinds, level, tank


def feed(site, stamps, arrivals=None):
    """One message for each stamp, in hours; by default each arrives at its stamp."""
    return [
        outcome
        for stamp, arrival in zip(stamps, arrivals or stamps, strict=True)
        for outcome in site.add(at(stamp, level=5.0), START + round(arrival * HOUR))
    ]


def hours(outcomes):
    return [(outcome.time - START) / HOUR for outcome in outcomes]


@pytest.mark.parametrize("position", [0, 2])
def test_a_stray_stamp_from_the_future_changes_nothing(position):
    stamps, site = [0, 1, 2, 3], Timeline("pond", tank())
    with_stray = [*stamps[:position], 9000, *stamps[position:]]
    arrivals = [*stamps[:position], position, *stamps[position:]]
    assert feed(site, with_stray, arrivals) == feed(Timeline("pond", tank()), stamps)
    assert site.drops == {"future": 1}


def test_one_device_with_a_wrong_date_cannot_take_the_site_from_the_others():
    site = Timeline("pond", tank("rain"))
    for hour in range(6):
        assert hours(site.add(at(hour, rain=0.0), START + hour * HOUR)) == [hour]
        quarters = [hour + q / 4 for q in range(4)]
        assert feed(site, [9000 + q for q in quarters], quarters) == []


def test_a_gateway_whose_clock_is_days_behind_loses_nothing():
    site = Timeline("pond", tank())
    outcomes = feed(site, [0, 1, 74, 77, 80, 83, 86], arrivals=[0, 1, 2, 5, 8, 11, 14])
    assert hours(outcomes) == [0, 1, 74, 77, 80, 83, 86]
    assert not +site.drops


def test_a_true_gap_is_crossed_at_once():
    assert hours(feed(Timeline("pond", tank()), [0, 9000])) == [0, 9000]


def test_a_site_follows_a_clock_that_steps_back_and_keeps_its_belief():
    site = Timeline("pond", tank())
    feed(site, [100, 101, 102, 103])
    outcomes = feed(site, [4, 5, 6, 7])
    assert hours(outcomes) == [4, 5, 6, 7]
    assert kinds(outcomes) == ["clock_stepped"]
    unbroken = feed(Timeline("pond", tank()), list(range(8)))[4:]
    assert [o.estimate["values"] for o in outcomes] == [o.estimate["values"] for o in unbroken]


def test_a_site_comes_back_from_a_future_that_a_device_led_it_into():
    site = Timeline("pond", tank())
    outcomes = feed(site, [0, 9001, 9002, 9003, 4, 5, 6], arrivals=list(range(7)))
    assert hours(outcomes)[-3:] == [4, 5, 6]
    assert level(outcomes[-1]) == pytest.approx(5, abs=0.01)


def test_a_device_that_stays_in_the_past_is_followed_once_the_site_would_be_stale():
    site = Timeline("pond", tank())
    feed(site, [0])
    outcomes = feed(site, [h - 5000 for h in range(1, 9)], arrivals=list(range(1, 9)))
    assert hours(outcomes) == [h - 5000 for h in range(1, 9)]


def test_old_data_sent_again_is_only_counted():
    site = Timeline("pond", tank())
    feed(site, list(range(20)))
    assert feed(site, list(range(10)), arrivals=[19.5] * 10) == []
    assert site.drops == {"late": 10}
