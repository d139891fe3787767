"""A simulated gauge wraps, resets and glitches; what is counted is held against what fell."""

from itertools import accumulate

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_estimator.settings.problems import Problems
from edge_estimator.site.inputs import CounterState, count
from edge_estimator.site.replay import replay
from tests.support.sites import HOUR, at, level, tank

STEEPEST = 200.0
showers = st.lists(st.sampled_from([0, 0, 0, 1, 2, 5, 20]), min_size=3, max_size=30)
wraps = st.sampled_from([100, 256, 6554])


def counted(totals, wrap=None):
    tally, amounts = CounterState(totals[0]), []
    for total in totals[1:]:
        tally, amount = count(tally, total, HOUR, STEEPEST, wrap)
        amounts.append(amount)
    assert min(amounts) >= 0
    return sum(amounts)


def wrapped(start, rain, wrap):
    return [total % wrap for total in accumulate(rain, initial=start)]


@given(showers, wraps, st.integers(1, 99), st.booleans())
def test_a_wrap_invents_no_rain(rain, wrap, left, known):
    assert counted(wrapped(wrap - left, rain, wrap), wrap if known else None) <= sum(rain)


@given(st.integers(1, 20), wraps, st.integers(21, 99))
def test_a_known_wrap_in_steady_rain_loses_none(rate, wrap, left):
    totals = wrapped(wrap - left, [rate] * 120, wrap)
    if totals[-1] < totals[-2]:
        totals.append(totals[-1])  # the confirmation
    assert counted(totals, wrap) == 120 * rate


@given(showers, st.integers(0, 5000), st.data())
def test_resets_and_single_glitches_invent_no_rain(rain, start, data):
    totals, glitched = [start], False
    total = start
    for fell in rain:
        mishap = data.draw(st.sampled_from([None, None, None, "reset", "dip", "spike"]))
        total = fell + (0 if mishap == "reset" and not glitched else total)
        glitched = mishap in ("dip", "spike") and not glitched
        wrong = 0 if mishap == "dip" else 65535
        totals.append(wrong if glitched else total)
    assert counted(totals) <= sum(rain)


@given(showers, showers, st.integers(1, 5000), st.integers(1, 10))
def test_a_run_of_zeros_and_the_return_from_it_invent_no_rain(before, after, start, zeros):
    totals = list(accumulate(before + after, initial=start))
    totals[len(before) : len(before)] = [0] * zeros
    former, back = totals[len(before) - 1], totals[len(before) + zeros]
    like_a_new_day = zeros >= 3 and former < 150 and (former <= 10 or back >= 1.2 * former)
    assert counted(totals) <= sum(before + after) + former * like_a_new_day


@pytest.mark.parametrize(("then", "rain"), [([140, 141], 1), ([3, 8], 8)])
def test_a_return_after_hours_is_told_from_the_rain_of_a_new_day(then, rain):
    assert counted([140, 140, *[0] * 8, *then]) == rain


@given(wraps, st.integers(1, 99))
def test_a_new_battery_in_dry_weather_is_not_taken_for_a_wrap(wrap, left):
    assert counted([wrap - left] * 3 + [0] * 3, wrap) == 0


@given(showers, showers, wraps, st.integers(1, 5000))
def test_a_reset_in_rain_adds_at_most_twice_the_rain_next_to_it(before, after, wrap, start):
    totals = wrapped(start, before, wrap) + wrapped(0, after, wrap)[1:]
    beside = max(sum(before[-2:]), sum(after[:2]))
    assert counted(totals, wrap) <= sum(before + after) + 2 * beside


def test_the_wrap_is_given_in_the_unit_that_the_sensor_sends():
    gauge = {"quantity": "rain_total", "unit": "in", "wraps_at": 10}
    readings = [r for h, v in enumerate([9.7, 9.9, 0.1, 0.3]) for r in at(h, gauge=25.4 * v)]
    *_, last = replay("pond", tank(sensors={"gauge": gauge}), readings)
    assert level(last) == pytest.approx(0.6 * 25.4)


def test_only_a_counter_wraps():
    with pytest.raises(Problems, match=r"wraps_at.*running totals"):
        tank(sensors={"gauge": {"quantity": "rain", "wraps_at": 100}})
